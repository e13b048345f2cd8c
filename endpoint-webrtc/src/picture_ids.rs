//! The frame counters inside VP8 and VP9 payloads, which a decoder expects to run on unbroken.

use std::sync::Arc;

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

    /// A copy of the VP9 `payload` that these ids were parsed from and then shifted.
    pub(crate) fn write_into_vp9(self, payload: &[u8]) -> Arc<[u8]> {
        let mut copy = Arc::<[u8]>::from(payload);
        let bytes = Arc::make_mut(&mut copy);
        let after_picture = match self.picture {
            Some(id) if self.long_picture => {
                bytes[1..3].copy_from_slice(&(id | 0x8000).to_be_bytes());
                3
            }
            Some(id) => {
                bytes[1] = id as u8;
                2
            }
            None => 1,
        };
        if let Some(id) = self.base_layer {
            bytes[after_picture + 1] = id;
        }
        copy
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
    fn vp9_ids_are_written_where_they_were_read() {
        let payload = [0xa8, 0x80, 100, 0x00, 7, 0xaa];
        let ids = PictureIds::parse(Codec::Vp9, &payload).unwrap();
        let shifted = ids.shifted(Shift { picture: 29_900, base_layer: 2, keyframe: 0 });
        assert_eq!(*shifted.write_into_vp9(&payload), [0xa8, 0xf5, 0x30, 0x00, 9, 0xaa]);
    }

    #[test]
    fn any_payload_that_parses_can_be_rewritten() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let payload: Vec<u8> = (0..random.usize(..7)).map(|_| random.u8(..)).collect();
            if let Some(ids) = PictureIds::parse(Codec::Vp9, &payload) {
                assert_eq!(*ids.write_into_vp9(&payload), *payload);
            }
        }
    }
}
