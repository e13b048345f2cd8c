//! The frame counters inside VP8 and VP9 payloads, which a decoder expects to run on unbroken.

use tympan_engine::Codec;
use tympan_rtp::VpxDescriptor;

const LONG_PICTURE_MASK: u16 = 0x7fff;
const SHORT_PICTURE_MASK: u16 = 0x7f;
const KEYFRAME_MASK: u8 = 0x1f;

/// The picture id, `TL0PICIDX` and `KEYIDX` of a payload, where it has them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PictureIds {
    pub(crate) picture: Option<u16>,
    pub(crate) base_layer: Option<u8>,
    pub(crate) keyframe: Option<u8>,
    long_picture: bool,
    is_vp9: bool,
}

/// What is added to each counter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Shift {
    picture: u16,
    base_layer: u8,
    keyframe: u8,
}

impl Shift {
    /// The shift after this many pictures have been left out.
    pub(crate) fn without(self, pictures: u16) -> Self {
        Self { picture: self.picture.wrapping_sub(pictures), ..self }
    }
}

impl PictureIds {
    /// `None` for other codecs, and for a payload too short for its descriptor.
    pub(crate) fn parse(codec: Codec, payload: &[u8]) -> Option<Self> {
        VpxDescriptor::parse(codec, payload).map(|descriptor| Self {
            picture: descriptor.picture_id,
            base_layer: descriptor.tl0_index,
            keyframe: descriptor.key_index,
            long_picture: descriptor.has_long_picture_id,
            is_vp9: codec == Codec::Vp9,
        })
    }

    pub(crate) fn shifted(self, by: Shift) -> Self {
        let mask = if self.long_picture { LONG_PICTURE_MASK } else { SHORT_PICTURE_MASK };
        Self {
            picture: self.picture.map(|id| id.wrapping_add(by.picture) & mask),
            base_layer: self.base_layer.map(|id| id.wrapping_add(by.base_layer)),
            keyframe: self.keyframe.map(|id| id.wrapping_add(by.keyframe) & KEYFRAME_MASK),
            ..self
        }
    }

    /// The shift that makes these the ids after `last`.
    pub(crate) fn shift_to_follow(self, last: Self) -> Shift {
        let byte = |last: Option<u8>, first: Option<u8>| {
            last.zip(first).map_or(0, |(last, first)| last.wrapping_add(1).wrapping_sub(first))
        };
        let pictures = last.picture.zip(self.picture);
        Shift {
            picture: pictures.map_or(0, |(last, first)| (last + 1).wrapping_sub(first)),
            base_layer: byte(last.base_layer, self.base_layer),
            keyframe: byte(last.keyframe, self.keyframe),
        }
    }

    /// Writes them into a copy of the payload that they were parsed from, and then shifted.
    pub(crate) fn write_into(self, payload: &mut [u8]) {
        // VP8 has a second byte of flags, and VP9 its layers before `TL0PICIDX`.
        let mut at = if self.is_vp9 { 1 } else { 2 };
        if let Some(id) = self.picture {
            let bytes = (id | 0x8000).to_be_bytes();
            let bytes = &bytes[usize::from(!self.long_picture)..];
            payload[at..][..bytes.len()].copy_from_slice(bytes);
            at += bytes.len();
        }
        if let Some(id) = self.base_layer {
            payload[at + usize::from(self.is_vp9)] = id;
            at += 1;
        }
        if let Some(id) = self.keyframe {
            payload[at] = payload[at] & !KEYFRAME_MASK | id;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vp8_ids_follow_on_across_the_wrap() {
        let last = PictureIds::parse(Codec::Vp8, &[0x90, 0xf0, 0xff, 0xff, 255, 31]).unwrap();
        let first = PictureIds::parse(Codec::Vp8, &[0x90, 0xf0, 0x80, 100, 7, 3]).unwrap();
        let next = first.shifted(first.shift_to_follow(last));
        assert_eq!((next.picture, next.base_layer, next.keyframe), (Some(0), Some(0), Some(0)));
    }

    #[test]
    fn ids_are_written_where_they_were_read() {
        let shift = Shift { picture: 29_900, base_layer: 2, keyframe: 1 };
        for (codec, mut payload, expected) in [
            (Codec::Vp9, [0xa8, 0x80, 100, 0x00, 7, 0xaa], [0xa8, 0xf5, 0x30, 0x00, 9, 0xaa]),
            (Codec::Vp8, [0x90, 0xf0, 0x80, 100, 7, 0xa3], [0x90, 0xf0, 0xf5, 0x30, 9, 0xa4]),
            (Codec::Vp8, [0x90, 0x90, 100, 0x1f, 7, 0xaa], [0x90, 0x90, 0x30, 0x00, 7, 0xaa]),
        ] {
            PictureIds::parse(codec, &payload).unwrap().shifted(shift).write_into(&mut payload);
            assert_eq!(payload, expected);
        }
    }

    #[test]
    fn any_payload_that_parses_can_be_rewritten() {
        let mut random = fastrand::Rng::with_seed(1);
        for codec in [Codec::Vp8, Codec::Vp9].repeat(10_000) {
            let payload: Vec<u8> = (0..random.usize(..7)).map(|_| random.u8(..)).collect();
            if let Some(ids) = PictureIds::parse(codec, &payload) {
                let mut copy = payload.clone();
                ids.write_into(&mut copy);
                assert_eq!(copy, payload);
            }
        }
    }
}
