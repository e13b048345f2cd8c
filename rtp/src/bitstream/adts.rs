//! The ADTS header of ISO/IEC 14496-3, which AAC has in MPEG-TS, in `.aac` files and from some
//! cameras.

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

    /// The frames that `data` consists of; `None` if it has anything else.
    pub(crate) fn all(mut data: &'a [u8]) -> Option<Vec<Self>> {
        let mut frames = Vec::new();
        while let [_, _, _, high, middle, low, ..] = *data {
            let length = u32::from_be_bytes([0, high & 3, middle, low]) >> 5;
            frames.push(Self::parse(data.split_off(..length as usize)?)?);
        }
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
