//! Timed Opus or PCM in, unbroken AAC out.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use tympan_engine::{Format, RoomTime};

use super::{AacEncoder, AacFrame};
use crate::Error;
use crate::continuous::ContinuousAudio;

/// A jump in time beyond this is followed, not filled, which bounds the work of one call.
const LONGEST_FILL: Duration = Duration::from_secs(60);

const FRAME: i64 = AacFrame::SAMPLES as i64;

/// Turns timed Opus or PCM frames into AAC frames that follow each other without a hole.
///
/// Sound comes out at the room time that it went in with. Short losses are concealed, longer holes
/// become silence, overlaps are trimmed, and a sender's drift is resampled away. Only a jump of
/// over a minute, either way, shows in the output: its times then jump too.
///
/// The first frame lies before the first sound, as the decoder's priming. The output trails the
/// input by up to 70 ms at 48 kHz, until [`finish`](Self::finish).
pub struct AacConverter {
    audio: ContinuousAudio,
    encoder: Box<dyn AacEncoder>,
    /// Samples that do not fill a frame yet.
    samples: Vec<f32>,
    /// Where the encoder's next input starts, in samples per channel from the origin of `audio`.
    input_position: i64,
    /// Where its next output starts, likewise.
    output_position: i64,
    frames: VecDeque<AacFrame>,
}

impl AacConverter {
    /// A converter to the format of `encoder`, which has not been used yet.
    pub fn new(encoder: impl AacEncoder) -> Result<Self, Error> {
        let format = encoder.format();
        Ok(Self {
            audio: ContinuousAudio::new(format.clock_rate, format.channels.into())?,
            samples: Vec::new(),
            input_position: 0,
            output_position: -i64::from(encoder.delay()),
            frames: VecDeque::new(),
            encoder: Box::new(encoder),
        })
    }

    /// The format of the output, which never changes.
    pub fn format(&self) -> &Format {
        self.encoder.format()
    }

    /// Starts a new input: Opus, or PCM of any rate and channels. Call it for a new publisher too,
    /// even of the same format. The output runs on.
    pub fn set_format(&mut self, format: &Format) -> Result<(), Error> {
        self.audio.set_format(format, &mut self.samples)?;
        self.encode(self.audio.origin())
    }

    /// Adds the next frame. `time` is that of the first sample it decodes to, so a stream with a
    /// pre-skip starts that much before its sound. An empty frame is ignored.
    pub fn push(&mut self, payload: &[u8], time: RoomTime) -> Result<(), Error> {
        if payload.is_empty() {
            return Ok(());
        }
        self.audio.length(payload)?;
        if self.audio.end().is_some_and(|end| time.since(end).max(end.since(time)) > LONGEST_FILL) {
            self.finish()?;
        }
        let pushed = self.audio.push(payload, time, &mut self.samples);
        self.encode(self.audio.origin()).and(pushed)
    }

    /// Says that no more input will come for the time before `time`, and fills what is missing.
    /// Called before any input, it sets where the output starts.
    pub fn advance_to(&mut self, time: RoomTime) -> Result<(), Error> {
        if self.audio.end().is_some_and(|end| time.since(end) > LONGEST_FILL) {
            self.finish()?;
        }
        self.audio.advance_to(time, &mut self.samples);
        self.encode(self.audio.origin())
    }

    /// Encodes all that is held back, padding the last frame with silence. Any further input starts
    /// a new run of frames.
    pub fn finish(&mut self) -> Result<(), Error> {
        let origin = self.audio.origin();
        if origin.is_none() {
            return Ok(());
        }
        self.audio.flush(&mut self.samples);
        let end = self.input_position + (self.samples.len() / self.channels()) as i64;
        // An encoder that never catches up must not keep us here.
        let padding_limit = end + i64::from(self.encoder.delay()) + 8 * FRAME;
        self.encode(origin)?;
        while self.output_position < end && self.input_position < padding_limit {
            self.samples.resize(AacFrame::SAMPLES * self.channels(), 0.0);
            self.encode(origin)?;
        }
        self.output_position -= std::mem::take(&mut self.input_position);
        Ok(())
    }

    /// The next frame, if one is ready.
    pub fn poll(&mut self) -> Option<AacFrame> {
        self.frames.pop_front()
    }

    fn channels(&self) -> usize {
        self.format().channels.into()
    }

    /// Encodes the whole frames in `samples`.
    fn encode(&mut self, origin: Option<RoomTime>) -> Result<(), Error> {
        let Some(origin) = origin else { return Ok(()) };
        let (rate, size) = (self.format().clock_rate, AacFrame::SAMPLES * self.channels());
        let whole = self.samples.len() / size * size;
        for input in self.samples.drain(..whole).as_slice().chunks(size) {
            self.input_position += FRAME;
            let Some(data) = self.encoder.encode(input)? else { continue };
            // A decoder needs one frame before the first sound, and no more.
            if self.output_position > -2 * FRAME {
                let time = origin.add_ticks(self.output_position, rate);
                self.frames.push_back(AacFrame { data, time });
            }
            self.output_position += FRAME;
        }
        // Filling a long hole leaves a large buffer behind.
        self.samples.shrink_to(8 * size);
        Ok(())
    }
}

impl fmt::Debug for AacConverter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AacConverter").field("format", self.format()).finish_non_exhaustive()
    }
}
