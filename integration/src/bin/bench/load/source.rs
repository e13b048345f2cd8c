//! What publishers send: H.264 and Opus as far as a forwarder looks, at an exact rate.
//! Each frame ends with the time at which its last packet was sent.

use std::collections::VecDeque;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use str0m::media::{Mid, Pt};
use str0m::rtp::{ExtensionValues, RtpWrite};
use tympan::Codec;

/// The frames from one keyframe to the next.
const GROUP: u32 = 60;
/// A keyframe is the size of this many other frames.
const KEYFRAME_WEIGHT: u32 = 5;
const PAYLOAD_SIZE: usize = 1_200;
/// A time is written in microseconds, as this many decimal digits.
const DIGITS: usize = 12;
static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);

const SLICE: u8 = 1;
const KEYFRAME_SLICE: u8 = 5;
const SEQUENCE_PARAMETERS: u8 = 7;
const AGGREGATE: u8 = 24;
const FRAGMENT: u8 = 28;
const TYPE_MASK: u8 = 0x1f;
const IS_REFERENCE: u8 = 0x60;
const FIRST_FRAGMENT: u8 = 0x80;
const LAST_FRAGMENT: u8 = 0x40;
/// 20 ms of stereo CELT. No H.264 payload begins so.
const OPUS_HEADER: u8 = 0xfc;

/// x264's parameter sets for constrained baseline at 1280 × 720.
const PARAMETER_SETS: [&[u8]; 2] = [
    b"\x67\x42\xc0\x1f\xd9\x00\x50\x05\xbb\x01\x10\x00\x00\x03\x00\x10\
      \x00\x00\x03\x03\xc0\xf1\x83\x24\x80",
    b"\x68\xcb\x83\xcb\x20",
];

/// How a frame's packets are sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pacing {
    /// One straight after another.
    AtOnce,
    /// Evenly, over the time until the next frame.
    Spread,
}

/// One track of a publisher. It ignores keyframe requests, so every run sends the same.
#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) codec: Codec,
    bitrate: u32,
    pacing: Pacing,
    /// The frame being sent, and what is left of it, each payload with its offset in time.
    frame: u32,
    pending: VecDeque<(Duration, Vec<u8>)>,
    sequence: u64,
}

impl Source {
    pub(crate) fn video(bitrate: u32, pacing: Pacing) -> Self {
        Self::new(Codec::H264, bitrate, pacing)
    }

    pub(crate) fn audio() -> Self {
        Self::new(Codec::Opus, 32_000, Pacing::AtOnce)
    }

    fn new(codec: Codec, bitrate: u32, pacing: Pacing) -> Self {
        LazyLock::force(&EPOCH);
        let mut source =
            Self { codec, bitrate, pacing, frame: 0, pending: VecDeque::new(), sequence: 0 };
        source.prepare();
        source
    }

    /// Frames and RTP ticks a second.
    fn rates(&self) -> (u32, u32) {
        if self.codec == Codec::Opus { (50, 48_000) } else { (30, 90_000) }
    }

    fn captured(&self, start: Instant) -> Instant {
        start + Duration::from_secs(self.frame.into()) / self.rates().0
    }

    /// When the next packet is to be sent, if the first was at `start`.
    pub(super) fn due(&self, start: Instant) -> Instant {
        self.captured(start) + self.pending[0].0
    }

    /// Sends the next packet into `rtc`. If that ends a frame, gives the time written in it.
    pub(super) fn send(
        &mut self,
        rtc: &mut str0m::Rtc,
        (mid, payload_type): (Mid, Pt),
        start: Instant,
    ) -> Option<Instant> {
        let (_, mut payload) = self.pending.pop_front().expect("a frame has packets");
        let stamp = self.pending.is_empty().then(|| {
            let digits = format!("{:0DIGITS$}", EPOCH.elapsed().as_micros());
            payload.splice(payload.len() - DIGITS.., digits.bytes());
            sent_at(&payload).expect("just written")
        });
        let ((frame_rate, clock_rate), is_audio) = (self.rates(), self.codec == Codec::Opus);
        let time = self.frame.wrapping_mul(clock_rate / frame_rate);
        let level = ExtensionValues { audio_level: is_audio.then_some(-40), ..Default::default() };
        let packet =
            RtpWrite::new(payload_type, self.sequence.into(), time, self.captured(start), payload);
        let packet = packet.marker(stamp.is_some() && !is_audio).nackable(!is_audio);
        let mut direct = rtc.direct_api();
        let stream = direct.stream_tx_by_mid(mid, None).expect("an accepted section");
        stream.write_rtp(packet.ext_vals(level));
        self.sequence += 1;
        if stamp.is_some() {
            self.frame += 1;
            self.prepare();
        }
        stamp
    }

    fn prepare(&mut self) {
        let (frame_rate, _) = self.rates();
        let average = self.bitrate / 8 / frame_rate;
        let ordinary = average * GROUP / (GROUP - 1 + KEYFRAME_WEIGHT);
        let payloads = match self.codec {
            Codec::Opus => vec![vec![OPUS_HEADER; average as usize]],
            _ if self.frame.is_multiple_of(GROUP) => {
                [vec![parameter_sets()], fragments(KEYFRAME_SLICE, KEYFRAME_WEIGHT * ordinary)]
                    .concat()
            }
            _ => fragments(SLICE, ordinary),
        };
        let step = match self.pacing {
            Pacing::AtOnce => Duration::ZERO,
            Pacing::Spread => Duration::from_secs(1) / frame_rate / payloads.len() as u32,
        };
        self.pending = (0..).map(|index| step * index).zip(payloads).collect();
    }
}

/// Full payloads and a short last one, as FFmpeg and OBS cut them.
fn fragments(slice_type: u8, size: u32) -> Vec<Vec<u8>> {
    // The top bit makes this the first slice of its picture.
    let slice = vec![0x88; size as usize];
    let pieces = slice.chunks(PAYLOAD_SIZE - 2);
    let last = pieces.len() - 1;
    let fragments = pieces.enumerate().map(|(index, piece)| {
        let first = if index == 0 { FIRST_FRAGMENT } else { 0 };
        let last = if index == last { LAST_FRAGMENT } else { 0 };
        [&[IS_REFERENCE | FRAGMENT, first | last | slice_type], piece].concat()
    });
    fragments.collect()
}

fn parameter_sets() -> Vec<u8> {
    let sized = PARAMETER_SETS.map(|set| [&(set.len() as u16).to_be_bytes(), set].concat());
    [vec![IS_REFERENCE | AGGREGATE], sized.concat()].concat()
}

/// What kind of frame a payload begins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Beginning {
    Sound,
    Keyframe,
    Picture,
}

/// Holds even if a server has cut the frame anew.
pub(super) fn beginning(payload: &[u8]) -> Option<Beginning> {
    let [header, next, ..] = *payload else { return None };
    match header & TYPE_MASK {
        _ if header == OPUS_HEADER => Some(Beginning::Sound),
        AGGREGATE | SEQUENCE_PARAMETERS => Some(Beginning::Keyframe),
        FRAGMENT if next == FIRST_FRAGMENT | SLICE => Some(Beginning::Picture),
        _ => None,
    }
}

/// The time in a frame's last payload.
pub(super) fn sent_at(payload: &[u8]) -> Option<Instant> {
    let micros = str::from_utf8(payload.last_chunk::<DIGITS>()?).ok()?.parse().ok()?;
    Some(*EPOCH + Duration::from_micros(micros))
}
