//! A piece of decoded audio.

use tympan_engine::RoomTime;

/// A piece of audio at its place in the room: interleaved samples, with 1.0 as full scale.
#[derive(Clone, Debug, PartialEq)]
pub struct AudioFrame {
    samples: Vec<f32>,
    rate: u32,
    channels: u8,
    time: RoomTime,
}

impl AudioFrame {
    /// Audio of `channels` channels at `rate` Hz, whose first sample is heard at `time`.
    ///
    /// # Panics
    ///
    /// If the rate or the channels are 0, or the last channels lack their last sample.
    pub fn new(samples: Vec<f32>, rate: u32, channels: u8, time: RoomTime) -> Self {
        assert!(rate > 0 && channels > 0, "audio needs a rate and a channel");
        assert!(samples.len().is_multiple_of(channels.into()), "the channels differ in length");
        Self { samples, rate, channels, time }
    }

    /// The samples, interleaved.
    pub fn samples(&self) -> &[f32] {
        &self.samples
    }

    /// The samples, to change in place.
    pub fn samples_mut(&mut self) -> &mut [f32] {
        &mut self.samples
    }

    /// The root mean square of its samples, from 0 to about 1.
    pub fn level(&self) -> f32 {
        let power = self.samples.iter().map(|sample| sample * sample).sum::<f32>();
        (power / self.samples.len().max(1) as f32).sqrt()
    }

    /// Samples a second, in each channel.
    pub fn rate(&self) -> u32 {
        self.rate
    }

    /// How many channels there are.
    pub fn channels(&self) -> u8 {
        self.channels
    }

    /// When the first sample is heard.
    pub fn time(&self) -> RoomTime {
        self.time
    }

    /// When the sample after the last would be heard.
    pub fn end(&self) -> RoomTime {
        self.time.add_ticks((self.samples.len() / usize::from(self.channels)) as i64, self.rate)
    }
}
