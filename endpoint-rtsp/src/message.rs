//! What comes on the connection: requests, answers, and packets between them. Each has a bounded size.

use bytes::{Buf, Bytes, BytesMut};

const LARGEST_HEAD: usize = 32 << 10;
/// A description with every stream of a large recorder has a few kilobytes.
const LARGEST_BODY: usize = 256 << 10;
const DATA_HEADER: usize = 4;

pub(crate) enum Message {
    Response(Response),
    Request(Request),
    /// A packet that is interleaved (RFC 2326 §10.12).
    Data {
        channel: u8,
        data: Bytes,
    },
}

pub(crate) struct Response {
    pub(crate) status: u16,
    head: String,
    pub(crate) body: Bytes,
}

pub(crate) struct Request {
    pub(crate) head: String,
    pub(crate) body: Bytes,
}

impl Request {
    pub(crate) fn method(&self) -> &str {
        self.head.split_whitespace().next().unwrap_or_default()
    }

    pub(crate) fn url(&self) -> &str {
        self.head.split_whitespace().nth(1).unwrap_or_default()
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        headers(&self.head, name).next()
    }
}

impl Response {
    pub(crate) fn headers(&self, name: &str) -> impl Iterator<Item = &str> {
        headers(&self.head, name)
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers(name).next()
    }

    /// The value of `;key=value` in a header.
    pub(crate) fn parameter(&self, header: &str, key: &str) -> Option<&str> {
        parameter(self.header(header)?, key)
    }
}

/// The value of `key` in a list such as `a=1; b=2`.
pub(crate) fn parameter<'a>(list: &'a str, key: &str) -> Option<&'a str> {
    let mut pairs = list.split(';').filter_map(|pair| pair.split_once('='));
    pairs.find(|(name, _)| name.trim().eq_ignore_ascii_case(key)).map(|(_, value)| value.trim())
}

/// The first number of a pair of ports or channels, such as `5000-5001`.
pub(crate) fn first_of_range<T: std::str::FromStr>(range: &str) -> Option<T> {
    range.split('-').next()?.trim().parse().ok()
}

fn headers<'a>(head: &'a str, name: &str) -> impl Iterator<Item = &'a str> {
    let fields = head.lines().skip(1).filter_map(|line| line.split_once(':'));
    fields
        .filter(move |(key, _)| key.trim().eq_ignore_ascii_case(name))
        .map(|(_, value)| value.trim())
}

/// Takes the first message out of `input`, once all of it is there.
pub(crate) fn take(input: &mut BytesMut) -> Result<Option<Message>, String> {
    // Some cameras end a body with a line end that its length leaves out.
    input.advance(input.iter().take_while(|byte| byte.is_ascii_whitespace()).count());
    match input[..] {
        [b'$', channel, high, low, ..] => {
            let length = DATA_HEADER + usize::from(u16::from_be_bytes([high, low]));
            let whole = (input.len() >= length).then(|| input.split_to(length));
            // A copy, or a packet that is kept would hold on to all of the buffer.
            Ok(whole.map(|it| Message::Data {
                channel,
                data: Bytes::copy_from_slice(&it[DATA_HEADER..]),
            }))
        }
        [] | [b'$', ..] => Ok(None),
        _ => take_text(input),
    }
}

fn take_text(input: &mut BytesMut) -> Result<Option<Message>, String> {
    let start = &input[..input.len().min(LARGEST_HEAD)];
    let ends_head =
        |at: &usize| start[..*at].ends_with(b"\n\r\n") || start[..*at].ends_with(b"\n\n");
    let Some(head_length) = (0..=start.len()).find(ends_head) else {
        let too_long = format!("the head of its message is over the limit of {LARGEST_HEAD} bytes");
        return if start.len() < LARGEST_HEAD { Ok(None) } else { Err(too_long) };
    };
    let head = String::from_utf8_lossy(&start[..head_length]).into_owned();
    let body_length = headers(&head, "content-length").next().map_or(Some(0), |it| it.parse().ok());
    let body_length = body_length.filter(|length| *length <= LARGEST_BODY).ok_or_else(|| {
        format!("its message's length is malformed, or over the limit of {LARGEST_BODY} bytes")
    })?;
    if input.len() < head_length + body_length {
        return Ok(None);
    }
    let body = input.split_to(head_length + body_length).split_off(head_length).freeze();
    let mut words = head.lines().next().unwrap_or_default().split_whitespace();
    let is_version = |word: Option<&str>| word.is_some_and(|word| word.starts_with("RTSP/"));
    match (is_version(words.next()), words.next().and_then(|it| it.parse().ok())) {
        (true, Some(status)) => Ok(Some(Message::Response(Response { status, head, body }))),
        (false, _) if is_version(words.next()) => {
            Ok(Some(Message::Request(Request { head, body })))
        }
        _ => Err("what it sends is not RTSP".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_the_same_however_they_are_cut() {
        let sent =
            b"RTSP/1.0 200 OK\r\ncontent-LENGTH:  3\r\nSession: 1 ; Timeout=5\r\n\r\nv=0\r\n\
            $\x01\x00\x02\r\nSET_PARAMETER * RTSP/1.0\nCSeq: 1\n\nRTSP/1.0 401\n\n";
        for piece in 1..=sent.len() {
            let (mut input, mut seen) = (BytesMut::new(), Vec::new());
            for chunk in sent.chunks(piece) {
                input.extend_from_slice(chunk);
                while let Some(message) = take(&mut input).unwrap() {
                    seen.push(match message {
                        Message::Response(it) => {
                            format!(
                                "{} {:?} {:?}",
                                it.status,
                                it.parameter("session", "timeout"),
                                it.body
                            )
                        }
                        Message::Request(_) => "request".into(),
                        Message::Data { channel, data } => format!("{channel} {data:?}"),
                    });
                }
            }
            assert_eq!(
                seen,
                [r#"200 Some("5") b"v=0""#, r#"1 b"\r\n""#, "request", r#"401 None b"""#]
            );
        }
    }
}
