//! Fragmented MP4.

use std::io;
use std::time::Duration;

use bytes::{Buf, Bytes};
use mp4_atom::{Atom, Mdhd, Tfdt, Tfhd, Trun};
use tympan_cmaf::{Fragmenter, Time};
use tympan_engine::Format;

use super::{Fragment, Muxer, Sample, Source, Totals, damaged, duration_of, pass_over, read_bytes};

/// What each fragment has after its first four bytes.
pub(super) const SIGNATURE: &[u8] = b"moof\0\0\0\x10mfhd";
const BOX_HEADER: u64 = 8;
const NOT_A_SYNC_SAMPLE: u32 = 0x0001_0000;

pub(super) fn fragmenter(format: &Format) -> Result<Fragmenter, String> {
    tympan_cmaf::Format::try_from(format).map(Fragmenter::new).map_err(|error| error.to_string())
}

impl Muxer for Fragmenter {
    fn extension(&self) -> &'static str {
        "mp4"
    }

    fn header(&self, _: Option<Totals>) -> Bytes {
        self.header()
    }

    fn fragment(&mut self, fragment: &Fragment) -> io::Result<Bytes> {
        let time = |since: Duration| Time::from_nanos(since.as_nanos() as i64);
        let samples = fragment.samples.iter().map(|sample| {
            tympan_cmaf::Sample::new(sample.data.clone(), time(sample.shown))
                .with_decode_time(time(sample.decoded))
                .with_keyframe(sample.keyframe)
        });
        self.fragment(&samples.collect::<Vec<_>>(), time(fragment.end)).map_err(io::Error::other)
    }
}

/// The size of the next box's body. It must be of this kind.
fn enter_box(source: &mut Source, kind: &[u8; 4]) -> io::Result<u64> {
    let mut header = read_bytes(source, BOX_HEADER)?;
    let size = u64::from(header.get_u32()).checked_sub(BOX_HEADER);
    size.filter(|_| header == kind[..]).ok_or_else(damaged)
}

fn read_box(source: &mut Source, kind: &[u8; 4]) -> io::Result<Bytes> {
    let size = enter_box(source, kind)?;
    read_bytes(source, size)
}

/// Decodes the first `A` below these `parents` in a box's body. No other box is decoded, since
/// some that we never write make the decoder allocate whatever they claim.
fn find<A: Atom>(body: &[u8], parents: &[&[u8; 4]]) -> Option<A> {
    let parent = parents.iter().try_fold(body, |body, kind| child(body, kind))?;
    A::decode_body(&mut child(parent, &A::KIND.into())?).ok()
}

fn child<'a>(mut boxes: &'a [u8], kind: &[u8; 4]) -> Option<&'a [u8]> {
    loop {
        let size = u32::from_be_bytes(*boxes.first_chunk()?);
        let (header, body) = boxes.split_off(..size as usize)?.split_first_chunk::<8>()?;
        if header.ends_with(kind) {
            return Some(body);
        }
    }
}

pub(super) fn read_timescale(source: &mut Source) -> io::Result<u32> {
    read_box(source, b"ftyp")?;
    let mdhd = find::<Mdhd>(&read_box(source, b"moov")?, &[b"trak", b"mdia"]);
    mdhd.map(|mdhd| mdhd.timescale).ok_or_else(damaged)
}

pub(super) fn read_fragment(source: &mut Source, timescale: u32) -> io::Result<Fragment> {
    let moof = read_box(source, b"moof")?;
    split(&moof, read_box(source, b"mdat")?, timescale).ok_or_else(damaged)
}

/// Passes over a fragment. Gives the time of its first sample, and whether that is a keyframe.
pub(super) fn skim(source: &mut Source, timescale: u32) -> io::Result<(Duration, bool)> {
    let moof = read_box(source, b"moof")?;
    let size = enter_box(source, b"mdat")?;
    pass_over(source, size)?;
    let first = || {
        let (tfhd, trun) = (find::<Tfhd>(&moof, &[b"traf"])?, find::<Trun>(&moof, &[b"traf"])?);
        let ticks = find::<Tfdt>(&moof, &[b"traf"])?.base_media_decode_time;
        let flags = trun.samples.iter().next()?.flags.or(tfhd.default_sample_flags)?;
        Some((duration_of(ticks, timescale), flags & NOT_A_SYNC_SAMPLE == 0))
    };
    first().ok_or_else(damaged)
}

fn split(moof: &[u8], mut data: Bytes, timescale: u32) -> Option<Fragment> {
    let (tfhd, trun) = (find::<Tfhd>(moof, &[b"traf"])?, find::<Trun>(moof, &[b"traf"])?);
    let mut ticks = find::<Tfdt>(moof, &[b"traf"])?.base_media_decode_time;
    let mut samples = Vec::new();
    for entry in trun.samples.iter() {
        let size = usize::try_from(entry.size?).ok().filter(|size| *size <= data.len())?;
        samples.push(Sample {
            data: data.split_to(size),
            decoded: duration_of(ticks, timescale),
            shown: duration_of(ticks.checked_add_signed(entry.cts.unwrap_or(0))?, timescale),
            keyframe: entry.flags.or(tfhd.default_sample_flags)? & NOT_A_SYNC_SAMPLE == 0,
        });
        ticks = ticks.checked_add(entry.duration.or(tfhd.default_sample_duration)?.into())?;
    }
    Some(Fragment { samples, end: duration_of(ticks, timescale) })
}
