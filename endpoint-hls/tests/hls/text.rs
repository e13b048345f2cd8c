//! A media playlist as a player reads it.

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Part {
    pub(super) uri: String,
    pub(super) seconds: f64,
    pub(super) independent: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Segment {
    pub(super) sequence: u64,
    pub(super) epoch: u64,
    pub(super) uri: String,
    pub(super) header: String,
    pub(super) seconds: f64,
    pub(super) gap: bool,
    pub(super) parts: Vec<Part>,
}

#[derive(Clone, Debug)]
pub(super) struct Listing {
    pub(super) text: String,
    /// How many gaps stand before the first of `segments`.
    pub(super) lead_in: usize,
    pub(super) segments: Vec<Segment>,
    pub(super) open: Segment,
}

/// The value of an attribute of a tag.
pub(super) fn attribute<'a>(tag: &'a str, key: &str) -> &'a str {
    let key = format!("{key}=");
    let mut starts = tag.match_indices(&key).map(|(at, _)| at);
    let at = starts.find(|&at| at == 0 || tag[..at].ends_with([',', ':']));
    let value = &tag[at.unwrap_or_else(|| panic!("no {key} in {tag}")) + key.len()..];
    match value.strip_prefix('"') {
        Some(quoted) => quoted.split('"').next().unwrap(),
        None => value.split([',', '\n']).next().unwrap(),
    }
}

/// The names of the I-frame playlists in a multivariant playlist.
pub(super) fn i_frame_playlists(index: &str) -> impl Iterator<Item = &str> {
    let tags = index.lines().filter(|line| line.starts_with("#EXT-X-I-FRAME-STREAM-INF:"));
    tags.map(|tag| attribute(tag, "URI"))
}

/// The names of the other media playlists.
pub(super) fn variants(index: &str) -> Vec<&str> {
    index.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).collect()
}

impl Listing {
    pub(super) fn parse(text: &str) -> Self {
        assert!(text.starts_with("#EXTM3U\n"), "{text}");
        let (mut segments, mut open) = (Vec::new(), Segment::default());
        for line in text.lines() {
            let (tag, value) = line.split_once(':').unwrap_or((line, ""));
            match tag.strip_prefix("#EXT").map(|tag| tag.trim_start_matches("-X-")) {
                Some("MEDIA-SEQUENCE") => open.sequence = value.parse().unwrap(),
                Some("SKIP") => {
                    open.sequence += attribute(value, "SKIPPED-SEGMENTS").parse::<u64>().unwrap();
                }
                Some("DISCONTINUITY-SEQUENCE") => open.epoch = value.parse().unwrap(),
                Some("DISCONTINUITY") => open.epoch += 1,
                Some("MAP") => open.header = attribute(value, "URI").into(),
                Some("GAP") => open.gap = true,
                Some("INF") => open.seconds = value.trim_end_matches(',').parse().unwrap(),
                Some("PART") => open.parts.push(Part {
                    uri: attribute(value, "URI").into(),
                    seconds: attribute(value, "DURATION").parse().unwrap(),
                    independent: value.contains("INDEPENDENT=YES"),
                }),
                Some(_) => {}
                None => {
                    let (sequence, header) = (open.sequence + 1, open.header.clone());
                    let next =
                        Segment { sequence, header, epoch: open.epoch, ..Segment::default() };
                    segments.push(Segment { uri: line.into(), ..open });
                    open = next;
                }
            }
        }
        let lead_in = segments.iter().take_while(|it| it.gap && it.header.is_empty()).count();
        Self { text: text.into(), lead_in, segments: segments.split_off(lead_in), open }
    }

    pub(super) fn tag(&self, name: &str) -> Option<&str> {
        let prefix = format!("#EXT-X-{name}:");
        self.text.lines().find_map(|line| line.strip_prefix(&prefix))
    }

    pub(super) fn has_ended(&self) -> bool {
        self.text.ends_with("#EXT-X-ENDLIST\n")
    }

    pub(super) fn seconds(&self) -> f64 {
        self.segments.iter().map(|segment| segment.seconds).sum()
    }

    /// The query that blocks until there is another part.
    pub(super) fn next_part(&self) -> String {
        format!("_HLS_msn={}&_HLS_part={}", self.open.sequence, self.open.parts.len())
    }
}
