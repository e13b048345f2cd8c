//! Motion JPEG by RFC 2435, which sends a picture's scan and leaves its headers to the receiver.

use super::{Facts, Joiner, TARGET_SIZE};

const SOF0: u8 = 0xc0;
const SOI: u8 = 0xd8;
const SOS: u8 = 0xda;
const DQT: u8 = 0xdb;
const DRI: u8 = 0xdd;
/// From this type on, a packet has a restart marker header (§3.1.3).
const WITH_RESTARTS: u8 = 64;
/// From this Q on, the first packet of a picture has its quantisation tables (§3.1.4).
const WITH_TABLES: u8 = 128;

/// The quantisation tables K.1 and K.2 of ITU-T T.81, in zigzag order.
const LUMA: [u8; 64] = [
    16, 11, 12, 14, 12, 10, 16, 14, 13, 14, 18, 17, 16, 19, 24, 40, 26, 24, 22, 22, 24, 49, 35, 37,
    29, 40, 58, 51, 61, 60, 57, 51, 56, 55, 64, 72, 92, 78, 64, 68, 87, 69, 55, 56, 80, 109, 81,
    87, 95, 98, 103, 104, 103, 62, 77, 113, 121, 112, 100, 120, 92, 101, 103, 99,
];
/// All that follow are 99.
const CHROMA: [u8; 15] = [17, 18, 18, 24, 21, 24, 47, 26, 26, 47, 99, 66, 56, 66, 99];

struct Payload<'a> {
    /// The main header, and that of restart markers if there is one.
    headers: &'a [u8],
    /// Where in the picture's scan this goes on.
    offset: usize,
    tables: &'a [u8],
    scan: &'a [u8],
}

fn parse(payload: &[u8]) -> Option<Payload<'_>> {
    let &[_, high, middle, low, kind, q, ..] = payload.first_chunk::<8>()?;
    let (headers, mut scan) =
        payload.split_at_checked(if kind >= WITH_RESTARTS { 12 } else { 8 })?;
    let (offset, mut tables) = (u32::from_be_bytes([0, high, middle, low]) as usize, &[][..]);
    if offset == 0 && q >= WITH_TABLES {
        // Tables of 16 bits are not for the baseline process.
        let (&[_, 0, high, low], rest) = scan.split_first_chunk()? else { return None };
        (tables, scan) = rest.split_at_checked(u16::from_be_bytes([high, low]).into())?;
    }
    (kind % WITH_RESTARTS <= 1).then_some(Payload { headers, offset, tables, scan })
}

pub(super) fn inspect(payload: &[u8]) -> Option<Facts> {
    Some(Facts::of_picture(parse(payload)?.offset == 0, true, None))
}

pub(super) fn join(payload: &[u8], joiner: &mut Joiner) -> Option<()> {
    let payload = parse(payload)?;
    if payload.offset == 0 && joiner.frame.is_empty() {
        put_headers(&payload, &mut joiner.frame)?;
        joiner.scan_start = joiner.frame.len();
    }
    (joiner.frame.len() == joiner.scan_start + payload.offset).then_some(())?;
    joiner.frame.extend_from_slice(payload.scan);
    Some(())
}

/// §4.2. The frame header goes first, where [`size_of_frame`] finds it.
fn put_headers(Payload { headers, tables, .. }: &Payload, frame: &mut Vec<u8>) -> Option<()> {
    let &[_, _, _, _, kind, q, width, height] = headers.first_chunk()?;
    let tables = if q >= WITH_TABLES { tables.to_vec() } else { scaled_tables(q) };
    let luma = tables.get(..64)?;
    let chroma = tables.get(64..128).unwrap_or(luma);
    let [width, height] = [width, height].map(|eighths| (u16::from(eighths) * 8).to_be_bytes());
    let sampling = if kind % WITH_RESTARTS == 0 { 0x21 } else { 0x22 };

    frame.extend([0xff, SOI]);
    let mut put = |marker: u8, parts: &[&[u8]]| {
        let body = parts.concat();
        frame.extend([[0xff, marker], (2 + body.len() as u16).to_be_bytes()].concat());
        frame.extend(body);
    };
    put(SOF0, &[&[8], &height, &width, &[3, 1, sampling, 0, 2, 0x11, 1, 3, 0x11, 1]]);
    put(DQT, &[&[0], luma, &[1], chroma]);
    if let Some(interval) = headers.get(8..10) {
        put(DRI, &[interval]);
    }
    put(SOS, &[&[3, 1, 0x00, 2, 0x11, 3, 0x11, 0, 63, 0]]);
    Some(())
}

fn scaled_tables(q: u8) -> Vec<u8> {
    let q = u32::from(q.clamp(1, 99));
    let percent = if q < 50 { 5_000 / q } else { 200 - 2 * q };
    let steps = LUMA.into_iter().chain(CHROMA).chain([99; 64 - CHROMA.len()]);
    steps.map(|step| ((u32::from(step) * percent + 50) / 100).clamp(1, 255) as u8).collect()
}

/// The width and height of a frame that [`join`] has begun.
pub(crate) fn size_of_frame(frame: &[u8]) -> Option<(u32, u32)> {
    let &[0xff, SOI, 0xff, SOF0, _, _, _, h0, h1, w0, w1, ..] = frame else { return None };
    Some((u16::from_be_bytes([w0, w1]).into(), u16::from_be_bytes([h0, h1]).into()))
}

/// Smaller payloads that say the same as this one; `None` if it is malformed.
pub(crate) fn recut(payload: &[u8]) -> Option<Vec<Vec<u8>>> {
    let Payload { headers, mut offset, scan, .. } = parse(payload)?;
    let mut head = payload[..payload.len() - scan.len()].to_vec();
    let pieces =
        scan.chunks(TARGET_SIZE.checked_sub(head.len()).filter(|room| *room > 0)?).map(|piece| {
            head[1..4].copy_from_slice(&(offset as u32).to_be_bytes()[1..]);
            let cut = [&head, piece].concat();
            offset += piece.len();
            head.truncate(headers.len());
            cut
        });
    Some(pieces.collect())
}
