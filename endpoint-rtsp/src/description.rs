//! The streams that a camera or an encoder describes.
//!
//! Only the lines of the SDP that playing needs are read, since cameras get the others wrong in
//! ways that a whole parser refuses.

use url::Url;

use crate::message::Response;

pub(crate) struct Description {
    pub(crate) base: Url,
    /// The address of the presentation as a whole.
    pub(crate) control: Url,
    pub(crate) streams: Vec<Stream>,
}

pub(crate) struct Stream {
    /// `video`, `audio` or another kind.
    pub(crate) media: String,
    pub(crate) payload_type: u8,
    /// In lower case.
    pub(crate) encoding: String,
    pub(crate) clock_rate: u32,
    pub(crate) channels: u16,
    /// Its `a=fmtp` line.
    pub(crate) parameters: String,
    pub(crate) control: Url,
}

impl Description {
    pub(crate) fn parse(asked: &Url, answer: &Response) -> Result<Self, &'static str> {
        // RFC 2326 §C.1.1. Some cameras leave out the scheme.
        let stated = answer.header("content-base").or(answer.header("content-location"));
        let stated = stated.and_then(|text| {
            let scheme = if text.contains("://") { "" } else { "rtsp://" };
            Url::parse(&format!("{scheme}{text}")).ok().filter(Url::has_host)
        });
        Self::of(&answer.body, asked, stated.unwrap_or_else(|| asked.clone()))
    }

    pub(crate) fn of(sdp: &[u8], asked: &Url, base: Url) -> Result<Self, &'static str> {
        let sdp = String::from_utf8_lossy(sdp);
        let mut sections = sdp.split("\nm=");
        let control = sections.next().and_then(|session| control(session, &base));
        let control = control.unwrap_or_else(|| asked.clone());
        let streams: Vec<_> =
            sections.filter_map(|it| Stream::parse(it, &base, &control)).collect();
        if streams.is_empty() {
            return Err("its description has no RTP stream");
        }
        Ok(Self { base, control, streams })
    }
}

impl Stream {
    /// Of several payload types, the first is the one that is sent (RFC 8866 §5.14).
    fn parse(section: &str, base: &Url, presentation: &Url) -> Option<Self> {
        let mut words = section.lines().next()?.split_whitespace();
        let (media, _port, _) =
            (words.next()?, words.next()?, words.next().filter(|it| it.contains("RTP/"))?);
        let payload_type: u8 = words.next()?.parse().ok()?;
        let of_type = |name| attribute(section, &format!("a={name}:{payload_type} "));
        let mut map =
            of_type("rtpmap").unwrap_or(static_map(payload_type)).split('/').map(str::trim);
        Some(Self {
            media: media.into(),
            payload_type,
            encoding: map.next()?.to_lowercase(),
            clock_rate: map.next()?.parse().ok()?,
            channels: map.next().and_then(|count| count.parse().ok()).unwrap_or(1),
            parameters: of_type("fmtp").unwrap_or_default().into(),
            control: control(section, base).unwrap_or_else(|| presentation.clone()),
        })
    }
}

/// What a payload type means without an `a=rtpmap` (RFC 3551 §6), as far as cameras use them.
fn static_map(payload_type: u8) -> &'static str {
    match payload_type {
        0 => "PCMU/8000",
        8 => "PCMA/8000",
        9 => "G722/8000",
        10 => "L16/44100/2",
        11 => "L16/44100",
        14 => "MPA/90000",
        26 => "JPEG/90000",
        32 => "MPV/90000",
        33 => "MP2T/90000",
        _ => "unnamed/0",
    }
}

fn attribute<'a>(section: &'a str, start: &str) -> Option<&'a str> {
    section.lines().find_map(|line| line.strip_prefix(start)).map(str::trim)
}

/// Cameras expect a relative address after all of the base, its query included, and not resolved
/// as RFC 3986 §5.2 has it.
fn control(section: &str, base: &Url) -> Option<Url> {
    match attribute(section, "a=control:")? {
        "*" | "" => Some(base.clone()),
        whole if whole.contains("://") => Url::parse(whole).ok(),
        relative => Url::parse(&format!("{}/{relative}", base.as_str().trim_end_matches('/'))).ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::message::{Message, take};

    fn describe(headers: &str, sdp: &str) -> Description {
        let text =
            format!("RTSP/1.0 200 OK\r\n{headers}Content-Length: {}\r\n\r\n{sdp}", sdp.len());
        let Ok(Some(Message::Response(answer))) = take(&mut text.as_str().into()) else { panic!() };
        Description::parse(&"rtsp://cam/live?channel=1".parse().unwrap(), &answer).unwrap()
    }

    #[test]
    fn addresses_are_joined_as_cameras_expect() {
        for (headers, control, expected) in [
            ("", "a=control:trackID=1", "rtsp://cam/live?channel=1/trackID=1"),
            ("Content-Base: rtsp://cam/a/\r\n", "a=control:track:1", "rtsp://cam/a/track:1"),
            ("Content-Base: cam:554/a\r\n", "a=control:v ", "rtsp://cam:554/a/v"),
            ("Content-Location: /a\r\n", "a=control:*", "rtsp://cam/live?channel=1"),
            ("", "a=control:rtsp://other/v", "rtsp://other/v"),
            ("", "", "rtsp://cam/live?channel=1"),
        ] {
            let described =
                describe(headers, &format!("v=0\r\nm=audio 0 RTP/AVP 0\r\n{control}\r\n"));
            assert_eq!(described.streams[0].control.as_str(), expected);
        }
    }

    #[test]
    fn lines_that_playing_does_not_need_may_be_wrong() {
        let sdp = "v=0\no=- -5 1700000000.25 IN\nm=application 0 RTP/AVP 107\nc=IN\n\
            m=video 0 TCP/RTP/AVP 96 97\na=fmtp:96\na=rtpmap:97 VP8/90000\na=rtpmap:96 H264/90000 \n\
            m=text 0 udp x\nm=audio 0 RTP/AVP 10";
        let streams = describe("", sdp).streams;
        let seen = streams.iter().map(|it| (&*it.encoding, it.clock_rate, it.channels));
        assert_eq!(
            Vec::from_iter(seen),
            [("unnamed", 0, 1), ("h264", 90_000, 1), ("l16", 44_100, 2)]
        );
    }
}
