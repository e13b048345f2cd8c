//! ADTS headers and silent frames, by ISO/IEC 14496-3.

use bytes::Bytes;
use tympan_engine::Format;

/// An access unit that was wrapped in ADTS.
pub(super) struct Adts<'a> {
    /// The `AudioSpecificConfig` that says what the header did.
    pub(super) config: [u8; 2],
    pub(super) unit: &'a [u8],
}

impl<'a> Adts<'a> {
    /// The frame that ends `packet`. After a cut, FFmpeg leaves the rest of the one before in
    /// front of it. `None` if there is none, or if it holds several units, which only a decoder
    /// can tell apart.
    pub(super) fn find(packet: &'a [u8]) -> Option<Self> {
        (0..packet.len()).find_map(|start| Self::parse(&packet[start..]))
    }

    fn parse(frame: &'a [u8]) -> Option<Self> {
        let header = frame.first_chunk::<7>()?;
        let header = header.iter().fold(0_u64, |bits, &byte| bits << 8 | u64::from(byte));
        let field = |start: u32, width: u32| header >> (56 - start - width) & ((1 << width) - 1);
        let (sync, layer, length, extra_units) =
            (field(0, 12), field(13, 2), field(30, 13), field(54, 2));
        if (sync, layer, length, extra_units) != (0xfff, 0, frame.len() as u64, 0) {
            return None;
        }
        let (object_type, rate, channels) = (field(16, 2) + 1, field(18, 4), field(23, 3));
        let config = ((object_type << 11 | rate << 7 | channels << 3) as u16).to_be_bytes();
        let has_checksum = field(15, 1) == 0;
        Some(Self { config, unit: frame.get(if has_checksum { 9 } else { 7 }..)? })
    }
}

/// The elements that a frame is made of, by their ids.
#[derive(Clone, Copy)]
enum Element {
    Single = 0,
    Pair = 1,
    LowFrequency = 3,
}

/// What each frame of an AAC-LC or HE-AAC stream holds.
pub(super) struct Layout {
    elements: &'static [Element],
    pub(super) frame_ticks: i64,
}

impl Layout {
    /// `None` for other profiles, and for channels in no standard arrangement.
    pub(super) fn of(format: &Format) -> Option<Self> {
        use Element::{LowFrequency, Pair, Single};
        const LOW_COMPLEXITY: u32 = 2;
        const HIGH_EFFICIENCY: [u32; 2] = [5, 29];
        const SPELT_OUT: u32 = 15;

        let mut head = [0; 4];
        head.iter_mut().zip(&format.config).for_each(|(to, from)| *to = *from);
        let head = u32::from_be_bytes(head);
        let field = |start: u32, width: u32| head >> (32 - start - width) & ((1 << width) - 1);
        let (object_type, rate) = (field(0, 5), field(5, 4));
        let (is_short, rate_is_doubled) = match object_type {
            _ if rate == SPELT_OUT => return None,
            LOW_COMPLEXITY => (field(13, 1), false),
            _ if HIGH_EFFICIENCY.contains(&object_type) => (field(22, 1), field(13, 4) != rate),
            _ => return None,
        };
        let elements: &[_] = match field(9, 4) {
            1 => &[Single],
            2 => &[Pair],
            3 => &[Single, Pair],
            4 => &[Single, Pair, Single],
            5 => &[Single, Pair, Pair],
            6 => &[Single, Pair, Pair, LowFrequency],
            7 => &[Single, Pair, Pair, Pair, LowFrequency],
            _ => return None,
        };
        let samples = if is_short == 1 { 960 } else { 1_024 };
        Some(Self { elements, frame_ticks: samples << u8::from(rate_is_doubled) })
    }

    /// A frame in which no channel has any band.
    pub(super) fn silent_frame(&self) -> Bytes {
        const END: u32 = 7;
        /// A middling gain, then a long window with no bands, and no tools.
        const EMPTY_CHANNEL: (u32, u32) = (100 << 14, 22);

        let mut fields = Vec::new();
        let mut next_tags = [0; 4];
        for &element in self.elements {
            let tag = &mut next_tags[element as usize];
            fields.extend([(element as u32, 3), (*tag, 4)]);
            *tag += 1;
            match element {
                Element::Pair => fields.extend([(0, 1), EMPTY_CHANNEL, EMPTY_CHANNEL]),
                Element::Single | Element::LowFrequency => fields.push(EMPTY_CHANNEL),
            }
        }
        fields.push((END, 3));
        let bits_of = |(value, width): (u32, u32)| (0..width).rev().map(move |at| value >> at & 1);
        let bits: Vec<_> = fields.into_iter().flat_map(bits_of).collect();
        let byte = |bits: &[u32]| bits.iter().zip((0..8).rev()).map(|(bit, at)| bit << at).sum();
        bits.chunks(8).map(byte).map(|byte: u32| byte as u8).collect()
    }
}
