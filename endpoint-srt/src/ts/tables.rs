//! The tables that say which streams there are: PAT and PMT (§2.4.4).

use bytes::{Buf, BufMut};
use crc::{CRC_32_MPEG_2, Crc};
use tympan_engine::{Codec, Kind};

const PAT: u8 = 0;
const PMT: u8 = 2;
static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_MPEG_2);

/// Stream types (table 2-34).
const PRIVATE: u8 = 0x06;
const ADTS: u8 = 0x0f;
const H264: u8 = 0x1b;
const H265: u8 = 0x24;

/// A stream of audio or video in a PMT.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Listed {
    pub(super) pid: u16,
    pub(super) kind: Kind,
    /// Or the name of one that rooms do not carry.
    pub(super) codec: Result<Codec, &'static str>,
    /// Of Opus.
    pub(super) channels: u8,
}

/// Gathers a section from the payloads of one PID.
#[derive(Default)]
pub(super) struct Section(Option<Vec<u8>>);

impl Section {
    /// The table id and the body of a section that this payload completes.
    pub(super) fn push(&mut self, mut payload: &[u8], is_start: bool) -> Option<(u8, Vec<u8>)> {
        if is_start {
            let pointer = payload.try_get_u8().ok()?;
            (payload, self.0) = (payload.get(pointer.into()..)?, Some(Vec::new()));
        }
        let so_far = self.0.as_mut()?;
        so_far.extend(payload);
        let &[table, high, low] = so_far.first_chunk()?;
        let length = 3 + usize::from(u16::from_be_bytes([high, low]) & 0xfff);
        let whole = self.0.take_if(|it| it.len() >= length)?;
        let body = whole.get(8..length.checked_sub(4)?)?;
        (CRC.checksum(&whole[..length]) == 0).then(|| (table, body.into()))
    }
}

/// The PID of the first programme's PMT.
pub(super) fn read_pat((table, body): (u8, Vec<u8>)) -> Option<u16> {
    let mut programmes =
        body.as_chunks::<4>().0.iter().filter(|it| table == PAT && it[..2] != [0, 0]);
    programmes.next().map(|it| u16::from_be_bytes([it[2], it[3]]) & 0x1fff)
}

pub(super) fn read_pmt((table, body): (u8, Vec<u8>)) -> Option<Vec<Listed>> {
    let mut rest = body.get(2..).filter(|_| table == PMT)?;
    descriptors(&mut rest)?;
    let mut streams = Vec::new();
    while let (Ok(stream_type), Ok(pid)) = (rest.try_get_u8(), rest.try_get_u16()) {
        let descriptors = descriptors(&mut rest)?;
        let find = |tag: u8, start: &[u8]| {
            descriptors.iter().find_map(|it| it.1.strip_prefix(start).filter(|_| it.0 == tag))
        };
        let (kind, codec) = match stream_type {
            H264 => (Kind::Video, Ok(Codec::H264)),
            H265 => (Kind::Video, Ok(Codec::H265)),
            0x01 | 0x02 => (Kind::Video, Err("MPEG-2")),
            0x10 => (Kind::Video, Err("MPEG-4 part 2")),
            0x33 => (Kind::Video, Err("H.266")),
            PRIVATE if find(0x05, b"AV01").is_some() => (Kind::Video, Err("AV1")),
            ADTS => (Kind::Audio, Ok(Codec::Aac)),
            PRIVATE if find(0x05, b"Opus").is_some() => (Kind::Audio, Ok(Codec::Opus)),
            0x03 | 0x04 => (Kind::Audio, Err("MP2 or MP3")),
            0x11 => (Kind::Audio, Err("AAC in LATM")),
            0x81 | 0x87 => (Kind::Audio, Err("AC-3")),
            PRIVATE if find(0x6a, b"").or(find(0x7a, b"")).is_some() => (Kind::Audio, Err("AC-3")),
            // Data, such as teletext or splice marks.
            _ => continue,
        };
        let channels =
            find(0x7f, &[0x80]).and_then(<[u8]>::first).copied().filter(|it| *it > 0).unwrap_or(2);
        let codec = if channels > 2 { Err("Opus of over two channels") } else { codec };
        streams.push(Listed { pid: pid & 0x1fff, kind, codec, channels });
    }
    Some(streams)
}

/// Takes a loop of descriptors, each as its tag and its content.
fn descriptors<'a>(data: &mut &'a [u8]) -> Option<Vec<(u8, &'a [u8])>> {
    let length = data.try_get_u16().ok()? & 0xfff;
    let mut rest = data.split_off(..length.into())?;
    let next = || {
        let (tag, length) = (rest.try_get_u8().ok()?, rest.try_get_u8().ok()?);
        Some((tag, rest.split_off(..length.into())?))
    };
    Some(std::iter::from_fn(next).collect())
}

pub(super) fn write_pat(pmt_pid: u16) -> Vec<u8> {
    write_section(PAT, 0, &[[0, 1], (0xe000 | pmt_pid).to_be_bytes()].concat())
}

pub(super) fn write_pmt(
    version: u8,
    pcr_pid: u16,
    streams: impl Iterator<Item = (u16, Codec)>,
) -> Vec<u8> {
    let mut body = [0xe000 | pcr_pid, 0xf000].map(u16::to_be_bytes).concat();
    for (pid, codec) in streams {
        body.put_u8(match codec {
            Codec::H264 => H264,
            Codec::H265 => H265,
            _ => ADTS,
        });
        body.extend([0xe000 | pid, 0xf000].into_iter().flat_map(u16::to_be_bytes));
    }
    write_section(PMT, version, &body)
}

/// With the pointer field before it. The stream and its programme both have the number 1.
fn write_section(table: u8, version: u8, body: &[u8]) -> Vec<u8> {
    let [high, low] = (0xb000 | (body.len() as u16 + 9)).to_be_bytes();
    let mut section = [&[0, table, high, low, 0, 1, 0xc1 | version << 1, 0, 0], body].concat();
    section.put_u32(CRC.checksum(&section[1..]));
    section
}
