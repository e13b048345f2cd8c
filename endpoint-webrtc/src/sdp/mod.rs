//! The text of offers, answers and ICE fragments, as far as the WebRTC stack does not handle it.
//!
//! It is edited by lines, since an answer must pass on whatever str0m wrote, and an ICE fragment
//! (RFC 8840 §9) is no whole session description. A parser's model would lose the one and refuse
//! the other.

pub(crate) mod call;
pub(crate) mod layers;
pub(crate) mod sources;

use tympan_engine::Kind;

use crate::OfferError;

const INACTIVE: &str = "a=inactive";
const DIRECTIONS: [&str; 4] = ["a=sendrecv", "a=sendonly", "a=recvonly", INACTIVE];

/// What the peer is here to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Publisher,
    Viewer,
}

impl Role {
    fn direction(self) -> &'static str {
        match self {
            Self::Publisher => "a=sendonly",
            Self::Viewer => "a=recvonly",
        }
    }
}

/// One `m=` line and its attributes.
struct Section<'a> {
    lines: &'a [&'a str],
    mid: &'a str,
    kind: Option<Kind>,
}

impl<'a> Section<'a> {
    fn parse(lines: &'a [&'a str]) -> Result<Self, OfferError> {
        let mid =
            attribute(lines, "mid").ok_or_else(|| malformed("a media section has no a=mid"))?;
        // The stack would change any other, and the peer then reject the answer.
        if !(1..=16).contains(&mid.len())
            || !mid.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_')
        {
            return Err(unusable("a mid must have 1 to 16 letters or digits"));
        }
        let kind = match lines[0].split(' ').next() {
            Some("m=audio") => Some(Kind::Audio),
            Some("m=video") => Some(Kind::Video),
            Some("m=application") => None,
            _ => return Err(unusable("it has media that is neither audio nor video")),
        };
        let section = Self { lines, mid, kind };
        layers::check(&section)?;
        Ok(section)
    }

    fn ssrcs(&self) -> impl Iterator<Item = &'a str> {
        self.lines.iter().filter_map(|line| line.strip_prefix("a=ssrc:")?.split(' ').next())
    }

    fn is_rejected(&self) -> bool {
        self.lines[0].split(' ').nth(1) == Some("0") && !self.lines.contains(&"a=bundle-only")
    }

    fn serves(&self, role: Role) -> bool {
        let direction = self.lines.iter().find(|line| DIRECTIONS.contains(line));
        self.kind.is_some()
            && !self.is_rejected()
            && direction.is_none_or(|line| [role.direction(), "a=sendrecv"].contains(line))
    }
}

/// Checks a WHIP or WHEP offer, and rewrites it so that the stack answers it as the role requires.
pub(crate) fn prepare_offer(offer: &str, role: Role) -> Result<String, OfferError> {
    let lines = offer_lines(offer)?;
    let (session, sections) = split(&lines)?;
    check_one_stream(&sections, role)?;
    check_bundle(session, &sections)?;

    let mut prepared = head(session, &sections);
    for section in &sections {
        let lines = section.lines.iter().copied().filter(|line| is_passed_on(line));
        match role {
            Role::Publisher => prepared += &join(lines),
            // The answer repeats this stream id, and browsers keep one stream's tracks in sync.
            Role::Viewer => {
                prepared += &join(lines.filter(|line| !names_own_stream(line)));
                prepared += &join(section.kind.map(|kind| match kind {
                    Kind::Audio => "a=msid:tympan audio",
                    _ => "a=msid:tympan video",
                }));
            }
        }
        let direction = if section.serves(role) { role.direction() } else { INACTIVE };
        prepared += &join(section.kind.map(|_| direction));
    }
    Ok(prepared)
}

fn offer_lines(offer: &str) -> Result<Vec<&str>, OfferError> {
    let lines = lines(offer).map_err(OfferError::Malformed)?;
    if lines.first() == Some(&"v=0") {
        Ok(lines)
    } else {
        Err(malformed("it does not begin with v=0"))
    }
}

