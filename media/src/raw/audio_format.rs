//! The arithmetic of raw audio.

use std::time::Duration;

use super::{RawAudioError, SampleType};

const NANOS_PER_SECOND: u128 = 1_000_000_000;

/// What to do with a fraction of a frame or of a nanosecond.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Rounding {
    /// Leave it out.
    Down,
    /// Count it from a half on.
    Nearest,
    /// Count it as a whole.
    Up,
}

impl Rounding {
    fn divide(self, value: u128, by: u128) -> u128 {
        match self {
            Self::Down => value / by,
            Self::Nearest => (value + by / 2) / by,
            Self::Up => value.div_ceil(by),
        }
    }
}

/// Interleaved raw audio. A frame is one sample of each channel. Arithmetic saturates.
///
/// ```
/// use std::time::Duration;
/// use tympan_media::{AudioFormat, Rounding, SampleType};
///
/// let format = AudioFormat::new(SampleType::S16LE, 48_000, 2)?;
/// assert_eq!(format.silence(Duration::from_micros(100), Rounding::Up), [0; 20]);
/// # Ok::<(), tympan_media::RawAudioError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AudioFormat {
    sample_type: SampleType,
    rate: u32,
    channels: u8,
}

impl AudioFormat {
    /// Audio of `rate` frames a second, in `channels` channels.
    pub fn new(sample_type: SampleType, rate: u32, channels: u8) -> Result<Self, RawAudioError> {
        match rate > 0 && channels > 0 {
            true => Ok(Self { sample_type, rate, channels }),
            false => Err(RawAudioError::Empty),
        }
    }

    /// How each sample is stored, which also tells its size, sign, byte order and range.
    pub fn sample_type(self) -> SampleType {
        self.sample_type
    }

    /// Frames a second.
    pub fn rate(self) -> u32 {
        self.rate
    }

    /// Samples in a frame.
    pub fn channels(self) -> u8 {
        self.channels
    }

    /// The size of a frame in bytes.
    pub fn frame_size(self) -> usize {
        self.sample_type.size() * usize::from(self.channels)
    }

    /// The size of this many frames.
    pub fn frames_to_bytes(self, frames: u64) -> u64 {
        frames.saturating_mul(self.frame_size() as u64)
    }

    /// How many frames this many bytes hold.
    pub fn bytes_to_frames(self, bytes: u64, rounding: Rounding) -> u64 {
        rounding.divide(bytes.into(), self.frame_size() as u128) as u64
    }

    /// How long this many frames last.
    pub fn frames_to_time(self, frames: u64, rounding: Rounding) -> Duration {
        let rate = u64::from(self.rate);
        let nanos = rounding.divide(u128::from(frames % rate) * NANOS_PER_SECOND, rate.into());
        Duration::from_secs(frames / rate).saturating_add(Duration::from_nanos(nanos as u64))
    }

    /// How many frames last this long.
    pub fn time_to_frames(self, time: Duration, rounding: Rounding) -> u64 {
        let frames = rounding.divide(time.as_nanos() * u128::from(self.rate), NANOS_PER_SECOND);
        frames.try_into().unwrap_or(u64::MAX)
    }

    /// How long this many bytes last, once rounded to whole frames.
    pub fn bytes_to_time(self, bytes: u64, rounding: Rounding) -> Duration {
        self.frames_to_time(self.bytes_to_frames(bytes, rounding), rounding)
    }

    /// The size of the whole frames that last this long.
    pub fn time_to_bytes(self, time: Duration, rounding: Rounding) -> u64 {
        self.frames_to_bytes(self.time_to_frames(time, rounding))
    }

    /// Whole frames of silence that last this long.
    ///
    /// # Panics
    ///
    /// If they are more than a `Vec` can hold.
    pub fn silence(self, time: Duration, rounding: Rounding) -> Vec<u8> {
        let frame = self.sample_type.encode(&vec![0.0; self.channels.into()]);
        frame.repeat(self.time_to_frames(time, rounding).try_into().unwrap_or(usize::MAX))
    }
}
