//! Moving what a playlist names below another path.

/// The text of a playlist, with `prefix` before each of its URIs, which must be relative.
pub fn with_uri_prefix(playlist: &str, prefix: &str) -> String {
    let lines = playlist.lines().map(|line| match line.chars().next() {
        None => "\n".to_owned(),
        Some('#') => line.replace("URI=\"", &format!("URI=\"{prefix}")) + "\n",
        Some(_) => format!("{prefix}{line}\n"),
    });
    lines.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_gets_the_prefix() {
        let playlist = |t: &str| {
            format!(
                "#EXTM3U\n#EXT-X-MAP:URI=\"{t}h0.mp4\"\n\n\
                 #EXT-X-PART:DURATION=0.1,URI=\"{t}p0.m4s\",INDEPENDENT=YES\n#EXTINF:2,\n{t}s1.m4s\n"
            )
        };
        assert_eq!(with_uri_prefix(&playlist(""), "t/"), playlist("t/"));
    }
}
