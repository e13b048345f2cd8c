//! The tables by which a player finds, times and seeks the samples (ISO/IEC 14496-12, 8.6 to 8.9).

use std::ops::Range;

use mp4_atom::{
    AnySampleGroupEntry, Co64, Ctts, CttsEntry, Edts, Elst, ElstEntry, FixedPoint, FourCC, Sbgp,
    SbgpEntry, Sgpd, SgpdEntry, Stbl, Stco, StscEntry, Stss, StszSamples, SttsEntry, Trak,
};
use tympan_engine::{Codec, Kind, RoomTime};

use super::spool::{Sample, Spool};

/// The ticks a second of the file as a whole, in which the times of pictures are exact.
pub(super) const MOVIE_RATE: u32 = 90_000;
const ROLL: FourCC = FourCC::new(b"roll");

/// Samples of one track that lie together in the file.
pub(super) struct Chunk {
    pub(super) track: usize,
    pub(super) time: RoomTime,
    pub(super) samples: u32,
    pub(super) bytes: u64,
}

/// The times of the room in which a track plays; `None` if it has nothing after time zero.
pub(super) fn span(spool: &Spool) -> Option<Range<RoomTime>> {
    let shown = || spool.timed().map(|(ticks, sample)| ticks + i64::from(sample.delay));
    let end = shown().max()? + i64::from(spool.samples.last()?.duration);
    let [start, end] = [shown().min()?, end].map(|it| spool.origin.add_ticks(it, spool.rate()));
    Some(start.max(RoomTime::ZERO)..end).filter(|span| !span.is_empty())
}

/// The whole description of a track, whose chunks lie at these offsets in the file.
pub(super) fn trak(spool: &Spool, number: u32, chunks: &[(&Chunk, u64)]) -> Trak {
    let (mut trak, samples) = (spool.trak.clone(), &spool.samples[..]);
    let edits = edits(spool);
    trak.tkhd.track_id = number;
    trak.tkhd.duration = edits.iter().map(|edit| edit.segment_duration).sum();
    trak.edts = Some(Edts { elst: Some(Elst { entries: edits }) });
    trak.mdia.mdhd.duration = samples.iter().map(|sample| u64::from(sample.duration)).sum();

    let tables = &mut trak.mdia.minf.stbl;
    tables.stts.entries = runs(samples, |sample| sample.duration)
        .map(|(sample_count, sample_delta)| SttsEntry { sample_count, sample_delta })
        .collect();
    let delays = runs(samples, |sample| sample.delay)
        .map(|(sample_count, delay)| CttsEntry { sample_count, sample_offset: delay.into() });
    tables.ctts = samples.iter().any(|it| it.delay > 0).then(|| Ctts { entries: delays.collect() });
    tables.stsz.samples =
        StszSamples::Different { sizes: samples.iter().map(|it| it.size).collect() };
    if spool.format.kind() == Kind::Video {
        let keyframes = (1..).zip(samples).filter(|(_, sample)| sample.keyframe);
        tables.stss = Some(Stss { entries: keyframes.map(|(number, _)| number).collect() });
    } else if spool.format.kind() == Kind::Audio {
        state_pre_roll(tables, spool);
    }
    place(tables, chunks);
    trak
}

/// Puts the track's own time in its place in the room's.
fn edits(spool: &Spool) -> Vec<ElstEntry> {
    let Range { start, end } = span(spool).unwrap_or_default();
    let edit = |from: RoomTime, until: RoomTime, media_time| ElstEntry {
        segment_duration: until.ticks_since(from, MOVIE_RATE).unsigned_abs(),
        media_time,
        media_rate: FixedPoint::new(1, 0),
    };
    let skipped = start.ticks_since(spool.origin, spool.rate()).unsigned_abs();
    let wait = Some(edit(RoomTime::ZERO, start, None)).filter(|it| it.segment_duration > 0);
    wait.into_iter().chain([edit(start, end, Some(skipped))]).collect()
}

/// How many samples in a row have the same value, and that value.
fn runs(samples: &[Sample], value: fn(&Sample) -> u32) -> impl Iterator<Item = (u32, u32)> {
    let runs = samples.chunk_by(move |one, next| value(one) == value(next));
    runs.map(move |run| (run.len() as u32, value(&run[0])))
}

/// Says how many frames a decoder needs after a seek. Without that, Apple's players assume a
/// priming of their own for AAC.
fn state_pre_roll(tables: &mut Stbl, spool: &Spool) {
    let frames: i16 = if spool.format.codec == Codec::Opus { -4 } else { -1 };
    let entry = AnySampleGroupEntry::UnknownGroupingType(ROLL, frames.to_be_bytes().into());
    tables.sgpd.push(Sgpd {
        grouping_type: ROLL,
        default_length: Some(2),
        default_group_description_index: None,
        static_group_description: false,
        static_mapping: false,
        essential: false,
        entries: vec![SgpdEntry { description_length: None, entry }],
    });
    let all = SbgpEntry { sample_count: spool.samples.len() as u32, group_description_index: 1 };
    let entries = vec![all];
    tables.sbgp.push(Sbgp { grouping_type: ROLL, grouping_type_parameter: None, entries });
}

fn place(tables: &mut Stbl, chunks: &[(&Chunk, u64)]) {
    let counts = (1..).zip(chunks).map(|(first_chunk, (chunk, _))| StscEntry {
        first_chunk,
        samples_per_chunk: chunk.samples,
        sample_description_index: 1,
    });
    tables.stsc.entries = counts.collect();
    tables.stsc.entries.dedup_by_key(|entry| entry.samples_per_chunk);
    let offsets = || chunks.iter().map(|(_, offset)| *offset);
    let narrow: Option<_> = offsets().map(|offset| u32::try_from(offset).ok()).collect();
    tables.co64 = narrow.is_none().then(|| Co64 { entries: offsets().collect() });
    tables.stco = narrow.map(|entries| Stco { entries });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_past_four_gigabytes_are_kept_whole() {
        let chunk = Chunk { track: 0, time: RoomTime::ZERO, samples: 1, bytes: 1 };
        let mut tables = Stbl::default();
        place(&mut tables, &[(&chunk, 48), (&chunk, 1 << 32)]);
        assert_eq!((tables.stco, tables.co64), (None, Some(Co64 { entries: vec![48, 1 << 32] })));
    }
}
