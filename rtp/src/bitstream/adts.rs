//! The ADTS header of ISO/IEC 14496-3, which AAC has in MPEG-TS, in `.aac` files and from some
//! cameras.

use super::aac::{Config, RATES};

/// An access unit that was wrapped in ADTS.
#[derive(Debug)]
#[non_exhaustive]
pub struct Adts<'a> {
    /// The `AudioSpecificConfig` that says what the header did.
    pub config: [u8; 2],
    /// The unit itself.
    pub unit: &'a [u8],
}

impl<'a> Adts<'a> {
    /// The frame that ends `packet`. After a cut, FFmpeg leaves the rest of the one before in
    /// front of it. `None` if there is none, or if it holds several units, which only a decoder
    /// can tell apart.
    pub fn find(packet: &'a [u8]) -> Option<Self> {
        (0..packet.len()).find_map(|start| Self::parse(&packet[start..]))
    }

    /// Takes a frame off the start of `data`, if a whole one is there.
    pub fn take(data: &mut &'a [u8]) -> Option<Self> {
        let &[_, _, _, high, middle, low] = data.first_chunk()?;
        let length = u32::from_be_bytes([0, high & 3, middle, low]) >> 5;
        let (frame, rest) = data.split_at_checked(length as usize)?;
        Self::parse(frame).inspect(|_| *data = rest)
    }

    /// The header for a unit of this size; `None` if ADTS cannot state the `AudioSpecificConfig`.
    /// HE-AAC goes as its core, and decoders find the rest.
    pub fn header(config: &[u8], size: usize) -> Option<[u8; 7]> {
        let Config { core_type: kind @ 1..=4, core_rate, layout: layout @ ..8, .. } =
            Config::parse(config)?
        else {
            return None;
        };
        let rate = RATES.iter().position(|rate| *rate == core_rate)? as u64;
        let length = Some(size as u64 + 7).filter(|length| *length < 1 << 13)?;
        let fields =
            u64::from(kind - 1) << 38 | rate << 34 | u64::from(layout) << 30 | length << 13;
        // No checksum, and a variable bit rate.
        (0xfff1 << 40 | fields | 0x7ff << 2).to_be_bytes().last_chunk().copied()
    }

    /// The frames that `data` consists of; `None` if it has anything else.
    pub(crate) fn all(mut data: &'a [u8]) -> Option<Vec<Self>> {
        let frames = Vec::from_iter(std::iter::from_fn(|| Self::take(&mut data)));
        (data.is_empty() && !frames.is_empty()).then_some(frames)
    }

    pub(crate) fn parse(frame: &'a [u8]) -> Option<Self> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_adts_frame_is_found_after_junk_and_loses_its_checksum() {
        let packet = [0xff, 7, 0xff, 0xf0, 0x4c, 0x80, 0x01, 0x7f, 0xfc, 0xaa, 0xbb, 1, 2];
        let adts = Adts::find(&packet).unwrap();
        assert_eq!((adts.config, adts.unit), ([0x11, 0x90], &[1, 2][..]));
        assert!(Adts::find(&packet[..12]).is_none());
    }
}
