//! A frame of silence for a given AAC stream, written by hand: it needs no encoder.

use bytes::Bytes;

use crate::Error;

const RATES: [u32; 13] = [
    96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8_000,
    7_350,
];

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
    /// The silent frame for the stream with this `AudioSpecificConfig`: AAC Main, LC, LTP or
    /// HE-AAC, in one of the standard layouts from mono to 7.1.
    pub fn new(config: &[u8]) -> Result<Self, Error> {
        Self::read(config).ok_or_else(|| {
            let start = &config[..config.len().min(8)];
            Error::Unsupported(format!("no silent frame is known for AAC of config {start:02x?}"))
        })
    }

    fn read(config: &[u8]) -> Option<Self> {
        let mut bits = config.iter().flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1));
        let mut take = |count: usize| {
            (0..count).try_fold(0, |value: u32, _| Some(value << 1 | u32::from(bits.next()?)))
        };
        let mut object_type = take(5)?;
        let rate = *RATES.get(take(4)? as usize)?;
        let elements: &[u8] = match take(4)? {
            1 => &[SINGLE],
            2 => &[PAIR],
            3 => &[SINGLE, PAIR],
            4 => &[SINGLE, PAIR, SINGLE],
            5 => &[SINGLE, PAIR, PAIR],
            6 => &[SINGLE, PAIR, PAIR, BASS],
            7 => &[SINGLE, PAIR, PAIR, PAIR, BASS],
            _ => return None,
        };
        if let 5 | 29 = object_type {
            // HE-AAC names its output rate, and then the plain AAC that it wraps.
            RATES.get(take(4)? as usize)?;
            object_type = take(5)?;
        }
        let samples = if take(1)? == 1 { 960 } else { 1_024 };
        matches!(object_type, 1 | 2 | 4).then(|| Self { data: block(elements), rate, samples })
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
