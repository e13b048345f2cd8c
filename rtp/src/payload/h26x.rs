//! H.264 by RFC 6184 in non-interleaved mode, and H.265 by RFC 7798 without decoding order
//! numbers. They differ only in the size of a header and in their type numbers.

use bytes::{BufMut, Bytes, BytesMut};
use tympan_engine::Packet;

use super::{Facts, Joiner, TARGET_SIZE, flag, pieces};
use crate::bitstream::bits::take_prefixed;
use crate::bitstream::h264;
use crate::bitstream::nal::{self, Role, Syntax};

const FIRST: u8 = 0x80;
const LAST: u8 = 0x40;

/// The types of an aggregation packet and of a fragmentation unit (RFC 6184 §5.2, RFC 7798 §4.4).
fn packet_types(syntax: Syntax) -> (u8, u8) {
    match syntax {
        Syntax::H264 => (24, 28),
        Syntax::H265 => (48, 49),
    }
}

/// A NAL unit, or a fragment of one.
struct Part<'a> {
    header: &'a [u8],
    body: &'a [u8],
    first: bool,
    last: bool,
}

/// Gives each part of a payload to `visit`; `None` if either finds something wrong.
fn parse(syntax: Syntax, payload: &[u8], mut visit: impl FnMut(Part) -> Option<()>) -> Option<()> {
    let (aggregate, fragment) = packet_types(syntax);
    let header_len = syntax.header_len();
    let (header, mut rest) = payload.split_at_checked(header_len)?;
    match syntax.unit_type(header[0]) {
        kind if kind == aggregate => {
            while !rest.is_empty() {
                let unit = take_prefixed::<2>(&mut rest)?;
                if let Some((header, body)) = unit.split_at_checked(header_len) {
                    visit(Part { header, body, first: true, last: true })?;
                }
            }
            Some(())
        }
        kind if kind == fragment => {
            let (&flags, body) = rest.split_first()?;
            let header = &[syntax.retype(header[0], flags), payload[1]][..header_len];
            visit(Part { header, body, first: flags & FIRST != 0, last: flags & LAST != 0 })
        }
        // The interleaved mode's packets. Receivers are to ignore the types above them (RFC 6184 §5.4).
        25..=29 if syntax == Syntax::H264 => None,
        kind if kind > fragment => Some(()),
        _ => visit(Part { header, body: rest, first: true, last: true }),
    }
}

pub(super) fn inspect(syntax: Syntax, payload: &[u8]) -> Facts {
    let mut facts = Facts::default();
    let mut leading = true;
    let parsed = parse(syntax, payload, |part| {
        let role = syntax.role(part.header);
        let slice = matches!(role, Role::Slice | Role::KeySlice);
        // A slice header's first bit, in both standards, says that no slice came before.
        let first_slice =
            slice && part.first && part.body.first().is_some_and(|&bits| bits >= 0x80);
        if leading && part.first {
            facts.begins_frame =
                first_slice || role == Role::Delimiter || role == syntax.needed_sets()[0];
        }
        leading = false;
        facts.picture |= slice;
        facts.key_part |= role == Role::KeySlice;
        facts.key_start |= role == Role::KeySlice && first_slice;
        if syntax == Syntax::H264 && part.first {
            facts.recovery_point |= h264::is_recovery_point(part.header[0], part.body);
        }
        if first_slice && facts.first_slice_is_intra.is_none() {
            let is_intra =
                role == Role::KeySlice || syntax == Syntax::H264 && h264::is_intra_slice(part.body);
            facts.first_slice_is_intra = Some(is_intra);
        }
        facts.sets |= flag(role.is_parameter_set(), Facts::set_bit(role));
        facts.temporal_layer = temporal_layer(syntax, &part).or(facts.temporal_layer);
        Some(())
    });
    parsed.map(|()| facts).unwrap_or_default()
}

fn temporal_layer(syntax: Syntax, part: &Part) -> Option<u8> {
    const SVC_PREFIX: u8 = 14;
    match syntax {
        Syntax::H265 => (part.header[1] & 7).checked_sub(1),
        Syntax::H264 if part.first && syntax.unit_type(part.header[0]) == SVC_PREFIX => {
            part.body.get(2).map(|bits| bits >> 5)
        }
        Syntax::H264 => None,
    }
}

pub(super) fn join(syntax: Syntax, payload: &[u8], joiner: &mut Joiner) -> Option<()> {
    parse(syntax, payload, |part| {
        let frame = &mut joiner.frame;
        let start = match (joiner.open_unit, part.first) {
            (Some(start), false) => start,
            (None, true) => {
                let start = frame.len();
                frame.extend([0; 4]);
                frame.extend_from_slice(part.header);
                start
            }
            // Reading began inside something, such as an SEI, that the picture can do without.
            (None, false) if frame.is_empty() => return Some(()),
            _ => return None,
        };
        frame.extend_from_slice(part.body);
        let length = (frame.len() - start - 4) as u32;
        frame[start..start + 4].copy_from_slice(&length.to_be_bytes());
        joiner.open_unit = (!part.last).then_some(start);
        Some(())
    })
}

