//! Adding audio tracks together on the room's clock.

mod input;
mod lag;
mod limiter;

use std::fmt;
use std::time::Duration;

use tympan_engine::RoomTime;

use self::input::Input;
use self::limiter::Limiter;
use crate::resample::check_rate;
use crate::{AudioFrame, Error};

/// Mixes audio by its room times, without clipping. It does no I/O and reads no clock.
///
/// [`push`](Self::push) each input's frames as they come, and [`mix`](Self::mix) once the time for
/// them is up. What an input has not given by then is silence. `K` tells inputs apart: several
/// tracks of one speaker are several inputs.
///
/// ```
/// use std::time::Duration;
/// use tympan_engine::RoomTime;
/// use tympan_media::{AudioFrame, AudioMixer};
///
/// let mut mixer = AudioMixer::new(8_000, 1, RoomTime::ZERO)?;
/// mixer.push("ada", &AudioFrame::new(vec![0.25; 160], 8_000, 1, RoomTime::ZERO))?;
/// mixer.push("bo", &AudioFrame::new(vec![0.5; 160], 8_000, 1, RoomTime::ZERO))?;
///
/// let everyone = mixer.mix(Duration::from_millis(20));
/// let for_ada = mixer.without(&"ada");
/// // Audio is eased in, so that it does not click.
/// assert_eq!((everyone.samples()[159], for_ada.samples()[159]), (0.75, 0.5));
/// # Ok::<(), tympan_media::Error>(())
/// ```
pub struct AudioMixer<K> {
    rate: u32,
    channels: u8,
    origin: RoomTime,
    /// Where the next mix begins, in samples per channel from `origin`.
    position: i64,
    /// The same as a length of time, so that rounding does not add up.
    elapsed: Duration,
    inputs: Vec<(K, Input)>,
    /// The latest mix, before its limiter.
    sum: Vec<f32>,
    latest: AudioFrame,
    limiter: Limiter,
}

impl<K: PartialEq> AudioMixer<K> {
    /// A mixer at `rate` Hz in one or two `channels`, whose first mix begins at `start`.
    pub fn new(rate: u32, channels: u8, start: RoomTime) -> Result<Self, Error> {
        check_rate(rate)?;
        if !(1..=2).contains(&channels) {
            return Err(Error::Unsupported(format!("a mix of {channels} channels")));
        }
        Ok(Self {
            rate,
            channels,
            origin: start,
            position: 0,
            elapsed: Duration::ZERO,
            inputs: Vec::new(),
            sum: Vec::new(),
            latest: AudioFrame::new(Vec::new(), rate, channels, start),
            limiter: Limiter::new(rate, channels),
        })
    }

    /// When the next mix begins.
    pub fn time(&self) -> RoomTime {
        self.origin.add_ticks(self.position, self.rate)
    }

    /// Queues a frame, which must have the mixer's rate and channels. An input is added by its
    /// first. Audio whose time has passed is dropped, and so is what would queue over ten seconds.
    pub fn push(&mut self, input: K, frame: &AudioFrame) -> Result<(), Error> {
        let (rate, channels) = (frame.rate(), frame.channels());
        if (rate, channels) != (self.rate, self.channels) {
            return Err(Error::Unsupported(format!(
                "{channels} channels at {rate} Hz in a mix of {} at {} Hz",
                self.channels, self.rate
            )));
        }
        let place = self.inputs.iter().position(|(key, _)| *key == input).unwrap_or_else(|| {
            self.inputs.push((input, Input::new(rate, channels, self.limiter.clone())));
            self.inputs.len() - 1
        });
        let start = frame.time().ticks_since(self.origin, rate);
        self.inputs[place].1.push(start, frame.samples(), self.position);
        Ok(())
    }

    /// Forgets an input and what it has queued.
    pub fn remove(&mut self, input: &K) {
        self.inputs.retain(|(key, _)| key != input);
    }

    /// Mixes the next `length` of all inputs. The sum is left as it is up to 1 dB below full scale,
    /// and turned down smoothly where it would pass that.
    pub fn mix(&mut self, length: Duration) -> AudioFrame {
        let (start, time) = (self.position, self.time());
        self.elapsed += length;
        self.position = (self.origin + self.elapsed).ticks_since(self.origin, self.rate);
        self.sum.clear();
        self.sum.resize((self.position - start) as usize * usize::from(self.channels), 0.0);
        for (_, input) in &mut self.inputs {
            input.add_to(&mut self.sum, start);
        }
        let mut samples = self.sum.clone();
        self.limiter.apply(&mut samples);
        self.latest = AudioFrame::new(samples, self.rate, self.channels, time);
        self.latest.clone()
    }

    /// The latest [`mix`](Self::mix) as it is without one input: what a caller should hear. Each
    /// listener has a limiter of their own, so ask once for each mix.
    pub fn without(&mut self, input: &K) -> AudioFrame {
        let mut frame = self.latest.clone();
        if let Some((_, input)) = self.inputs.iter_mut().find(|(key, _)| key == input) {
            frame.samples_mut().copy_from_slice(&self.sum);
            input.take_from(frame.samples_mut());
        }
        frame
    }

    /// The time in the mix up to which an input has given audio; `None` for an unknown one.
    pub fn end_of(&self, input: &K) -> Option<RoomTime> {
        Some(self.origin.add_ticks(self.input(input)?.end(), self.rate))
    }

    /// How much later than its room times an input is played. This is zero unless its audio keeps
    /// coming too late, and goes back once it no longer does. Delay its pictures by as much.
    pub fn lag_of(&self, input: &K) -> Duration {
        let lag = self.input(input).map_or(0, Input::lag);
        RoomTime::ZERO.add_ticks(lag, self.rate).since(RoomTime::ZERO)
    }

    /// The root mean square of an input in the latest mix, from 0 to about 1.
    pub fn level_of(&self, input: &K) -> f32 {
        self.input(input).map_or(0.0, Input::level)
    }

    fn input(&self, input: &K) -> Option<&Input> {
        self.inputs.iter().find(|(key, _)| key == input).map(|(_, input)| input)
    }
}

impl<K> fmt::Debug for AudioMixer<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AudioMixer").field("inputs", &self.inputs.len()).finish_non_exhaustive()
    }
}
