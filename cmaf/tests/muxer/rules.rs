//! What must hold of every output, whatever went in.

use std::collections::BTreeMap;

use tympan_cmaf::{Chunk, Event, Format, OutputId, Placement, TrackId};

use crate::bench::{Bench, Input, Taken, end, start};
use crate::reader::{self, Stored};

/// A tick of the coarsest clock in use, for comparing times that were rounded to it.
const TICK: f64 = 1.0 / 8_000.0;

/// The longest audio frame in use.
const AUDIO_FRAME: f64 = 0.128 + TICK;

pub(crate) fn check(bench: &Bench) {
    let mut outputs: Vec<_> = bench.formats.keys().map(|track| track.output()).collect();
    outputs.dedup();
    for output in outputs {
        let chunks: Vec<_> = bench.chunks(output).collect();
        chunks_are_legal(bench, &chunks);
        samples_come_back(bench, output);
    }
    outputs_are_in_step(bench);
}

fn chunks_are_legal(bench: &Bench, chunks: &[&Chunk]) {
    assert!(chunks.last().is_none_or(|last| last.ends_segment()));
    for (chunk, next) in chunks.iter().zip(chunks.iter().skip(1)) {
        assert!((end(chunk) - start(next)).abs() < 1e-6, "{chunk:?} {next:?}");
        assert_eq!(next.segment(), chunk.segment() + u64::from(chunk.ends_segment()));
        let excused = chunk.is_independent() || chunk.ends_segment();
        if !(excused || chunk.is_gap() || next.is_gap()) {
            let least = u128::from(bench.limits.chunk.unwrap()) * 850;
            assert!(chunk.duration().as_micros() >= least, "under 85%: {chunk:?}");
        }
    }
    for chunk in chunks {
        assert!(!chunk.duration().is_zero());
        match bench.limits.chunk {
            Some(target) => assert!(chunk.duration().as_nanos() <= u128::from(target) * 1_000_000),
            None => assert!(chunk.ends_segment()),
        }
    }
    let Some(max) = bench.limits.max_segment else { return };
    for segment in chunks.chunk_by(|a, b| a.segment() == b.segment()) {
        let has_video = segment.iter().any(|chunk| chunk.video_frames() > 0);
        let allowed = max as f64 / 1e3 + if has_video { TICK } else { AUDIO_FRAME };
        assert!(end(segment[segment.len() - 1]) - start(segment[0]) <= allowed, "{segment:?}");
    }
}

/// Every sample that was taken is stored once, in order, under its own header, at its own time.
fn samples_come_back(bench: &Bench, output: OutputId) {
    let tracks: Vec<TrackId> =
        bench.formats.keys().copied().filter(|track| track.output() == output).collect();
    let origin = bench.events.iter().find_map(|event| match event {
        Event::Chunk(chunk) => Some(start(chunk)),
        _ => None,
    });
    let mut stored: BTreeMap<TrackId, Vec<(Stored, Format)>> = BTreeMap::new();
    let (mut header, mut mid_segment) = (None, false);
    for event in bench.events.iter().filter(|event| event.output() == output) {
        let chunk = match event {
            Event::Header(new) => {
                assert!(!mid_segment, "a header in mid-segment");
                header = Some((reader::moov(new), new.formats()));
                continue;
            }
            Event::Chunk(chunk) => chunk,
            _ => unreachable!(),
        };
        mid_segment = !chunk.ends_segment();
        let (moov, formats) = header.as_ref().expect("a chunk before any header");
        let format = |sample: &Stored| {
            let number = sample.track as u32 + 1;
            &formats[moov.trak.iter().position(|trak| trak.tkhd.track_id == number).unwrap()]
        };
        let samples = reader::samples(moov, chunk);
        let video: Vec<_> = samples.iter().filter(|sample| format(sample).is_video()).collect();
        let independent = match formats.iter().any(Format::is_video) {
            true => video.first().is_some_and(|first| first.sync),
            false => !samples.is_empty(),
        };
        assert_eq!(chunk.is_independent(), independent);
        assert_eq!(chunk.video_frames(), video.len());
        assert_eq!(chunk.is_gap(), samples.is_empty());
        if let Some(last) = video.last() {
            let until = origin.unwrap() + last.decode + last.duration;
            // A new format's keyframe is decoded as it is shown, and the frame before stays as long.
            let is_postponed = |next: &Taken| {
                let Input { keyframe, decode, shown, .. } = next.input;
                keyframe
                    && next.format != *format(last)
                    && decode < until + TICK
                    && until < end(chunk)
                    && end(chunk) < shown + TICK
            };
            assert!((until - end(chunk)).abs() < TICK || bench.taken.iter().any(is_postponed));
        }
        for sample in &samples {
            let entry = (sample.clone(), format(sample).clone());
            stored.entry(tracks[sample.track]).or_default().push(entry);
        }
    }

    for track in tracks {
        let taken: Vec<_> = bench.taken.iter().filter(|taken| taken.input.track == track).collect();
        let stored = stored.remove(&track).unwrap_or_default();
        assert_eq!(taken.len(), stored.len());
        for (index, (taken, (sample, format))) in taken.iter().zip(&stored).enumerate() {
            assert_eq!((&taken.data, &taken.format), (&sample.data, format));
            let before = index.checked_sub(1).map(|before| &stored[before]);
            sample_is_in_place(taken, sample, before, origin.unwrap());
        }
    }
}

