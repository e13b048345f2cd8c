//! The lines of an answer that name the streams that we send.

use super::{attribute, join};
use crate::send::Sources;

/// Puts what `sources` gives for each mid in place of the stack's SSRCs (RFC 5576 §4).
pub(crate) fn name(answer: &str, cname: &str, sources: impl Fn(&str) -> Option<Sources>) -> String {
    let lines: Vec<_> = answer.lines().collect();
    let sections = lines.chunk_by(|_, next| !next.starts_with("m=")).map(|section| {
        let kept = section.iter().filter(|line| !line.starts_with("a=ssrc"));
        let mut lines: Vec<_> = kept.map(|line| line.to_string()).collect();
        if let Some(Sources { ssrc, rtx_ssrc, red }) = attribute(section, "mid").and_then(&sources)
        {
            // Only here, since a browser that may send RED wraps all of its Opus in it.
            if let Some((red, opus)) = red {
                lines[0] += &format!(" {red}");
                lines.push(format!("a=rtpmap:{red} red/48000/2"));
                lines.push(format!("a=fmtp:{red} {opus}/{opus}"));
            }
            for each in [ssrc].into_iter().chain(rtx_ssrc) {
                lines.push(format!("a=ssrc:{each} cname:{cname}"));
                lines.extend(
                    attribute(section, "msid").map(|id| format!("a=ssrc:{each} msid:{id}")),
                );
            }
            lines.extend(rtx_ssrc.map(|rtx| format!("a=ssrc-group:FID {ssrc} {rtx}")));
        }
        join(lines.iter().map(String::as_str))
    });
    sections.collect()
}
