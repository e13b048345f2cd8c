//! Writes the boxes of a chunk.

use bytes::Bytes;
use mp4_atom::{Encode, Mfhd, Moof, Tfdt, Tfhd, Traf, Trun, TrunEntry};

use crate::Format;

const SYNC_SAMPLE: u32 = 0x0200_0000;
const DEPENDENT_SAMPLE: u32 = 0x0101_0000;
const BOX_HEADER: usize = 8;

/// Samples of one track that follow each other without a hole. Times are in the track's ticks.
#[derive(Debug)]
pub(crate) struct Run {
    pub(crate) track_number: u32,
    pub(crate) format: Format,
    pub(crate) decode_time: u64,
    pub(crate) entries: Vec<Entry>,
}

#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) data: Bytes,
    pub(crate) duration: u32,
    pub(crate) composition_offset: i64,
    pub(crate) sync: bool,
}

/// Appends a `moof` and its `mdat` to `out`, and returns where in `out` the first video sample
/// ends. This is the one copy that payloads undergo.
pub(crate) fn write(sequence_number: u32, runs: &[Run], out: &mut Vec<u8>) -> Option<usize> {
    let mut moof = Moof { mfhd: Mfhd { sequence_number }, traf: runs.iter().map(traf).collect() };
    let encode = |moof: &Moof, out: &mut Vec<u8>| {
        moof.encode(out).expect("sizes and times were bounded when the samples came in");
    };

    // Data offsets count from the start of the `moof`, so its size must be known first.
    let start = out.len();
    encode(&moof, out);
    let moof_size = out.len() - start;
    out.truncate(start);

    let mut size = moof_size + BOX_HEADER;
    for trun in moof.traf.iter_mut().flat_map(|traf| &mut traf.trun) {
        trun.data_offset = Some(size as i32);
        size += trun.samples.iter().filter_map(|entry| entry.size).sum::<u32>() as usize;
    }
    out.reserve_exact(size);
    encode(&moof, out);
    out.extend_from_slice(&((size - moof_size) as u32).to_be_bytes());
    out.extend_from_slice(b"mdat");
    let mut first_video_end = None;
    for Run { format, entries, .. } in runs {
        for entry in entries {
            format.stored_parts(&entry.data).for_each(|part| out.extend_from_slice(part));
            first_video_end = first_video_end.or(format.is_video().then_some(out.len()));
        }
    }
    first_video_end
}

/// What all samples of the run have in common is written once.
fn traf(run: &Run) -> Traf {
    let common_duration = common(run.entries.iter().map(|entry| entry.duration));
    let common_flags = common(run.entries.iter().map(flags));
    let has_offsets = run.entries.iter().any(|entry| entry.composition_offset != 0);
    let samples = run.entries.iter().map(|entry| TrunEntry {
        duration: common_duration.is_none().then_some(entry.duration),
        size: Some(run.format.stored_parts(&entry.data).map(<[u8]>::len).sum::<usize>() as u32),
        flags: common_flags.is_none().then(|| flags(entry)),
        cts: has_offsets.then_some(entry.composition_offset),
    });
    Traf {
        tfhd: Tfhd {
            track_id: run.track_number,
            default_sample_duration: common_duration,
            default_sample_flags: common_flags,
            default_base_is_moof: true,
            ..Default::default()
        },
        tfdt: Some(Tfdt { base_media_decode_time: run.decode_time }),
        trun: vec![Trun { data_offset: Some(0), samples: samples.collect::<Vec<_>>().into() }],
        ..Default::default()
    }
}

fn flags(entry: &Entry) -> u32 {
    if entry.sync { SYNC_SAMPLE } else { DEPENDENT_SAMPLE }
}

fn common(mut values: impl Iterator<Item = u32>) -> Option<u32> {
    values.next().filter(|&first| values.all(|value| value == first))
}
