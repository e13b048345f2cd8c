//! Timed frames in, one unbroken run of samples on the room's clock out.

use std::time::Duration;

use tympan_engine::{Format, RoomTime};

use crate::Error;
use crate::decode::{self, Decoder};
use crate::resample::Resampler;
use crate::splice::Splicer;

/// A frame further than this, in seconds, from the end of the one before it follows a hole or
/// overlaps. It is just under the shortest frame in common use.
const JITTER: f64 = 0.008;

/// Drift that has outrun its correction by this many seconds is cut out, or filled, at once.
const MAX_OFFSET: f64 = 0.03;

/// An offset is corrected over about this many seconds, so 200 ppm of drift leave 0.1 ms.
const CORRECTION_TIME: f64 = 0.5;

/// Offsets are averaged over this many seconds, so that jitter does not bend the pitch. A quarter
/// of the correction time is the most that does not overshoot.
const AVERAGING_TIME: f64 = CORRECTION_TIME / 4.0;

/// How many seconds of a hole are concealed. The rest is silence.
const MAX_CONCEALMENT: f64 = 0.1;

/// A jump in time beyond this is followed, not filled, which bounds the work of one call.
pub(crate) const LONGEST_FILL: Duration = Duration::from_secs(60);

/// Decodes, conceals, fills, trims and resamples, so that the n-th frame of its output belongs
/// n frames after its origin.
pub(crate) struct ContinuousAudio {
    rate: u32,
    channels: usize,
    decoder: Option<Box<dyn Decoder>>,
    /// Decoded frames that are still to be dropped as the encoder's warm-up.
    pre_skip: usize,
    splicer: Splicer,
    resampler: Resampler,
    origin: Option<RoomTime>,
    /// Output frames since the origin.
    made: i64,
    /// Where the input so far ends by its own times; `None` in silence.
    input_end: Option<RoomTime>,
    /// Seconds concealed since the last real frame.
    concealed: f64,
    /// By how many seconds, on average, frames are played before their time.
    average_offset: f64,
    scratch: Vec<f32>,
}

impl ContinuousAudio {
    pub(crate) fn new(rate: u32, channels: usize) -> Result<Self, Error> {
        if !(1..=2).contains(&channels) {
            return Err(Error::Unsupported(format!("output with {channels} channels")));
        }
        Ok(Self {
            rate,
            channels,
            decoder: None,
            pre_skip: 0,
            splicer: Splicer::new(channels),
            resampler: Resampler::new(rate, rate, channels)?,
            origin: None,
            made: 0,
            input_end: None,
            concealed: 0.0,
            average_offset: 0.0,
            scratch: Vec::new(),
        })
    }

    /// The time of the first output frame; `None` before any input.
    pub(crate) fn origin(&self) -> Option<RoomTime> {
        self.origin
    }

    /// The time at which further input would be played.
    pub(crate) fn end(&self) -> Option<RoomTime> {
        let frames = self.made + self.resampler.backlog().round() as i64;
        Some(self.origin?.add_ticks(frames, self.rate))
    }

    /// Starts a new stream, with a fresh decoder.
    pub(crate) fn set_format(&mut self, format: &Format, out: &mut Vec<f32>) -> Result<(), Error> {
        let decoder = decode::open(format, self.channels)?;
        self.set_input_rate(decoder.rate(), out)?;
        self.splicer.join();
        self.input_end = None;
        self.pre_skip = decoder.pre_skip();
        self.decoder = Some(decoder);
        Ok(())
    }

    fn set_input_rate(&mut self, rate: u32, out: &mut Vec<f32>) -> Result<(), Error> {
        if rate != self.resampler.input_rate() {
            let resampler = Resampler::new(rate, self.rate, self.channels)?;
            if self.input_end.is_some() {
                self.play_silence(Splicer::FADE_SECONDS, out);
            }
            self.flush_resampler(out);
            self.resampler = resampler;
        }
        Ok(())
    }

    /// Checks a frame, and gives its length at the input's rate.
    pub(crate) fn length(&self, payload: &[u8]) -> Result<usize, Error> {
        let decoder = self.decoder.as_ref();
        decoder.ok_or_else(|| Error::Frame("no format has been set".into()))?.length(payload)
    }

