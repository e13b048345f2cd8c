//! VP8 by RFC 7741 §4.

use super::{Facts, Joiner, TARGET_SIZE, VpxDescriptor, flag, pieces};

const EXTENDED: u8 = 0x80;
const PARTITION_START: u8 = 0x10;
const PARTITION_INDEX: u8 = 0x07;

const HAS_PICTURE_ID: u8 = 0x80;

/// Takes the descriptor off a payload.
fn take_descriptor(payload: &mut &[u8]) -> Option<Facts> {
    let descriptor @ VpxDescriptor { flags, temporal_layer, .. } =
        VpxDescriptor::take_vp8(payload)?;
    let begins = flags & (PARTITION_START | PARTITION_INDEX) == PARTITION_START;
    let key = payload.first().is_some_and(|tag| tag & 1 == 0);
    Some(Facts {
        picture_id: descriptor.long_picture_id(),
        ..Facts::of_picture(begins, key, temporal_layer)
    })
}

pub(super) fn inspect(mut payload: &[u8]) -> Option<Facts> {
    take_descriptor(&mut payload)
}

pub(super) fn join(mut payload: &[u8], joiner: &mut Joiner) -> Option<()> {
    let begins = take_descriptor(&mut payload)?.begins_frame;
    (begins == joiner.frame.is_empty()).then(|| joiner.frame.extend_from_slice(payload))
}

pub(crate) fn split(frame: &[u8], picture_id: u16) -> Vec<Vec<u8>> {
    let [high, low] = (picture_id | 0x8000).to_be_bytes();
    let payloads = pieces(frame, TARGET_SIZE - 4).map(|(piece, first, _)| {
        [&[EXTENDED | flag(first, PARTITION_START), HAS_PICTURE_ID, high, low], piece].concat()
    });
    payloads.collect()
}
