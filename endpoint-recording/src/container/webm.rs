//! WebM, for VP8, which players do not take in MP4. The elements are those of RFC 9559.

use std::io::{self, Read};
use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{ColourSpace, Format};

use super::{
    Fragment, Muxer, Sample, Source, Totals, USUAL_INTERVAL, damaged, pass_over, read_bytes,
};
use crate::report::degrees;

const EBML: u32 = 0x1a45_dfa3;
const DOC_TYPE: u32 = 0x4282;
const DOC_TYPE_VERSION: u32 = 0x4287;
const DOC_TYPE_READ_VERSION: u32 = 0x4285;
const SEGMENT: u32 = 0x1853_8067;
const INFO: u32 = 0x1549_a966;
const TIMESTAMP_SCALE: u32 = 0x2a_d7b1;
const MUXING_APP: u32 = 0x4d80;
const WRITING_APP: u32 = 0x5741;
const DURATION: u32 = 0x4489;
const VOID: u32 = 0xec;
const TRACKS: u32 = 0x1654_ae6b;
const TRACK_ENTRY: u32 = 0xae;
const TRACK_NUMBER: u32 = 0xd7;
const TRACK_UID: u32 = 0x73c5;
const TRACK_TYPE: u32 = 0x83;
const CODEC_ID: u32 = 0x86;
const VIDEO: u32 = 0xe0;
const PIXEL_WIDTH: u32 = 0xb0;
const PIXEL_HEIGHT: u32 = 0xba;
const DISPLAY_WIDTH: u32 = 0x54b0;
const DISPLAY_HEIGHT: u32 = 0x54ba;
const COLOUR: u32 = 0x55b0;
const MATRIX_COEFFICIENTS: u32 = 0x55b1;
const PROJECTION: u32 = 0x7670;
const POSE_YAW: u32 = 0x7673;
const POSE_ROLL: u32 = 0x7675;
const CLUSTER: u32 = 0x1f43_b675;
const TIMESTAMP: u32 = 0xe7;
const SIMPLE_BLOCK: u32 = 0xa3;

/// What each cluster begins with.
pub(super) const SIGNATURE: &[u8] = &CLUSTER.to_be_bytes();
const UNKNOWN_SIZE: u64 = (1 << 56) - 1;
const FIRST_TRACK: u8 = 0x81;
const KEYFRAME: u8 = 0x80;

pub(super) struct Webm(pub(super) Format);

/// An element's id, and its size in `width` bytes.
fn head(id: u32, size: u64, width: usize) -> Vec<u8> {
    let size = (size | 1 << (7 * width)).to_be_bytes();
    [&id.to_be_bytes()[id.leading_zeros() as usize / 8..], &size[8 - width..]].concat()
}

fn element(id: u32, body: &[u8]) -> Vec<u8> {
    let size = body.len() as u64;
    // A size of all ones would mean that it is unknown.
    let width = (1..8).find(|width| size < (1 << (7 * width)) - 1).unwrap_or(8);
    [&head(id, size, width), body].concat()
}

fn parent(id: u32, children: &[Vec<u8>]) -> Vec<u8> {
    element(id, &children.concat())
}

fn number(id: u32, value: u64) -> Vec<u8> {
    element(id, &value.to_be_bytes()[(value.leading_zeros() as usize / 8).min(7)..])
}

fn millis(time: Duration) -> u64 {
    (time.as_micros() as u64 + 500) / 1_000
}

impl Webm {
    fn tracks(&self) -> Vec<u8> {
        let Format { width, height, rotation, mirrored, pixel_aspect, colour, .. } = self.0;
        let mut video =
            vec![number(PIXEL_WIDTH, width.into()), number(PIXEL_HEIGHT, height.into())];
        if !self.0.has_square_pixels() {
            let shown = (f64::from(width) * pixel_aspect.as_f64()).round() as u64;
            video.extend([number(DISPLAY_WIDTH, shown), number(DISPLAY_HEIGHT, height.into())]);
        }
        let matrix = colour.or(ColourSpace::bt601()).matrix;
        video.push(element(COLOUR, &number(MATRIX_COEFFICIENTS, matrix.into())));
        let clockwise = degrees(rotation);
        if clockwise > 0 || mirrored {
            let roll = if clockwise < 180 { 0.0 } else { 360.0 } - f64::from(clockwise);
            let pose = [(POSE_YAW, if mirrored { 180.0 } else { 0.0 }), (POSE_ROLL, roll)];
            video.push(parent(
                PROJECTION,
                &pose.map(|(id, angle)| element(id, &f64::to_be_bytes(angle))),
            ));
        }
        let entry = [
            number(TRACK_NUMBER, 1),
            number(TRACK_UID, 1),
            number(TRACK_TYPE, 1),
            element(CODEC_ID, b"V_VP8"),
            parent(VIDEO, &video),
        ];
        element(TRACKS, &parent(TRACK_ENTRY, &entry))
    }
}

