//! AV1 by the Alliance for Open Media's RTP specification.

use std::mem;

use super::{Facts, Joiner, TARGET_SIZE, flag};
use crate::bitstream::av1::{Obu, put_leb128, record_sequence_header, take_leb128};

const CONTINUES: u8 = 0x80;
const WILL_CONTINUE: u8 = 0x40;
const NEW_SEQUENCE: u8 = 0x08;

/// Takes the `index`th element, counted from 1. The last has no length if the header counts them.
fn take_element<'a>(header: u8, index: usize, rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let size = if index == usize::from(header >> 4 & 3) { rest.len() } else { take_leb128(rest)? };
    rest.split_off(..size)
}

pub(super) fn inspect(payload: &[u8]) -> Option<Facts> {
    let (&header, mut rest) = payload.split_first()?;
    let mut element = take_element(header, 1, &mut rest)?;
    let begins = header & CONTINUES == 0;
    let layer = Obu::take(&mut element).filter(|_| begins).and_then(Obu::temporal_layer);
    Some(Facts::of_picture(begins, header & NEW_SEQUENCE != 0, layer))
}

pub(super) fn join(payload: &[u8], joiner: &mut Joiner) -> Option<()> {
    let (&header, mut rest) = payload.split_first()?;
    if (header & CONTINUES != 0) != joiner.open_unit.is_some() {
        return None;
    }
    let mut index = 0;
    while !rest.is_empty() {
        index += 1;
        let start = *joiner.open_unit.get_or_insert(joiner.frame.len());
        joiner.frame.extend_from_slice(take_element(header, index, &mut rest)?);
        if rest.is_empty() && header & WILL_CONTINUE != 0 {
            break;
        }
        joiner.open_unit = None;
        let whole = joiner.frame.split_off(start);
        let mut whole = whole.as_slice();
        while !whole.is_empty() {
            let obu = Obu::take(&mut whole)?;
            if obu.is_carried() {
                obu.put_sized(&mut joiner.frame);
            }
        }
    }
    Some(())
}

/// `None` if the frame is not made of OBUs. A keyframe without a sequence header gets `config`'s.
pub(crate) fn split(mut frame: &[u8], keyframe: bool, config: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut obus = Vec::new();
    while !frame.is_empty() {
        obus.extend(Some(Obu::take(&mut frame)?).filter(|obu| obu.is_carried()));
    }
    if keyframe && !obus.iter().any(|obu| obu.is_sequence_header()) {
        obus.splice(..0, record_sequence_header(config));
    }

    let mut payloads = Vec::new();
    let mut payload = vec![flag(keyframe, NEW_SEQUENCE)];
    for obu in obus {
        let obu = obu.to_unsized();
        let mut rest = obu.as_slice();
        // Chromium takes a packet that ends between OBUs for the end of a frame. So an OBU begins
        // in the packet at hand even if that is full, unless a run of tiny ones has overfilled it.
        if payload.len() > TARGET_SIZE + 16 {
            payloads.push(mem::replace(&mut payload, vec![0]));
        }
        loop {
            let room = TARGET_SIZE.saturating_sub(payload.len() + 2).max(1);
            let (piece, later) = rest.split_at(room.min(rest.len()));
            put_leb128(&mut payload, piece.len());
            payload.extend_from_slice(piece);
            if later.is_empty() {
                break;
            }
            payload[0] |= WILL_CONTINUE;
            payloads.push(mem::replace(&mut payload, vec![CONTINUES]));
            rest = later;
        }
    }
    payloads.extend(Some(payload).filter(|payload| payload.len() > 1));
    Some(payloads)
}
