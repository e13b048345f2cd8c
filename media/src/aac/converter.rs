//! Timed Opus or PCM in, unbroken AAC out.

use std::fmt;

use bytes::Bytes;
use tympan_engine::{Codec, Format, RoomTime};

use super::{AacEncoder, AacFrame};
use crate::Error;
use crate::encode::{self, Converter, Encoder};

/// Turns timed audio frames into AAC frames that follow each other without a hole.
///
/// Audio comes out at the room time that it went in with. Short losses are concealed, longer holes
/// become silence, overlaps are trimmed, and a sender's drift is resampled away. Only a jump of
/// over a minute, either way, shows in the output: its times then jump too.
///
/// The first frame lies before the first sound, as the decoder's priming. The output trails the
/// input by up to 70 ms at 48 kHz, until [`finish`](Self::finish).
pub struct AacConverter(Converter);

impl AacConverter {
    /// A converter to the format of `encoder`, which has not been used yet.
    pub fn new(encoder: impl AacEncoder) -> Result<Self, Error> {
        Converter::new(Box::new(Aac(encoder))).map(Self)
    }

    /// A converter to one or two `channels` at `rate` Hz and `bitrate` bits a second. It uses
    /// FDK-AAC if this build has it, and else FFmpeg.
    pub fn open(rate: u32, channels: u8, bitrate: u32) -> Result<Self, Error> {
        Converter::new(encode::open(&Format::audio(Codec::Aac, rate, channels), bitrate)?).map(Self)
    }

    /// The format of the output, which never changes.
    pub fn format(&self) -> &Format {
        self.0.format()
    }

    /// Starts a new input: Opus, AAC, or PCM of any rate and channels. Call it for a new publisher too,
    /// even of the same format. The output runs on.
    pub fn set_format(&mut self, format: &Format) -> Result<(), Error> {
        self.0.set_format(format)
    }

    /// Adds the next frame. `time` is that of the first sample it decodes to, so a stream with a
    /// pre-skip starts that much before its audio. An empty frame is ignored.
    pub fn push(&mut self, payload: &[u8], time: RoomTime) -> Result<(), Error> {
        self.0.push(payload, time)
    }

    /// Says that no more input will come for the time before `time`, and fills what is missing.
    /// Called before any input, it sets where the output starts.
    pub fn advance_to(&mut self, time: RoomTime) -> Result<(), Error> {
        self.0.advance_to(time)
    }

    /// Encodes all that is held back, padding the last frame with silence. Any further input starts
    /// a new run of frames.
    pub fn finish(&mut self) -> Result<(), Error> {
        self.0.finish()
    }

    /// The next frame, if one is ready.
    pub fn pop(&mut self) -> Option<AacFrame> {
        self.0.pop().map(|(data, time)| AacFrame { data, time })
    }
}

impl fmt::Debug for AacConverter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AacConverter").field("format", self.format()).finish_non_exhaustive()
    }
}

pub(crate) struct Aac<E>(pub(crate) E);

impl<E: AacEncoder> Encoder for Aac<E> {
    fn format(&self) -> &Format {
        self.0.format()
    }

    fn frame_length(&self) -> usize {
        AacFrame::SAMPLES
    }

    fn delay(&self) -> u32 {
        self.0.delay()
    }

    fn encode(&mut self, samples: &[f32]) -> Result<Option<Bytes>, Error> {
        self.0.encode(samples)
    }
}