    /// Plays a frame whose first decoded sample belongs at `time`.
    pub(crate) fn push(
        &mut self,
        payload: &[u8],
        time: RoomTime,
        out: &mut Vec<f32>,
    ) -> Result<(), Error> {
        let length = self.length(payload)?;
        let rate = self.resampler.input_rate();
        let warm_up = self.pre_skip.min(length);
        let start = time.add_ticks(warm_up as i64, rate);
        self.origin.get_or_insert(start);

        let mut skip = warm_up;
        let offset = self.seconds_until(start);
        if self.continues(start, offset) {
            self.follow_drift(offset, length as f64 / f64::from(rate));
        } else if offset > 0.0 {
            self.fill_until(start, Some(payload), out);
        } else {
            skip += self.input_frames(-offset);
            if skip >= length && self.pre_skip == 0 {
                return Ok(());
            }
            self.splicer.join();
        }

        self.scratch.clear();
        if let Some(decoder) = &mut self.decoder {
            decoder.decode(payload, &mut self.scratch)?;
            let found = decoder.rate();
            if found != rate {
                return self.set_input_rate(found, out);
            }
        }
        self.pre_skip -= warm_up;
        self.scratch.drain(..(skip * self.channels).min(self.scratch.len()));
        if self.input_end.is_none() {
            self.splicer.join();
        }
        self.play_scratch(out);
        self.input_end = Some(time.add_ticks(length as i64, rate));
        self.concealed = 0.0;
        Ok(())
    }

    /// Conceals, and then fills with silence, up to `time`.
    pub(crate) fn advance_to(&mut self, time: RoomTime, out: &mut Vec<f32>) {
        self.origin.get_or_insert(time);
        let overdue = self.input_end.is_none_or(|end| seconds(end, time) > JITTER);
        if overdue && self.seconds_until(time) > 0.0 {
            self.fill_until(time, None, out);
        }
    }

    /// Gives all that is held back. Further input starts from a new origin.
    pub(crate) fn flush(&mut self, out: &mut Vec<f32>) {
        self.flush_resampler(out);
        self.splicer = Splicer::new(self.channels);
        (self.origin, self.made, self.input_end, self.average_offset) = (None, 0, None, 0.0);
    }

    /// Whether a frame at `start` goes on from the one before it, but for jitter and drift.
    fn continues(&self, start: RoomTime, offset: f64) -> bool {
        let Some(end) = self.input_end else { return false };
        let adjoins = seconds(end, start).abs() <= JITTER;
        offset.abs() <= if adjoins { MAX_OFFSET } else { JITTER }
    }

    fn follow_drift(&mut self, offset: f64, elapsed: f64) {
        self.average_offset += (offset - self.average_offset) * (elapsed / AVERAGING_TIME).min(1.0);
        // A very long frame must not be stretched by more than the offset.
        self.resampler.stretch(self.average_offset / CORRECTION_TIME.max(2.0 * elapsed));
    }

    fn fill_until(&mut self, time: RoomTime, next: Option<&[u8]>, out: &mut Vec<f32>) {
        let hole = self.seconds_until(time);
        let allowed = MAX_CONCEALMENT - self.concealed;
        let length = self.input_frames(hole.min(allowed));
        if let (Some(decoder), Some(_)) = (&mut self.decoder, self.input_end) {
            self.scratch.clear();
            decoder.conceal(length, next.filter(|_| hole <= allowed), &mut self.scratch);
            let covered = hole <= allowed && !self.scratch.is_empty();
            self.play_scratch(out);
            if covered {
                self.concealed += hole;
                self.input_end = Some(time);
                return;
            }
        }
        // Silence is exactly as long as the hole, and leaves no offset to correct.
        self.average_offset = 0.0;
        self.resampler.stretch(0.0);
        self.play_silence(self.seconds_until(time), out);
    }

    fn play_silence(&mut self, seconds: f64, out: &mut Vec<f32>) {
        const BLOCK: usize = 4_096;

        if self.input_end.take().is_some() {
            self.splicer.join();
        }
        let length = self.input_frames(seconds);
        for done in (0..length).step_by(BLOCK) {
            self.scratch.clear();
            self.scratch.resize(BLOCK.min(length - done) * self.channels, 0.0);
            self.play_scratch(out);
        }
    }

    fn play_scratch(&mut self, out: &mut Vec<f32>) {
        let before = out.len();
        self.splicer.smooth(&mut self.scratch, self.resampler.input_rate());
        self.resampler.process(&self.scratch, out);
        self.made += ((out.len() - before) / self.channels) as i64;
    }

    fn flush_resampler(&mut self, out: &mut Vec<f32>) {
        let before = out.len();
        self.resampler.flush(out);
        self.made += ((out.len() - before) / self.channels) as i64;
    }

    fn seconds_until(&self, time: RoomTime) -> f64 {
        self.end().map_or(0.0, |end| seconds(end, time))
    }

    fn input_frames(&self, seconds: f64) -> usize {
        (seconds * f64::from(self.resampler.input_rate())).round() as usize
    }
}

/// How long after `from` the time `to` is; negative if it is before.
fn seconds(from: RoomTime, to: RoomTime) -> f64 {
    to.since(from).as_secs_f64() - from.since(to).as_secs_f64()
}
