//! Key presses as RTP events (RFC 4733 §2.3), and as the body of an INFO request.

use rtp_types::RtpPacket;

use crate::event::{code_of, key_of};

const END: u8 = 0x80;
/// In decibels below a milliwatt.
const VOLUME: u8 = 10;
/// A press lasts for this many frames of 20 ms, and its end is sent thrice.
const PRESS: u32 = 5;
const REPEATS: u32 = 2;
/// Frames from the start of one press to that of the next.
const PERIOD: u32 = 10;
/// A press that outlasts 16 bits of duration goes on under a new timestamp.
const NEARLY_FULL: u16 = 0xf000;

#[derive(Clone, Copy)]
struct Report {
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
    code: u8,
    has_ended: bool,
    duration: u16,
}

/// Finds each press once among the many packets that report it.
///
/// Neither the marker nor the timestamp can be relied on: some phones set no marker, give all
/// presses one timestamp, or advance it within a press.
#[derive(Default)]
pub(crate) struct KeyDetector(Option<Report>);

impl KeyDetector {
    pub(crate) fn hear(&mut self, packet: &RtpPacket<'_>) -> Option<char> {
        let &[code, flags, high, low] = packet.payload().first_chunk()?;
        let now = Report {
            ssrc: packet.ssrc(),
            sequence: packet.sequence_number(),
            timestamp: packet.timestamp(),
            code,
            has_ended: flags & END != 0,
            duration: u16::from_be_bytes([high, low]),
        };
        let last = self.0.filter(|last| last.ssrc == now.ssrc);
        // Further back than reordering goes, the counter has gone round since the last press.
        if last.is_some_and(|last| last.sequence.wrapping_sub(now.sequence) < 64) {
            return None;
        }
        self.0 = Some(now);
        let is_new = last.is_none_or(|last| {
            let has_moved = now.timestamp != last.timestamp;
            let has_restarted = packet.marker_bit() || now.duration < last.duration;
            now.code != last.code
                || if last.has_ended {
                    !now.has_ended || has_moved && now.sequence.wrapping_sub(last.sequence) > 1
                } else {
                    has_moved && has_restarted && last.duration < NEARLY_FULL
                }
        });
        key_of(code).filter(|_| is_new)
    }
}

/// A key that we are pressing, or the pause after it.
pub(super) struct Press {
    code: u8,
    pub(super) timestamp: u32,
    frames: u32,
}

impl Press {
    pub(super) fn new(code: u8, timestamp: u32) -> Self {
        Self { code, timestamp, frames: 0 }
    }

    /// The payload and marker that take the place of the next frame of audio, if any do.
    pub(super) fn advance(&mut self, rate: u32) -> Option<([u8; 4], bool)> {
        self.frames += 1;
        let [high, low] = ((self.frames.min(PRESS) * rate / 50) as u16).to_be_bytes();
        let flags = if self.frames >= PRESS { END | VOLUME } else { VOLUME };
        (self.frames <= PRESS + REPEATS)
            .then_some(([self.code, flags, high, low], self.frames == 1))
    }

    pub(super) fn is_over(&self) -> bool {
        self.frames >= PERIOD
    }
}

/// The key in an `application/dtmf-relay` or `application/dtmf` body.
pub(crate) fn key_in_info(body: &[u8]) -> Option<char> {
    let text = str::from_utf8(body).ok()?;
    let signal = text.lines().find_map(|line| {
        line.split_once('=').filter(|(name, _)| name.trim().eq_ignore_ascii_case("signal"))
    });
    let signal = signal.map_or(text, |(_, key)| key).trim();
    key_of(signal.parse().ok().or_else(|| code_of(signal.parse().ok()?))?)
}

pub(crate) fn info_with_key(code: u8) -> Vec<u8> {
    format!("Signal={}\r\nDuration={}\r\n", key_of(code).unwrap_or_default(), PRESS * 20).into()
}
