//! Timed frames in, unbroken frames of another codec out.

use std::collections::VecDeque;

use bytes::Bytes;
use tympan_engine::{Format, RoomTime};

use super::Encoder;
use crate::Error;
use crate::continuous::{ContinuousAudio, LONGEST_FILL};

/// Encodes a [`ContinuousAudio`], and gives each frame the time at which it is heard.
pub(crate) struct Converter {
    audio: ContinuousAudio,
    encoder: Box<dyn Encoder>,
    /// Samples that do not fill a frame yet.
    samples: Vec<f32>,
    /// Where the encoder's next input starts, in samples per channel from the origin of `audio`.
    input_position: i64,
    /// Where its next output starts, likewise.
    output_position: i64,
    frames: VecDeque<(Bytes, RoomTime)>,
}

impl Converter {
    pub(crate) fn new(encoder: Box<dyn Encoder>) -> Result<Self, Error> {
        let format = encoder.format();
        Ok(Self {
            audio: ContinuousAudio::new(format.clock_rate, format.channels.into())?,
            samples: Vec::new(),
            input_position: 0,
            output_position: -i64::from(encoder.delay()),
            frames: VecDeque::new(),
            encoder,
        })
    }

    pub(crate) fn format(&self) -> &Format {
        self.encoder.format()
    }

    pub(crate) fn set_format(&mut self, format: &Format) -> Result<(), Error> {
        self.audio.set_format(format, &mut self.samples)?;
        self.encode(self.audio.origin())
    }

    pub(crate) fn push(&mut self, payload: &[u8], time: RoomTime) -> Result<(), Error> {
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

    pub(crate) fn advance_to(&mut self, time: RoomTime) -> Result<(), Error> {
        if self.audio.end().is_some_and(|end| time.since(end) > LONGEST_FILL) {
            self.finish()?;
        }
        self.audio.advance_to(time, &mut self.samples);
        self.encode(self.audio.origin())
    }

    pub(crate) fn finish(&mut self) -> Result<(), Error> {
        let origin = self.audio.origin();
        if origin.is_none() {
            return Ok(());
        }
        self.audio.flush(&mut self.samples);
        let end = self.input_position + (self.samples.len() / self.channels()) as i64;
        // An encoder that never catches up must not keep us here.
        let padding_limit =
            end + i64::from(self.encoder.delay()) + 8 * self.encoder.frame_length() as i64;
        self.encode(origin)?;
        while self.output_position < end && self.input_position < padding_limit {
            self.samples.resize(self.encoder.frame_length() * self.channels(), 0.0);
            self.encode(origin)?;
        }
        self.output_position -= std::mem::take(&mut self.input_position);
        Ok(())
    }

    pub(crate) fn pop(&mut self) -> Option<(Bytes, RoomTime)> {
        self.frames.pop_front()
    }

    /// The time at which further input would be played.
    pub(crate) fn end(&self) -> Option<RoomTime> {
        self.audio.end()
    }

    fn channels(&self) -> usize {
        self.format().channels.into()
    }

    /// Encodes the whole frames in `samples`.
    fn encode(&mut self, origin: Option<RoomTime>) -> Result<(), Error> {
        let Some(origin) = origin else { return Ok(()) };
        let (rate, size) =
            (self.format().clock_rate, self.encoder.frame_length() * self.channels());
        let length = self.encoder.frame_length() as i64;
        let whole = self.samples.len() / size * size;
        for input in self.samples.drain(..whole).as_slice().chunks(size) {
            self.input_position += length;
            let Some(data) = self.encoder.encode(input)? else { continue };
            // A decoder needs one frame before the first sound, and no more.
            if self.output_position > -2 * length {
                let time = origin.add_ticks(self.output_position, rate);
                self.frames.push_back((data, time));
            }
            self.output_position += length;
        }
        // Filling a long hole leaves a large buffer behind.
        self.samples.shrink_to(8 * size);
        Ok(())
    }
}