impl Muxer for Webm {
    fn extension(&self) -> &'static str {
        "webm"
    }

    fn header(&self, totals: Option<Totals>) -> Bytes {
        let versions = [number(DOC_TYPE_VERSION, 4), number(DOC_TYPE_READ_VERSION, 2)];
        let ebml = parent(EBML, &[element(DOC_TYPE, b"webm"), versions.concat()]);
        let duration = match totals {
            Some(totals) => element(DURATION, &(millis(totals.duration) as f64).to_be_bytes()),
            None => element(VOID, &[0; 9]),
        };
        let apps = [MUXING_APP, WRITING_APP].map(|id| element(id, b"Tympan"));
        let info = parent(INFO, &[number(TIMESTAMP_SCALE, 1_000_000), apps.concat(), duration]);
        let before = (ebml.len() + head(SEGMENT, 0, 8).len()) as u64;
        let size = totals.map_or(UNKNOWN_SIZE, |totals| totals.bytes - before);
        [ebml, head(SEGMENT, size, 8), info, self.tracks()].concat().into()
    }

    fn fragment(&mut self, fragment: &Fragment) -> io::Result<Bytes> {
        // VP8 shows its frames as they are decoded, and those times always rise.
        let start = fragment.samples.first().map_or(0, |first| millis(first.decoded));
        let mut children = vec![number(TIMESTAMP, start)];
        for sample in &fragment.samples {
            let time = i16::try_from(millis(sample.decoded) - start).map_err(io::Error::other)?;
            let ([high, low], flags) = (time.to_be_bytes(), u8::from(sample.keyframe) * KEYFRAME);
            let block = [&[FIRST_TRACK, high, low, flags], &sample.data[..]].concat();
            children.push(element(SIMPLE_BLOCK, &block));
        }
        Ok(parent(CLUSTER, &children).into())
    }
}

/// A number of variable length, and the bit in it that marks that length.
fn read_number(source: &mut impl Read) -> io::Result<(u64, u64)> {
    let (mut first, mut bytes) = ([0], [0; 8]);
    source.read_exact(&mut first)?;
    let start = first[0].checked_ilog2().ok_or_else(damaged)? as usize;
    bytes[start] = first[0];
    source.read_exact(&mut bytes[start + 1..])?;
    Ok((u64::from_be_bytes(bytes), 1 << (7 * (8 - start))))
}

fn read_head(source: &mut impl Read) -> io::Result<(u32, u64)> {
    let ((id, _), (size, marker)) = (read_number(source)?, read_number(source)?);
    Ok((id.try_into().map_err(|_| damaged())?, size ^ marker))
}

/// The size of the next element, which must have this id.
fn enter(source: &mut Source, id: u32) -> io::Result<u64> {
    let (found, size) = read_head(source)?;
    if found == id { Ok(size) } else { Err(damaged()) }
}

pub(super) fn read_header(source: &mut Source) -> io::Result<()> {
    [EBML, SEGMENT, INFO, TRACKS].into_iter().try_for_each(|id| {
        let size = enter(source, id)?;
        if id == SEGMENT { Ok(()) } else { pass_over(source, size) }
    })
}

pub(super) fn read_cluster(source: &mut Source) -> io::Result<Fragment> {
    let size = enter(source, CLUSTER)?;
    split(&read_bytes(source, size)?).ok_or_else(damaged)
}

/// Passes over a cluster. Gives the time of its first sample, and whether that is a keyframe.
pub(super) fn skim(source: &mut Source) -> io::Result<(Duration, bool)> {
    let size = enter(source, CLUSTER)?;
    let after = source.limit().checked_sub(size).ok_or_else(damaged)?;
    let width = enter(source, TIMESTAMP)?.min(8);
    let millis = big_endian(&read_bytes(source, width)?);
    enter(source, SIMPLE_BLOCK)?;
    let [FIRST_TRACK, 0, 0, flags] = read_bytes(source, 4)?[..] else { return Err(damaged()) };
    pass_over(source, source.limit().checked_sub(after).ok_or_else(damaged)?)?;
    Ok((Duration::from_millis(millis), flags & KEYFRAME != 0))
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

fn split(cluster: &Bytes) -> Option<Fragment> {
    let (mut rest, mut start, mut samples) = (&cluster[..], 0, Vec::new());
    while !rest.is_empty() {
        let (id, size) = read_head(&mut rest).ok()?;
        match (id, rest.split_off(..usize::try_from(size).ok()?)?) {
            (TIMESTAMP, bytes @ [_, ..]) if bytes.len() <= 5 => start = big_endian(bytes),
            (SIMPLE_BLOCK, &[FIRST_TRACK, high, low, flags, ref data @ ..]) => {
                let millis = start.checked_add_signed(i16::from_be_bytes([high, low]).into())?;
                let (time, keyframe) = (Duration::from_millis(millis), flags & KEYFRAME != 0);
                let data = cluster.slice_ref(data);
                samples.push(Sample { data, decoded: time, shown: time, keyframe });
            }
            _ => return None,
        }
    }
    Some(Fragment { end: samples.last()?.shown + USUAL_INTERVAL, samples })
}