/// The lines before the first section, and the sections.
fn split<'a>(lines: &'a [&'a str]) -> Result<(&'a [&'a str], Vec<Section<'a>>), OfferError> {
    let mut parts = lines.chunk_by(|_, next| !next.starts_with("m="));
    let session = parts.next().unwrap_or_default();
    let sections = parts.map(Section::parse).collect::<Result<Vec<_>, _>>()?;
    if sections.is_empty() {
        return Err(malformed("it has no media section"));
    }
    Ok((session, sections))
}

/// The session's lines, with a BUNDLE group of exactly the sections that there are, in their order.
/// FFmpeg names two even where it has one.
fn head(session: &[&str], sections: &[Section]) -> String {
    let kept = sections.iter().filter(|section| !section.is_rejected());
    let bundle = kept.fold("a=group:BUNDLE".to_owned(), |line, section| line + " " + section.mid);
    let session = session.iter().filter(|line| !line.starts_with("a=group:") && is_passed_on(line));
    join(session.copied().chain([bundle.as_str()]))
}

fn check_one_stream(sections: &[Section], role: Role) -> Result<(), OfferError> {
    let serving = |kind| {
        sections.iter().filter(|section| section.kind == Some(kind) && section.serves(role)).count()
    };
    match (serving(Kind::Audio), serving(Kind::Video), role) {
        (0, 0, Role::Publisher) => Err(unusable("it sends neither audio nor video")),
        (0, 0, Role::Viewer) => Err(unusable("it receives neither audio nor video")),
        (0..=1, 0..=1, _) => Ok(()),
        _ => Err(unusable("it has more than one track of audio, or of video")),
    }
}

fn check_bundle(session: &[&str], sections: &[Section]) -> Result<(), OfferError> {
    let bundle = session.iter().find_map(|line| line.strip_prefix("a=group:BUNDLE")).unwrap_or("");
    let kept: Vec<_> = sections.iter().filter(|section| !section.is_rejected()).collect();
    if kept.len() > 1 && !kept.iter().all(|section| bundle.split(' ').any(|mid| mid == section.mid))
    {
        return Err(unusable("its media sections are not all in one BUNDLE group"));
    }
    Ok(())
}

/// As an ICE-lite agent we learn a peer's addresses from its checks, and never send to the ones
/// that it merely names.
fn is_passed_on(line: &str) -> bool {
    !DIRECTIONS.contains(&line) && !line.starts_with("a=candidate:")
}

fn names_own_stream(line: &str) -> bool {
    ["a=msid:", "a=ssrc", "a=rid:", "a=simulcast:"].iter().any(|start| line.starts_with(start))
}

/// An answer may have a BUNDLE group only if the offer had one (RFC 9143 §7.3).
pub(crate) fn bundled_as(offer: &str, answer: &str) -> String {
    let is_bundle = |line: &str| line.starts_with("a=group:BUNDLE");
    let is_bundled = offer.lines().any(is_bundle);
    join(answer.lines().filter(|line| is_bundled || !is_bundle(line)))
}

/// Tells the peer that no candidate will follow those in the answer.
pub(crate) fn end_candidates(answer: &str) -> String {
    let mut lines: Vec<_> = answer.lines().collect();
    if let Some(last) = lines.iter().rposition(|line| line.starts_with("a=candidate:")) {
        lines.insert(last + 1, "a=end-of-candidates");
    }
    join(lines)
}

/// One side's ICE user name fragment and password.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Credentials {
    pub(crate) ufrag: String,
    pub(crate) password: String,
}

impl Credentials {
    /// The credentials in an offer or an ICE fragment, if it has any.
    pub(crate) fn find(sdp: &str) -> Result<Option<Self>, String> {
        let lines = lines(sdp)?;
        match (attribute(&lines, "ice-ufrag"), attribute(&lines, "ice-pwd")) {
            (None, None) => Ok(None),
            (Some(ufrag), Some(password)) if !ufrag.is_empty() && !password.is_empty() => {
                Ok(Some(Self { ufrag: ufrag.into(), password: password.into() }))
            }
            _ => Err("it must have both a=ice-ufrag and a=ice-pwd".into()),
        }
    }
}

/// The fragment that answers an ICE restart: the answer's first transport with new credentials.
pub(crate) fn restart_fragment(answer: &str, credentials: &Credentials) -> String {
    const KEPT: [&str; 6] =
        ["a=ice-lite", "a=group:", "m=", "a=mid:", "a=candidate:", "a=end-of-candidates"];
    let mut sections = 0;
    let first_section = answer.lines().take_while(|line| {
        sections += usize::from(line.starts_with("m="));
        sections < 2
    });
    let kept = first_section.filter(|line| KEPT.iter().any(|prefix| line.starts_with(prefix)));
    // A candidate's own `ufrag` would tie it to the old credentials.
    let kept = kept.map(|line| line.split(" ufrag ").next().unwrap_or(line));
    let (candidates, head): (Vec<_>, Vec<_>) = kept.partition(|line| line.contains("candidate"));
    let ufrag = format!("a=ice-ufrag:{}", credentials.ufrag);
    let password = format!("a=ice-pwd:{}", credentials.password);
    join(head.into_iter().chain([ufrag.as_str(), password.as_str()]).chain(candidates))
}

