//! Feeds a muxer made-up samples, and keeps what went in and what came out.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use tympan_cmaf::{
    Chunk, Config, Event, Format, Muxer, OutputId, Placement, Sample, Time, TrackId,
};

use crate::rules;

pub(crate) const AAC_FRAME: f64 = 1_024.0 / 48_000.0;

pub(crate) fn video(width: u32) -> Format {
    Format::vp9(&[1, 0, 0, 0, 0, 31, 0x82, 1, 1, 1, 0, 0], width, 360).unwrap()
}

pub(crate) fn aac(rate: u32) -> Format {
    let index = match rate {
        48_000 => 3,
        44_100 => 4,
        _ => 11,
    };
    Format::aac(&(2_u16 << 11 | index << 7 | 2 << 3).to_be_bytes()).unwrap()
}

pub(crate) fn at(seconds: f64) -> Time {
    Time::from_nanos((seconds * 1e9).round() as i64)
}

pub(crate) fn start(chunk: &Chunk) -> f64 {
    chunk.start().as_nanos() as f64 / 1e9
}

pub(crate) fn end(chunk: &Chunk) -> f64 {
    start(chunk) + chunk.duration().as_secs_f64()
}

/// A sample to push. Times are in seconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Input {
    pub(crate) track: TrackId,
    pub(crate) decode: f64,
    pub(crate) shown: f64,
    pub(crate) keyframe: bool,
}

/// Frames `interval` apart throughout `span`, of which every `group`-th is a keyframe.
pub(crate) fn frames(track: TrackId, span: Range<f64>, interval: f64, group: usize) -> Vec<Input> {
    let count = ((span.end - span.start) / interval - 1e-6).ceil() as usize;
    let frame = |index: usize| {
        let time = span.start + index as f64 * interval;
        Input { track, decode: time, shown: time, keyframe: index.is_multiple_of(group) }
    };
    (0..count).map(frame).collect()
}

pub(crate) fn sound(track: TrackId, span: Range<f64>) -> Vec<Input> {
    frames(track, span, AAC_FRAME, 1)
}

/// The same frames with no keyframe among them.
pub(crate) fn dependent(inputs: Vec<Input>) -> Vec<Input> {
    inputs.into_iter().map(|input| Input { keyframe: false, ..input }).collect()
}

pub(crate) fn interleaved(tracks: impl IntoIterator<Item = Vec<Input>>) -> Vec<Input> {
    let mut inputs: Vec<_> = tracks.into_iter().flatten().collect();
    inputs.sort_by(|a, b| a.decode.total_cmp(&b.decode));
    inputs
}

/// A sample that the muxer took.
#[derive(Debug)]
pub(crate) struct Taken {
    pub(crate) input: Input,
    pub(crate) data: Vec<u8>,
    pub(crate) format: Format,
    pub(crate) placement: Placement,
}

/// The settings that the rules depend on, in milliseconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Limits {
    pub(crate) chunk: Option<u64>,
    pub(crate) max_segment: Option<u64>,
}

pub(crate) const WHOLE: Limits = Limits { chunk: None, max_segment: None };
pub(crate) const LOW_LATENCY: Limits = Limits { chunk: Some(200), max_segment: Some(3_000) };

pub(crate) struct Bench {
    pub(crate) muxer: Muxer,
    pub(crate) limits: Limits,
    pub(crate) formats: BTreeMap<TrackId, Format>,
    pub(crate) taken: Vec<Taken>,
    pub(crate) dropped: usize,
    pub(crate) events: Vec<Event>,
}

impl Bench {
    pub(crate) fn new(limits: Limits) -> Self {
        Self::with(Config::new(), limits)
    }

    pub(crate) fn with(mut config: Config, limits: Limits) -> Self {
        if let Some(target) = limits.chunk {
            config = config.chunks(Duration::from_millis(target));
        }
        if let Some(max) = limits.max_segment {
            config = config.max_segment(Duration::from_millis(max));
        }
        let muxer = Muxer::new(config).unwrap();
        Self { muxer, limits, formats: BTreeMap::new(), taken: vec![], dropped: 0, events: vec![] }
    }

    /// Adds a track to the output of `beside`, or else to one of its own.
    pub(crate) fn add(&mut self, format: Format, beside: Option<TrackId>) -> TrackId {
        let track = match beside {
            Some(other) => self.muxer.add_track_to(other.output(), format.clone()).unwrap(),
            None => self.muxer.add_track(format.clone()),
        };
        self.formats.insert(track, format);
        track
    }

