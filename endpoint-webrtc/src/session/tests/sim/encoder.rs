//! Makes video as a browser's encoder does, with a label in place of each picture.

use std::time::Duration;

use tympan_engine::Codec;

const PACKET_SIZE: usize = 1_100;
/// For each frame of eight: its temporal layer, and how far back the two frames that it refers to
/// are. The second and third refer to the base layer alone.
const PATTERN: [(u8, [u32; 2]); 8] = [
    (0, [4, 4]),
    (2, [1, 1]),
    (1, [2, 2]),
    (2, [1, 2]),
    (0, [4, 4]),
    (2, [1, 2]),
    (1, [2, 4]),
    (2, [1, 2]),
];

/// What each packet ends with, so that a viewer knows what it has been sent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Label {
    /// Tells apart all layers of all publishers.
    pub(crate) encoder: u32,
    pub(crate) height: u32,
    pub(crate) frame: u32,
    /// A keyframe refers to itself.
    pub(crate) refers_to: [u32; 2],
    pub(crate) part: u32,
    pub(crate) parts: u32,
    /// Since the simulation began.
    pub(crate) captured: Duration,
}

impl Label {
    const SIZE: usize = 32;

    pub(super) fn of_sound(captured: Duration) -> Self {
        Self { encoder: 0, height: 0, frame: 0, refers_to: [0; 2], part: 0, parts: 1, captured }
    }

    pub(super) fn read(payload: &[u8]) -> Option<Self> {
        let (words, _) = payload.last_chunk::<{ Self::SIZE }>()?.as_chunks();
        let [encoder, height, frame, first, second, part, parts, micros] =
            std::array::from_fn(|index| u32::from_be_bytes(words[index]));
        let captured = Duration::from_micros(micros.into());
        Some(Self { encoder, height, frame, refers_to: [first, second], part, parts, captured })
    }

    /// `start`, filled up to about `size` bytes and labelled.
    pub(super) fn payload(self, mut start: Vec<u8>, size: usize) -> Vec<u8> {
        let Self { encoder, height, frame, refers_to: [first, second], part, parts, .. } = self;
        let micros = self.captured.as_micros() as u32;
        start.resize(size.saturating_sub(Self::SIZE).max(start.len()), 0xff);
        let words = [encoder, height, frame, first, second, part, parts, micros];
        start.extend(words.into_iter().flat_map(u32::to_be_bytes));
        start
    }

    pub(crate) fn is_keyframe(&self) -> bool {
        self.refers_to[0] == self.frame
    }
}

/// One simulcast layer.
pub(crate) struct Encoder {
    pub(crate) rid: &'static str,
    pub(crate) height: u32,
    pub(crate) bitrate: u64,
    pub(crate) has_temporal_layers: bool,
    pub(crate) picture_id: u16,
    pub(crate) running: bool,
    pub(crate) keyframes: u32,
    pub(crate) keyframe_wanted: bool,
    id: u32,
    base_index: u8,
    frame: u32,
    since_keyframe: usize,
}

impl Encoder {
    pub(crate) fn new(rid: &'static str, height: u32, bitrate: u64) -> Self {
        Self {
            rid,
            height,
            bitrate,
            has_temporal_layers: true,
            picture_id: fastrand::u16(..0x8000),
            running: true,
            keyframes: 0,
            keyframe_wanted: true,
            id: fastrand::u32(..),
            base_index: fastrand::u8(..),
            frame: 0,
            since_keyframe: 0,
        }
    }

    /// The payloads of the next frame.
    pub(super) fn encode(&mut self, codec: Codec, captured: Duration) -> Vec<Vec<u8>> {
        let key = std::mem::take(&mut self.keyframe_wanted);
        self.since_keyframe = if key { 0 } else { self.since_keyframe + 1 };
        self.keyframes += u32::from(key);
        let place = self.since_keyframe % PATTERN.len();
        let (temporal, back, percent) = match PATTERN[place] {
            _ if key => (0, [0, 0], 500),
            _ if !self.has_temporal_layers => (0, [1, 1], 100),
            (temporal, back) => (temporal, back, if temporal == 0 { 160 } else { 80 }),
        };
        self.frame += 1;
        self.picture_id = (self.picture_id + 1) & 0x7fff;
        self.base_index = self.base_index.wrapping_add((temporal == 0).into());
        let size = (self.bitrate / 8 / 30 * percent * fastrand::u64(80..=120) / 10_000) as usize;
        let parts = size.div_ceil(PACKET_SIZE);
        let payloads = (0..parts).map(|part| {
            let ends = (part == 0, part + 1 == parts);
            let mut start = match codec {
                Codec::Vp8 => self.vp8_descriptor(ends, temporal, matches!(place, 1 | 2)),
                _ => self.vp9_descriptor(ends, temporal, place == 0),
            };
            if key && part == 0 {
                start.extend(self.keyframe_header(codec));
            }
            let (encoder, height, frame) = (self.id, self.height, self.frame);
            let (refers_to, part) = (back.map(|back| frame - back), part as u32);
            Label { encoder, height, frame, refers_to, part, parts: parts as u32, captured }
                .payload(start, size / parts)
        });
        payloads.collect()
    }

    fn vp8_descriptor(&self, (first, _): (bool, bool), temporal: u8, sync: bool) -> Vec<u8> {
        let [high, low] = (self.picture_id | 0x8000).to_be_bytes();
        let layer = temporal << 6 | u8::from(sync) << 5;
        vec![0x80 | u8::from(first) << 4, 0xe0, high, low, self.base_index, layer]
    }

    fn vp9_descriptor(&self, (first, last): (bool, bool), temporal: u8, up: bool) -> Vec<u8> {
        let [high, low] = (self.picture_id | 0x8000).to_be_bytes();
        let flags = 0xa0 | u8::from(first) << 3 | u8::from(last) << 2;
        vec![flags, high, low, temporal << 5 | u8::from(up) << 4, self.base_index]
    }

    fn keyframe_header(&self, codec: Codec) -> Vec<u8> {
        let (width, height) = (self.height as u16 * 16 / 9, self.height as u16);
        if codec == Codec::Vp8 {
            let size = [width, height].map(u16::to_le_bytes).concat();
            return [&[0x10, 0, 0, 0x9d, 0x01, 0x2a], &size[..]].concat();
        }
        let size = 1 << 61 | u64::from(width - 1) << 44 | u64::from(height - 1) << 28;
        [&[0x82, 0x49, 0x83, 0x42], &size.to_be_bytes()[..]].concat()
    }
}