fn lines(sdp: &str) -> Result<Vec<&str>, String> {
    let lines = sdp.trim_start_matches('\u{feff}').lines().map(str::trim_end).enumerate();
    let checked =
        lines.filter(|(_, line)| !line.is_empty()).map(|(index, line)| match line.as_bytes() {
            [b'a'..=b'z', b'=', ..] if !line.contains(['\r', '\0']) => Ok(line),
            _ => Err(format!("line {} is not of the form type=value", index + 1)),
        });
    checked.collect()
}

fn attribute<'a>(lines: &[&'a str], name: &str) -> Option<&'a str> {
    lines.iter().find_map(|line| line.strip_prefix("a=")?.strip_prefix(name)?.strip_prefix(':'))
}

fn is_named(section: &[&str], payload_type: &str, name: &str) -> bool {
    let prefix = format!("a=rtpmap:{payload_type} ");
    let encoding = section.iter().find_map(|line| line.strip_prefix(&prefix)?.split('/').next());
    encoding.is_some_and(|encoding| encoding.eq_ignore_ascii_case(name))
}

fn join<'a>(lines: impl IntoIterator<Item = &'a str>) -> String {
    lines.into_iter().flat_map(|line| [line, "\r\n"]).collect()
}

fn malformed(why: &str) -> OfferError {
    OfferError::Malformed(why.into())
}

fn unusable(why: &str) -> OfferError {
    OfferError::Unusable(why.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEAD: &str = "v=0\no=- 1 2 IN IP4 127.0.0.1\ns=-\nt=0 0\na=group:BUNDLE 0 1\n";
    const VIDEO: &str = "m=video 9 UDP/TLS/RTP/SAVPF 96\na=mid:1\n";

    #[test]
    fn a_bundle_that_names_a_missing_section_is_mended() {
        let prepared = prepare_offer(&format!("{HEAD}{VIDEO}"), Role::Publisher).unwrap();
        assert!(prepared.contains("a=group:BUNDLE 1\r\n"), "{prepared}");
    }

    #[test]
    fn a_two_way_offer_is_narrowed_to_the_role() {
        let offer = format!("{HEAD}{VIDEO}a=sendrecv\n");
        assert!(prepare_offer(&offer, Role::Publisher).unwrap().ends_with("a=sendonly\r\n"));
        assert!(prepare_offer(&offer, Role::Viewer).unwrap().ends_with("a=recvonly\r\n"));
    }

    #[test]
    fn an_offer_in_the_wrong_direction_is_unusable() {
        let error = prepare_offer(&format!("{HEAD}{VIDEO}a=recvonly\n"), Role::Publisher);
        assert_eq!(error, Err(unusable("it sends neither audio nor video")));
    }

    #[test]
    fn layers_are_bounded_and_kept_out_of_what_a_viewer_is_sent() {
        let offer = |lines: &str| format!("{HEAD}{VIDEO}{lines}");
        let ssrcs: String = (0..13).map(|ssrc| format!("a=ssrc:{ssrc} cname:x\n")).collect();
        for lines in ["a=simulcast:recv a;b;c;d;e\n", &"a=rid:a send\n".repeat(5), &ssrcs] {
            let refused = prepare_offer(&offer(lines), Role::Viewer);
            assert!(matches!(refused, Err(OfferError::Unusable(_))), "{lines}");
        }
        let two = prepare_offer(&offer("a=rid:a recv\na=simulcast:recv a;b\n"), Role::Viewer);
        assert_eq!(two, prepare_offer(&offer(""), Role::Viewer));
    }

    #[test]
    fn a_bad_line_is_named_by_its_number() {
        let error = prepare_offer("v=0\n\n<html>\n", Role::Viewer);
        assert_eq!(error, Err(malformed("line 3 is not of the form type=value")));
    }

    #[test]
    fn a_restart_is_answered_with_the_first_transport() {
        let answer = "v=0\r\na=group:BUNDLE 0 1\r\na=ice-lite\r\nm=audio 9 X 111\r\n\
            a=candidate:1 1 udp 5 127.0.0.1 8189 typ host ufrag old\r\na=ice-ufrag:old\r\n\
            a=mid:0\r\nm=video 9 X 96\r\na=mid:1\r\n";
        let credentials = Credentials { ufrag: "new".into(), password: "secret".into() };
        assert_eq!(
            restart_fragment(&end_candidates(answer), &credentials),
            "a=group:BUNDLE 0 1\r\na=ice-lite\r\nm=audio 9 X 111\r\na=mid:0\r\n\
            a=ice-ufrag:new\r\na=ice-pwd:secret\r\n\
            a=candidate:1 1 udp 5 127.0.0.1 8189 typ host\r\na=end-of-candidates\r\n"
        );
    }
}
