//! The ways in which containers mark off NAL units.

use bytes::Bytes;
use tympan_engine::Codec;
use tympan_rtp::bitstream::from_annex_b;

pub(super) fn has_nal_units(codec: Codec) -> bool {
    matches!(codec, Codec::H264 | Codec::H265)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Framing {
    /// As a frame on a track has it.
    Native,
    StartCodes,
    /// Lengths of this many bytes, fewer than four.
    ShortLengths(usize),
}

impl Framing {
    /// The framing that goes with a container's decoder configuration.
    pub(crate) fn of(codec: Codec, config: &[u8]) -> Self {
        let length_field = match codec {
            _ if !has_nal_units(codec) => return Self::Native,
            _ if config.starts_with(&[0, 0]) => None,
            Codec::H264 => config.get(4),
            _ => config.get(21),
        };
        match length_field.map(|field| usize::from(field & 3) + 1) {
            None => Self::StartCodes,
            Some(4) => Self::Native,
            Some(size) => Self::ShortLengths(size),
        }
    }

    pub(crate) fn to_native(self, stored: Bytes) -> Bytes {
        let mut data = &stored[..];
        match self {
            Self::Native => stored,
            Self::StartCodes => from_annex_b(data),
            Self::ShortLengths(size) => {
                let mut frame = Vec::with_capacity(data.len() + 16);
                while let Some(field) = data.split_off(..size) {
                    let mut length = [0; 4];
                    length[4 - size..].copy_from_slice(field);
                    let end = u32::from_be_bytes(length) as usize;
                    let Some(unit) = data.split_off(..end) else { break };
                    frame.extend(length.iter().chain(unit));
                }
                frame.into()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_lengths_are_widened_as_far_as_they_are_sound() {
        let framing = Framing::of(Codec::H264, &[1, 66, 0, 30, 0xfd, 0xe0, 0]);
        let frame = framing.to_native(vec![0, 2, 0x65, 7, 0, 1, 0x41, 0, 9, 0x41].into());
        assert_eq!(*frame, [0, 0, 0, 2, 0x65, 7, 0, 0, 0, 1, 0x41]);
    }
}
