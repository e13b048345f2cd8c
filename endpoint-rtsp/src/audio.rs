//! A camera's audio, as the payloads that a track carries.

use bytes::Bytes;
use tympan_rtp::{G711, G722};

use crate::g726::G726;

#[derive(Clone, Debug)]
pub(crate) enum Conversion {
    None,
    G711(G711),
    G722(Box<G722>),
    G726(G726),
    /// AAC in LATM (RFC 6416 §6), with its configuration in the SDP.
    Latm,
}

impl Conversion {
    /// For a codec, by its name in the SDP.
    pub(crate) fn of(encoding: &str) -> Self {
        match encoding {
            "pcma" => Self::G711(G711::ALaw),
            "pcmu" => Self::G711(G711::MuLaw),
            "g722" => Self::G722(Box::default()),
            "mp4a-latm" => Self::Latm,
            other => G726::named(other).map_or(Self::None, Self::G726),
        }
    }

    /// A timestamp in the ticks of the track.
    pub(crate) fn timestamp(&self, given: u32) -> u32 {
        if let Self::G722(_) = self { given.wrapping_mul(2) } else { given }
    }

    /// Empty for a payload that is malformed.
    pub(crate) fn convert(&mut self, payload: Bytes) -> Bytes {
        let codes = payload.iter().copied();
        match self {
            Self::None => payload,
            Self::G711(law) => codes.flat_map(|code| law.decode(code).to_be_bytes()).collect(),
            Self::G722(decoder) => {
                codes.flat_map(|code| decoder.decode(code)).flat_map(i16::to_be_bytes).collect()
            }
            Self::G726(decoder) => decoder.decode(&payload).flat_map(i16::to_be_bytes).collect(),
            Self::Latm => from_latm(&payload).unwrap_or_default().into(),
        }
    }
}

/// The `AudioSpecificConfig` within a `StreamMuxConfig` of one stream (ISO/IEC 14496-3 §1.7.3).
pub(crate) fn latm_config(mux_config: &[u8]) -> Option<Vec<u8>> {
    let mut head = [0; 8];
    head.iter_mut().zip(mux_config).for_each(|(to, from)| *to = *from);
    let head = u64::from_be_bytes(head);
    // Version 0, and one programme of one layer.
    (head & 0x80fe << 48 == 0).then_some(())?;
    // HE-AAC also names its output rate and its core.
    let bits: usize = if matches!(head << 15 >> 59, 5 | 29) { 25 } else { 16 };
    Some((head << 15 & !(u64::MAX >> bits)).to_be_bytes()[..bits.div_ceil(8)].to_vec())
}

/// The same access units with the headers of RFC 3640 §3.3.6.
fn from_latm(mut payload: &[u8]) -> Option<Vec<u8>> {
    let (mut headers, mut units) = (Vec::new(), Vec::new());
    while !payload.is_empty() {
        let full = payload.iter().take_while(|byte| **byte == 0xff).count();
        let size = 0xff * full + usize::from(*payload.split_off(..=full)?.last()?);
        headers.extend(u16::try_from(size << 3).ok()?.to_be_bytes());
        units.extend(payload.split_off(..size)?);
    }
    Some([&u16::try_from(8 * headers.len()).ok()?.to_be_bytes(), &headers[..], &units].concat())
}