fn sample_is_in_place(
    taken: &Taken,
    sample: &Stored,
    before: Option<&(Stored, Format)>,
    origin: f64,
) {
    let late_by = origin + sample.shown - taken.input.shown;
    let hole = before.map_or(0.0, |(before, _)| sample.decode - before.decode - before.duration);
    assert!(sample.duration > 0.0 && sample.decode <= sample.shown, "{sample:?}");
    // Each rate rounds the origin in its own way.
    let same_clock = before.is_none_or(|(_, format)| *format == taken.format);
    assert!(hole > if same_clock { -1e-9 } else { -2.0 * TICK }, "{sample:?} overlaps by {hole}");
    if taken.format.is_video() {
        assert_eq!(sample.sync, taken.input.keyframe);
        let afresh = sample.sync && (hole > 1.0 || !same_clock);
        assert!(hole < TICK || afresh, "decode time jumps: {sample:?}");
    } else {
        assert!(sample.sync);
    }
    // Audio's own time and the origin are each rounded to its clock.
    let slack = if taken.format.is_video() { TICK } else { 0.015 + 2.0 * TICK };
    match taken.placement {
        Placement::OnTime => assert!(late_by.abs() < slack, "{taken:?} {sample:?}"),
        _ => assert!(late_by > 0.0),
    }
}

/// A segment starts within a frame of the same instant everywhere, and has the same epoch, which
/// counts the segments where any header changed.
fn outputs_are_in_step(bench: &Bench) {
    let slack = AUDIO_FRAME + bench.limits.chunk.unwrap_or(0) as f64 / 1e3;
    let mut openers: BTreeMap<u64, Vec<(&Chunk, bool)>> = BTreeMap::new();
    let mut latest: BTreeMap<OutputId, (Option<u64>, bool)> = BTreeMap::new();
    for event in &bench.events {
        let (segment, replaced) = latest.entry(event.output()).or_default();
        match event {
            Event::Chunk(chunk) if segment.replace(chunk.segment()) != Some(chunk.segment()) => {
                assert!(openers.keys().all(|&other| other <= chunk.segment()));
                openers.entry(chunk.segment()).or_default().push((chunk, std::mem::take(replaced)));
            }
            Event::Header(_) => *replaced = segment.is_some(),
            _ => {}
        }
    }
    let mut epoch = 0;
    for openers in openers.values() {
        epoch += u64::from(openers.iter().any(|&(_, replaced)| replaced));
        for (chunk, _) in openers {
            assert_eq!(chunk.epoch(), epoch);
            assert!((start(chunk) - start(openers[0].0)).abs() <= slack, "{openers:?}");
        }
    }
}
