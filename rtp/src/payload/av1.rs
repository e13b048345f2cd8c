//! AV1 by the Alliance for Open Media's RTP specification.

use std::mem;

use super::{Facts, Joiner, TARGET_SIZE, flag};
use crate::bitstream::av1::{
    Obu, put_leb128, record_sequence_header, take_leb128, without_layers_above,
};

const CONTINUES: u8 = 0x80;
const WILL_CONTINUE: u8 = 0x40;
const ELEMENT_COUNT: u8 = 0x30;
const NEW_SEQUENCE: u8 = 0x08;

/// Takes the `index`th element, counted from 1. The last has no length if the header counts them.
fn take_element<'a>(header: u8, index: usize, rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let size = if index == usize::from((header & ELEMENT_COUNT) >> 4) {
        rest.len()
    } else {
        take_leb128(rest)?
    };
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

/// Makes an AV1 payload fit a stream that has only the spatial layers up to `highest`. `None` if it
/// fits already, or is malformed.
///
/// A sequence header loses the operating points of higher layers, for which dav1d would wait. And
/// the payload is tied to the one before or after it, if asked, by an empty OBU fragment: without a
/// dependency descriptor, Chromium decodes no picture whose layers lie in packets that are not tied.
pub fn fit_av1_to_layer(
    payload: &[u8],
    highest: u8,
    to_previous: bool,
    to_next: bool,
) -> Option<Vec<u8>> {
    let (&header, mut rest) = payload.split_first()?;
    let (is_new, to_previous) =
        (header & NEW_SEQUENCE != 0, to_previous && header & CONTINUES == 0);
    (is_new || to_previous || to_next).then_some(())?;
    let ties = flag(to_previous, CONTINUES) | flag(to_next, WILL_CONTINUE);
    let mut fitted = vec![header & !ELEMENT_COUNT | ties];
    fitted.extend(to_previous.then_some(0));
    let mut index = 0;
    while !rest.is_empty() {
        index += 1;
        let element = take_element(header, index, &mut rest)?;
        let narrowed = (is_new && index == 1).then(|| without_layers_above(element, highest));
        let element = narrowed.as_ref().and_then(Option::as_deref).unwrap_or(element);
        put_leb128(&mut fitted, element.len());
        fitted.extend_from_slice(element);
    }
    Some(fitted)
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bitstream::format_from_config;

    /// How a keyframe of Chromium's begins in `L3T3`: a sequence header, and a frame that is cut short here.
    const KEYFRAME: [u8; 33] = [
        0x28, 0x1c, 0x08, 0x00, 0x87, 0x07, 0x23, 0x81, 0x91, 0xc0, 0x48, 0x60, 0xe4, 0x30, 0x32,
        0x18, 0x09, 0x04, 0x1c, 0x82, 0x06, 0x41, 0x01, 0x24, 0xcf, 0x7f, 0x0d, 0x80, 0x34, 0x01,
        0x34, 0x00, 0x12,
    ];

    fn joined(payloads: &[&[u8]]) -> Option<Vec<u8>> {
        let mut joiner = Joiner::default();
        payloads.iter().try_for_each(|payload| join(payload, &mut joiner))?;
        joiner.finish()
    }

    #[test]
    fn a_layer_keeps_its_own_operating_points_and_its_ties_add_nothing() {
        let upper = [0x10, 0x34, 0x08, 0x31];
        let tied = fit_av1_to_layer(&upper, 1, true, false).unwrap();
        let frames = [0, 1, 2].map(|highest| {
            joined(&[&fit_av1_to_layer(&KEYFRAME, highest, false, true).unwrap(), &tied]).unwrap()
        });
        assert_eq!(Some(&frames[2]), joined(&[&KEYFRAME, &upper]).as_ref());
        // Their count less one, and the first one's spatial layers.
        assert_eq!(frames.each_ref().map(|frame| frame[3]), [0x21, 0x53, 0x87]);
        for frame in frames {
            let format = format_from_config(tympan_engine::Codec::Av1, &frame).unwrap();
            assert_eq!((format.width, format.height), (960, 540));
        }
    }
}