/// Makes payloads of NAL units: small ones together, and large ones in fragments.
pub(crate) fn split<'a>(syntax: Syntax, units: impl Iterator<Item = &'a [u8]>) -> Vec<Bytes> {
    let header_len = syntax.header_len();
    let mut units = units.filter(|unit| unit.len() >= header_len).peekable();
    let mut payloads = Vec::new();
    while let Some(unit) = units.next() {
        if unit.len() > TARGET_SIZE {
            let (header, body) = unit.split_at(header_len);
            payloads.extend(fragments(syntax, Part { header, body, first: true, last: true }));
            continue;
        }
        let mut together = vec![unit];
        let mut size = header_len + 2 + unit.len();
        while let Some(unit) = units.next_if(|unit| size + 2 + unit.len() <= TARGET_SIZE) {
            size += 2 + unit.len();
            together.push(unit);
        }
        payloads.push(if together.len() == 1 {
            Bytes::copy_from_slice(unit)
        } else {
            aggregate(syntax, &together).into()
        });
    }
    payloads
}

/// Makes payloads for an offline room, where most units need be neither cut nor copied.
pub(crate) fn split_sparingly<'a>(
    syntax: Syntax,
    frame: &Bytes,
    units: impl Iterator<Item = &'a [u8]>,
) -> Vec<Bytes> {
    let mut payloads = Vec::new();
    for unit in units {
        let can_go_whole = (syntax.header_len()..=Packet::MAX_OFFLINE_PAYLOAD)
            .contains(&unit.len())
            && syntax.unit_type(unit[0]) < packet_types(syntax).0
            && frame.as_ptr_range().contains(&unit.as_ptr());
        match can_go_whole {
            true => payloads.push(frame.slice_ref(unit)),
            false => payloads.extend(split(syntax, [unit].into_iter())),
        }
    }
    payloads
}

/// The units of a frame that are worth sending, after `sets` unless it has its own.
pub(crate) fn with_sets<'a>(
    syntax: Syntax,
    frame: &'a [u8],
    sets: impl Iterator<Item = &'a [u8]>,
) -> impl Iterator<Item = &'a [u8]> {
    let has = |&role: &Role| nal::units(frame).any(|unit| syntax.role(unit) == role);
    let complete = syntax.needed_sets().iter().all(has);
    let units = nal::units(frame).filter(move |unit| syntax.role(unit) != Role::Delimiter);
    sets.filter(move |_| !complete).chain(units)
}

/// Cuts payloads down to our size, and separates units that a sender has joined by start codes.
#[derive(Debug, Default)]
pub(crate) struct UnitCutter {
    /// Whether the sender has been seen to join units, so that any unit may be several.
    joins_units: bool,
    /// A fragmented unit, until it is whole and can be searched.
    gathered: Option<Vec<u8>>,
}

impl UnitCutter {
    /// Far beyond any real picture.
    const MAX_GATHERED: usize = 16 << 20;

    /// The payloads that take the place of this one, which may be none yet; `None` if it can stay.
    pub(crate) fn cut(&mut self, syntax: Syntax, payload: &[u8]) -> Option<Vec<Bytes>> {
        if payload.starts_with(&[0, 0, 1]) || payload.starts_with(&[0, 0, 0, 1]) {
            return Some(split(syntax, nal::split_at_start_codes(payload)));
        }
        let mut must_change = payload.len() > TARGET_SIZE || self.gathered.is_some();
        parse(syntax, payload, |part| {
            let is_joined = nal::split_at_start_code(part.body).is_some();
            self.joins_units |= is_joined;
            must_change |= is_joined || self.joins_units && !part.last;
            Some(())
        })?;
        must_change.then_some(())?;
        let mut payloads = Vec::new();
        parse(syntax, payload, |part| {
            if part.first {
                self.gathered = (part.last || self.joins_units).then(|| part.header.to_vec());
            }
            let Some(unit) = self.gathered.as_mut().filter(|it| it.len() < Self::MAX_GATHERED)
            else {
                payloads.extend(fragments(syntax, part));
                return Some(());
            };
            unit.extend_from_slice(part.body);
            if let Some(unit) = self.gathered.take_if(|_| part.last) {
                payloads.extend(split(syntax, nal::split_at_start_codes(&unit)));
            }
            Some(())
        })?;
        Some(payloads)
    }

    /// Forgets a unit that has lost a fragment.
    pub(crate) fn forget(&mut self) {
        self.gathered = None;
    }
}

/// They share one allocation.
fn fragments(syntax: Syntax, part: Part<'_>) -> impl Iterator<Item = Bytes> {
    let Part { header, body, .. } = part;
    let kind = syntax.retype(header[0], packet_types(syntax).1);
    let pieces = pieces(body, TARGET_SIZE - header.len() - 1);
    let mut all = BytesMut::with_capacity(body.len() + pieces.len() * (header.len() + 1));
    pieces.map(move |(piece, first, last)| {
        let ends = flag(first && part.first, FIRST) | flag(last && part.last, LAST);
        all.put_u8(kind);
        all.put_slice(&header[1..]);
        all.put_u8(ends | syntax.unit_type(header[0]));
        all.put_slice(piece);
        all.split().freeze()
    })
}

/// The packet's header has the highest importance, or the lowest temporal layer, of its units
/// (RFC 6184 §5.7, RFC 7798 §4.4.2).
fn aggregate(syntax: Syntax, units: &[&[u8]]) -> Vec<u8> {
    let kind = packet_types(syntax).0;
    let mut payload = match syntax {
        Syntax::H264 => vec![units.iter().fold(0, |most, unit| most.max(unit[0] & 0x60)) | kind],
        Syntax::H265 => vec![kind << 1, units.iter().fold(7, |least, unit| least.min(unit[1] & 7))],
    };
    for unit in units {
        payload.extend((unit.len() as u16).to_be_bytes());
        payload.extend_from_slice(unit);
    }
    payload
}
