//! A frame of silence for a given AAC stream, written by hand: it needs no encoder.

use bytes::Bytes;

use super::aac::{Config, RATES};

// The elements of a `raw_data_block` (ISO/IEC 14496-3, table 4.85).
const SINGLE: u8 = 0;
const PAIR: u8 = 1;
const BASS: u8 = 3;
const END: u8 = 7;

/// A channel with no bands has 22 bits: its gain, a long window, and no coding tools.
const EMPTY_CHANNEL: (u32, usize) = (100 << 14, 22);

/// A frame that decodes to silence. Repeat it to fill a hole in AAC that is passed through.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SilentAac {
    data: Bytes,
    rate: u32,
    samples: u32,
}

impl SilentAac {
    /// The silent frame for the stream with this `AudioSpecificConfig`. `None` unless it is AAC Main,
    /// LC, LTP or HE-AAC, at a standard rate and in a standard layout from mono to 7.1.
    pub fn new(config: &[u8]) -> Option<Self> {
        let Config { core_type, core_rate: rate, layout, frame_len: samples, .. } =
            Config::parse(config)?;
        let elements: &[u8] = match layout {
            1 => &[SINGLE],
            2 => &[PAIR],
            3 => &[SINGLE, PAIR],
            4 => &[SINGLE, PAIR, SINGLE],
            5 => &[SINGLE, PAIR, PAIR],
            6 => &[SINGLE, PAIR, PAIR, BASS],
            7 => &[SINGLE, PAIR, PAIR, PAIR, BASS],
            _ => return None,
        };
        let is_known = matches!(core_type, 1 | 2 | 4) && RATES.contains(&rate);
        is_known.then(|| Self { data: block(elements), rate, samples })
    }

    /// The frame, with no ADTS header.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// The frame lasts this many ticks of [`rate`](Self::rate).
    pub fn samples(&self) -> u32 {
        self.samples
    }

    /// The coded sample rate, which for HE-AAC is half of what is played.
    pub fn rate(&self) -> u32 {
        self.rate
    }
}

fn block(elements: &[u8]) -> Bytes {
    let mut fields = Vec::new();
    for (index, &element) in elements.iter().enumerate() {
        let instance = elements[..index].iter().filter(|&&other| other == element).count();
        fields.extend([(element.into(), 3), (instance as u32, 4)]);
        if element == PAIR {
            let own_windows = (0, 1);
            fields.extend([own_windows, EMPTY_CHANNEL]);
        }
        fields.push(EMPTY_CHANNEL);
    }
    fields.push((END.into(), 3));

    let bits: Vec<u8> = (fields.into_iter())
        .flat_map(|(value, width)| (0..width).rev().map(move |bit| (value >> bit & 1) as u8))
        .collect();
    let byte = |bits: &[u8]| bits.iter().zip((0..8).rev()).map(|(bit, at)| bit << at).sum::<u8>();
    bits.chunks(8).map(byte).collect()
}
