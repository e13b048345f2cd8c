//! VP9 by RFC 9628 §4.

use super::{Facts, Joiner, TARGET_SIZE, VpxDescriptor, flag, pieces};
use crate::bitstream::vpx::is_vp9_keyframe;

const HAS_PICTURE_ID: u8 = 0x80;
const PREDICTED: u8 = 0x40;
const FLEXIBLE: u8 = 0x10;
const BEGINS: u8 = 0x08;
const ENDS: u8 = 0x04;
const HAS_STRUCTURE: u8 = 0x02;

const HAS_SIZES: u8 = 0x10;
const HAS_GROUP: u8 = 0x08;

/// A superframe's index counts its frames in three bits.
const MAX_LAYERS: usize = 8;

/// Takes the descriptor off a payload, and gives its flags too.
fn take_descriptor(payload: &mut &[u8]) -> Option<(u8, Facts)> {
    let descriptor @ VpxDescriptor { flags, .. } = take_up_to_structure(payload)?;
    if flags & HAS_STRUCTURE != 0 {
        skip_structure(payload)?;
    }
    let begins = flags & BEGINS != 0 && descriptor.spatial_layer == 0;
    // FFmpeg marks no frame as predicted, so the frame's own header decides.
    let key = begins && is_vp9_keyframe(payload);
    let facts = Facts::of_picture(begins, key, descriptor.temporal_layer);
    Some((flags, Facts { picture_id: descriptor.long_picture_id(), ..facts }))
}

fn take_up_to_structure(payload: &mut &[u8]) -> Option<VpxDescriptor> {
    let descriptor = VpxDescriptor::take_vp9(payload)?;
    if descriptor.flags & FLEXIBLE != 0 && descriptor.flags & PREDICTED != 0 {
        while payload.split_off_first()? & 1 != 0 {} // references, each saying if another follows
    }
    Some(descriptor)
}

impl VpxDescriptor {
    /// The spatial layers that are sent from now on, each with its size if that is given, when a
    /// VP9 payload has a scalability structure (RFC 9628 §4.2.1).
    pub fn vp9_layers(mut payload: &[u8]) -> Option<Vec<Option<(u32, u32)>>> {
        take_up_to_structure(&mut payload).filter(|it| it.flags & HAS_STRUCTURE != 0)?;
        let flags = *payload.split_off_first()?;
        let (sizes, _) = payload.as_chunks();
        let size = |layer: usize| {
            let [w0, w1, h0, h1] = *sizes.get(layer).filter(|_| flags & HAS_SIZES != 0)?;
            Some((u16::from_be_bytes([w0, w1]).into(), u16::from_be_bytes([h0, h1]).into()))
        };
        Some((0..=usize::from(flags >> 5)).map(size).collect())
    }
}

fn skip_structure(payload: &mut &[u8]) -> Option<()> {
    let flags = *payload.split_off_first()?;
    if flags & HAS_SIZES != 0 {
        payload.split_off(..4 * usize::from((flags >> 5) + 1))?;
    }
    if flags & HAS_GROUP != 0 {
        for _ in 0..*payload.split_off_first()? {
            let references = payload.split_off_first()? >> 2 & 3;
            payload.split_off(..usize::from(references))?;
        }
    }
    Some(())
}

pub(super) fn inspect(mut payload: &[u8]) -> Option<Facts> {
    take_descriptor(&mut payload).map(|(_, facts)| facts)
}

pub(super) fn join(mut payload: &[u8], joiner: &mut Joiner) -> Option<()> {
    let (flags, _) = take_descriptor(&mut payload)?;
    let between_layers = joiner.frame.len() == joiner.layer_ends.last().copied().unwrap_or(0);
    if (flags & BEGINS != 0) != between_layers || joiner.layer_ends.len() == MAX_LAYERS {
        return None;
    }
    joiner.frame.extend_from_slice(payload);
    if flags & ENDS != 0 {
        joiner.layer_ends.push(joiner.frame.len());
    }
    Some(())
}

/// Without layer indices, a receiver takes each picture to depend on the one before it.
pub(crate) fn split(frame: &[u8], picture_id: u16, (width, height): (u32, u32)) -> Vec<Vec<u8>> {
    let key = is_vp9_keyframe(frame);
    let payloads = pieces(frame, TARGET_SIZE - 8).map(|(piece, first, last)| {
        let mut payload =
            vec![HAS_PICTURE_ID | flag(!key, PREDICTED) | flag(first, BEGINS) | flag(last, ENDS)];
        payload.extend((picture_id | 0x8000).to_be_bytes());
        if key && first && width > 0 {
            payload[0] |= HAS_STRUCTURE;
            payload.push(HAS_SIZES);
            payload
                .extend([width, height].into_iter().flat_map(|size| (size as u16).to_be_bytes()));
        }
        payload.extend_from_slice(piece);
        payload
    });
    payloads.collect()
}
