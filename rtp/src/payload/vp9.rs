//! VP9 by RFC 9628.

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
    let descriptor @ VpxDescriptor { flags, .. } = VpxDescriptor::take_vp9(payload)?;
    if flags & FLEXIBLE != 0 && flags & PREDICTED != 0 {
        while payload.split_off_first()? & 1 != 0 {} // references, each saying if another follows
    }
    if flags & HAS_STRUCTURE != 0 {
        skip_structure(payload)?;
    }
    let begins = flags & BEGINS != 0 && descriptor.spatial_layer == 0;
    // FFmpeg marks no frame as predicted, so the frame's own header decides.
    let key = begins && is_vp9_keyframe(payload);
    let facts = Facts::of_picture(begins, key, descriptor.temporal_layer);
    Some((flags, Facts { picture_id: descriptor.long_picture_id(), ..facts }))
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

/// Makes one superframe of a picture's spatial layers, by the VP9 specification's annex B.
pub(super) fn put_superframe_index(frame: &mut Vec<u8>, layer_ends: &[usize]) {
    const FOUR_BYTE_SIZES: u8 = 0xd8;
    if layer_ends.len() > 1 {
        let marker = FOUR_BYTE_SIZES | (layer_ends.len() - 1) as u8;
        frame.push(marker);
        let mut start = 0;
        for &end in layer_ends {
            frame.extend(((end - start) as u32).to_le_bytes());
            start = end;
        }
        frame.push(marker);
    }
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