    pub(crate) fn add_both(&mut self, muxed: bool) -> (TrackId, TrackId) {
        let picture = self.add(video(640), None);
        (picture, self.add(aac(48_000), muxed.then_some(picture)))
    }

    pub(crate) fn set_format(&mut self, track: TrackId, format: Format) {
        self.muxer.set_format(track, format.clone()).unwrap();
        self.formats.insert(track, format);
    }

    pub(crate) fn push(&mut self, input: Input) -> Placement {
        // As Opus, this is a packet of 60 ms.
        let data = [&[0x18][..], &input.decode.to_be_bytes()].concat();
        let sample = Sample::new(data.clone(), at(input.shown))
            .with_decode_time(at(input.decode))
            .with_keyframe(input.keyframe);
        let placement = self.muxer.push(input.track, sample).unwrap();
        let format = self.formats[&input.track].clone();
        match placement {
            Placement::Dropped => self.dropped += 1,
            _ => self.taken.push(Taken { input, data, format, placement }),
        }
        self.drain();
        placement
    }

    pub(crate) fn feed(&mut self, tracks: impl IntoIterator<Item = Vec<Input>>) {
        for input in interleaved(tracks) {
            assert_eq!(self.push(input), Placement::OnTime, "{input:?}");
        }
    }

    /// Plays `span` as a live caller does, allowing its input 100 ms, and holds every output to
    /// being at most one chunk and one frame behind that.
    pub(crate) fn live(&mut self, span: Range<f64>, tracks: impl IntoIterator<Item = Vec<Input>>) {
        let allowed = 0.1 + self.limits.chunk.unwrap() as f64 / 1e3 + 0.035;
        let mut inputs = interleaved(tracks).into_iter().peekable();
        for step in 0..=((span.end - span.start) * 100.0) as u32 {
            let now = span.start + f64::from(step) / 100.0;
            while let Some(input) = inputs.next_if(|input| input.decode <= now) {
                assert_eq!(self.push(input), Placement::OnTime, "{input:?}");
            }
            self.advance(now - 0.1);
            for track in self.formats.keys() {
                let given = self.chunks(track.output()).last().map_or(span.start, end);
                assert!(now - given <= allowed, "at {now} s, {track:?} has reached {given} s");
            }
        }
        assert!(inputs.next().is_none());
    }

    pub(crate) fn advance(&mut self, seconds: f64) {
        self.muxer.advance_to(at(seconds)).unwrap();
        self.drain();
    }

    /// Ends the input, and holds the whole result to the rules.
    pub(crate) fn finish(&mut self) {
        self.muxer.finish();
        self.drain();
        rules::check(self);
    }

    fn drain(&mut self) {
        self.events.extend(std::iter::from_fn(|| self.muxer.pop()));
    }

    pub(crate) fn chunks(&self, output: OutputId) -> impl Iterator<Item = &Chunk> {
        self.events.iter().filter_map(move |event| match event {
            Event::Chunk(chunk) if chunk.output() == output => Some(chunk),
            _ => None,
        })
    }

    pub(crate) fn headers(&self, track: TrackId) -> usize {
        let is_header = |event: &&Event| matches!(event, Event::Header(_));
        self.events.iter().filter(is_header).filter(|e| e.output() == track.output()).count()
    }

    /// The first chunk of each segment of the track's output.
    pub(crate) fn openers(&self, track: TrackId) -> Vec<&Chunk> {
        let mut chunks: Vec<_> = self.chunks(track.output()).collect();
        chunks.dedup_by_key(|chunk| chunk.segment());
        chunks
    }

    /// Where those segments start, in milliseconds.
    pub(crate) fn cuts(&self, track: TrackId) -> Vec<i64> {
        self.openers(track).into_iter().map(|chunk| (start(chunk) * 1e3).round() as i64).collect()
    }

    /// Whether each of those segments is independent.
    pub(crate) fn independence(&self, track: TrackId) -> Vec<bool> {
        self.openers(track).into_iter().map(Chunk::is_independent).collect()
    }

    pub(crate) fn gaps(&self, track: TrackId) -> usize {
        self.chunks(track.output()).filter(|chunk| chunk.is_gap()).count()
    }
}
