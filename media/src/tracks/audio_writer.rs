//! PCM as a track.

use std::fmt;

use tympan_engine::{Codec, Format, RoomTime, TrackWriter};
use tympan_rtp::{Frame, FrameWriter};

use super::SHORT_HOLE;
use super::worker::Worker;
use crate::encode::{self, Converter};
use crate::{AudioFrame, Error, SampleType};

/// With this, music sounds as it was in Opus, and nearly so in AAC.
const BITRATE_PER_CHANNEL: u32 = 64_000;

/// Encodes frames of any rate and channels, and writes them at once with their own room times.
///
/// The codec, rate and channels are those that the track was published with: Opus, AAC or PCM, in
/// mono or stereo. The encoder's delay is taken out of the times. Holes of up to 200 ms are filled.
///
/// It must be used within a tokio runtime, on whose blocking threads it encodes.
pub struct AudioWriter {
    frames: FrameWriter,
    worker: Worker<Encoding>,
    frame_length: i64,
    /// Where the latest frame ends, in ticks.
    end: Option<i64>,
}

struct Encoding {
    converter: Converter,
    /// The rate and channels of the latest input.
    input: Option<(u32, u8)>,
}

impl AudioWriter {
    /// Writes 64 kbit/s for each channel.
    pub fn new(writer: TrackWriter) -> Result<Self, Error> {
        let bitrate = BITRATE_PER_CHANNEL * u32::from(writer.format().channels);
        Self::with_bitrate(writer, bitrate)
    }

    /// Writes `bitrate` bits a second.
    pub fn with_bitrate(writer: TrackWriter, bitrate: u32) -> Result<Self, Error> {
        let encoder = encode::open(&writer.format(), bitrate)?;
        let frame_length = encoder.frame_length() as i64;
        let converter = Converter::new(encoder)?;
        let mut frames = FrameWriter::new(writer);
        frames.set_format(converter.format().clone())?;
        let worker = Worker::new(Encoding { converter, input: None });
        Ok(Self { frames, worker, frame_length, end: None })
    }

    /// Encodes and writes a frame, once an offline room is ready for it. Some milliseconds are
    /// held back until the next one, or until [`flush`](Self::flush). If this is cancelled, the
    /// frame is either not taken or written by the next call.
    pub async fn send(&mut self, frame: AudioFrame) -> Result<(), Error> {
        self.write_what_is_ready().await?;
        self.worker.start(move |encoding| encoding.push(&frame));
        self.write_what_is_ready().await
    }

    /// Writes all that is held back, padded with silence. Call it before a pause and at the end.
    pub async fn flush(&mut self) -> Result<(), Error> {
        self.write_what_is_ready().await?;
        self.worker.start(|encoding| encoding.converter.finish());
        self.write_what_is_ready().await
    }

    /// The writer, for its feedback and to pause it.
    pub fn writer(&mut self) -> &mut TrackWriter {
        self.frames.writer()
    }

    async fn write_what_is_ready(&mut self) -> Result<(), Error> {
        self.frames.writer().ready().await?;
        let converter = &mut self.worker.idle().await?.converter;
        while let Some((data, room_time)) = converter.pop() {
            let time = room_time.ticks_since(RoomTime::ZERO, converter.format().clock_rate);
            let time = match self.end {
                // The padding of a flush has taken its place.
                Some(end) if time < end - 1 => continue,
                // Rounding must not show as a hole.
                Some(end) if time <= end + 1 => end,
                _ => time,
            };
            self.end = Some(time + self.frame_length);
            self.frames.write(&Frame::new(data, time, room_time))?;
        }
        Ok(())
    }
}

impl Encoding {
    fn push(&mut self, frame: &AudioFrame) -> Result<(), Error> {
        if self.converter.end().is_some_and(|end| frame.time().since(end) > SHORT_HOLE) {
            self.converter.finish()?;
        }
        let (rate, channels) = (frame.rate(), frame.channels());
        if self.input != Some((rate, channels)) {
            self.converter.set_format(&Format::audio(Codec::Pcm, rate, channels))?;
            self.input = Some((rate, channels));
        }
        self.converter.push(&SampleType::S16BE.encode(frame.samples()), frame.time())
    }
}

impl fmt::Debug for AudioWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AudioWriter").field(&self.frames).finish()
    }
}
