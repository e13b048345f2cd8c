//! The sample entry of AAC, from an `AudioSpecificConfig` (ISO/IEC 14496-3, 1.6.2.1).
//!
//! `tympan-rtp` reads these too, but would bring the engine and tokio to those who want only a muxer.

use mp4_atom::esds::{DecoderConfig, DecoderSpecific, EsDescriptor};
use mp4_atom::{Esds, Mp4a};

use super::{Description, Media, audio_entry};
use crate::time::SECOND;

const RATES: [u32; 13] = [
    96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8_000,
    7_350,
];
const HE_AAC: u32 = 5;
const HE_AAC_V2: u32 = 29;
const MPEG4_AUDIO: u8 = 0x40;
const AUDIO_STREAM: u8 = 5;

/// Far more than the largest real configuration, which lists every loudspeaker.
const LONGEST_CONFIG: usize = 1_024;

pub(super) fn describe(config: &[u8]) -> Result<Description, String> {
    if config.len() > LONGEST_CONFIG {
        return Err(format!("its AudioSpecificConfig has {} bytes", config.len()));
    }
    let mut bits = Bits { bytes: config, position: 0 };
    let object_type = bits.take(5)?;
    let rate = bits.rate()?;
    let channels = match bits.take(4)? {
        0 => 2, // They are listed later, and decoders do not rely on this count.
        count @ 1..=6 => count as u16,
        11 => 7,
        _ => 8,
    };
    let core_type = match object_type {
        HE_AAC | HE_AAC_V2 => bits.rate().and_then(|_| bits.take(5))?,
        other => other,
    };
    if !(1..=4).contains(&core_type) {
        return Err(format!("audio object type {core_type} is not supported"));
    }
    if rate == 0 || SECOND % i64::from(rate) != 0 {
        return Err(format!("a rate of {rate} Hz is not supported"));
    }
    let frame_ticks = if bits.take(1)? == 1 { 960 } else { 1_024 };

    let dec_config = DecoderConfig {
        object_type_indication: MPEG4_AUDIO,
        stream_type: AUDIO_STREAM,
        dec_specific: Some(DecoderSpecific { raw: config.to_vec(), ..Default::default() }),
        ..Default::default()
    };
    let esds = Esds { es_desc: EsDescriptor { dec_config, ..Default::default() } };
    Ok(Description {
        entry: Mp4a { audio: audio_entry(channels, rate), esds, btrt: None, taic: None }.into(),
        codec_string: format!("mp4a.40.{object_type}"),
        timescale: rate,
        media: Media::Aac { frame_ticks },
    })
}

struct Bits<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl Bits<'_> {
    fn take(&mut self, count: usize) -> Result<u32, String> {
        let start = self.position;
        self.position += count;
        (start..self.position).try_fold(0, |value, bit| {
            let byte = self.bytes.get(bit / 8).ok_or("its AudioSpecificConfig is cut short")?;
            Ok(value << 1 | u32::from(byte >> (7 - bit % 8) & 1))
        })
    }

    fn rate(&mut self) -> Result<u32, String> {
        match self.take(4)? {
            15 => self.take(24),
            index => (RATES.get(index as usize).copied())
                .ok_or_else(|| format!("rate index {index} is reserved")),
        }
    }
}
