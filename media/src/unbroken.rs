//! Keeps coded audio unbroken and on time.

use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{Codec, Format, RoomTime};
use tympan_rtp::Frame;
use tympan_rtp::bitstream::{Silence, aac_ticks, opus_ticks};

/// Audio this far off is put right where that is not heard: at a quiet frame, or at a loss. It is
/// over half of a frame, so that one correction does not call for the opposite.
const SLACK: Duration = Duration::from_millis(13);
/// Audio this far off is put right at once. It leaves room within the 45 ms that people notice.
const LIMIT: Duration = Duration::from_millis(26);

const OPUS_RATE: u32 = 48_000;

/// Lays frames of Opus, AAC or PCM end to end for a file, without decoding them.
///
/// Players string audio frames together whatever their timestamps say. So a hole is filled with
/// silence, and a sender's drift is made up by a frame more or less.
#[derive(Debug)]
pub struct UnbrokenAudio {
    format: Format,
    silence: Option<Bytes>,
    ticks: u64,
    usual_size: f32,
    malformed: u64,
}

impl UnbrokenAudio {
    /// For frames of this format, from time zero.
    pub fn new(format: &Format) -> Self {
        let mut format = format.clone();
        if format.codec == Codec::Opus {
            format.clock_rate = OPUS_RATE;
        }
        // PCM is filled 10 ms at a time, which is within the slack.
        let finest = i64::from(format.clock_rate.div_ceil(100));
        let silence = Silence::of(&format).and_then(|it| it.frame(it.unit_ticks().max(finest)));
        let silence = silence.map(|(frame, _)| frame);
        Self { format, silence, ticks: 0, usual_size: 0.0, malformed: 0 }
    }

    /// Where the frames so far end.
    pub fn position(&self) -> Duration {
        self.duration_of(self.ticks)
    }

    /// Whether the format has a frame of silence. Without one, a hole shifts all that follows it.
    pub fn fills_holes(&self) -> bool {
        self.silence.is_some()
    }

    /// How many frames have been left out because they were malformed.
    pub fn malformed(&self) -> u64 {
        self.malformed
    }

    fn duration_of(&self, ticks: u64) -> Duration {
        RoomTime::ZERO.add_ticks(ticks as i64, self.format.clock_rate).since(RoomTime::ZERO)
    }

    /// How many ticks a frame lasts; `None` if it is malformed.
    fn ticks_of(&self, frame: &[u8]) -> Option<u64> {
        let stride = stride(&self.format);
        match self.format.codec {
            _ if frame.is_empty() => None,
            Codec::Opus => opus_ticks(frame).map(u64::from),
            Codec::Aac => aac_ticks(&self.format).try_into().ok().filter(|ticks| *ticks > 0),
            _ => frame.len().is_multiple_of(stride).then(|| (frame.len() / stride) as u64),
        }
    }

    /// The frames to write for one that is due at `due`, each with its place: silence up to then,
    /// and itself unless it is malformed or its time has passed.
    pub fn fit(
        &mut self,
        frame: &Frame,
        due: Duration,
    ) -> impl Iterator<Item = (Bytes, Range<Duration>)> + use<'_> {
        // Codecs spend fewer bytes on quiet frames.
        let size = frame.data.len() as f32;
        let unnoticed = frame.after_loss || size < 0.75 * self.usual_size;
        self.usual_size += (size - self.usual_size) / 64.0;
        let (position, allowed) = (self.position(), if unnoticed { SLACK } else { LIMIT });

        let length = self.ticks_of(&frame.data).map(|it| self.duration_of(it));
        self.malformed += u64::from(length.is_none());
        let kept = length.is_some_and(|length| position <= due + allowed.max(length / 2));
        self.lay(
            if due > position + allowed { due } else { position },
            kept.then(|| frame.data.clone()),
        )
    }

    /// The frames of silence that reach to about `due`, each with its place.
    pub fn fill(
        &mut self,
        due: Duration,
    ) -> impl Iterator<Item = (Bytes, Range<Duration>)> + use<'_> {
        self.lay(due, None)
    }

    fn lay(
        &mut self,
        silent_until: Duration,
        frame: Option<Bytes>,
    ) -> impl Iterator<Item = (Bytes, Range<Duration>)> + use<'_> {
        let (silence, hole) = (
            self.silence.clone().unwrap_or_default(),
            silent_until.saturating_sub(self.position()),
        );
        let each = self.ticks_of(&silence).map(|ticks| self.duration_of(ticks));
        let count = each.map_or(0, |each| hole.div_duration_f64(each).round() as usize);
        std::iter::repeat_n(silence, count).chain(frame).map(|data| {
            let start = self.position();
            self.ticks += self.ticks_of(&data).unwrap_or(0);
            (data, start..self.position())
        })
    }
}

fn stride(format: &Format) -> usize {
    2 * usize::from(format.channels)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays 20 ms frames that are due every `interval`, and gives the worst error and the sizes of
    /// the frames at which it was corrected.
    fn drift(interval: Duration, size_of: fn(u32) -> usize) -> (Duration, Vec<usize>) {
        let mut audio = UnbrokenAudio::new(&Format::audio(Codec::Opus, OPUS_RATE, 2));
        let (mut worst, mut corrected) = (Duration::ZERO, Vec::new());
        for index in 0..30_000 {
            let frame = Frame::new(vec![0xf8; size_of(index)], 0, RoomTime::ZERO);
            let written = audio.fit(&frame, interval * index).count();
            corrected.extend((written != 1).then_some(frame.data.len()));
            worst = worst.max(audio.position().abs_diff(interval * (index + 1)));
        }
        (worst, corrected)
    }

    #[test]
    fn drift_is_made_up_in_pauses_and_else_at_the_limit() {
        for interval in [19_996, 20_004].map(Duration::from_micros) {
            let (worst, corrected) =
                drift(interval, |index| if index % 100 < 90 { 80 } else { 20 });
            assert!(worst < SLACK + Duration::from_millis(1), "{worst:?}");
            assert_eq!(corrected, [20; 6]);

            let (worst, corrected) = drift(interval, |_| 80);
            assert!(worst < LIMIT + Duration::from_millis(1), "{worst:?}");
            assert_eq!(corrected, [80; 5]);
        }
    }

    #[test]
    fn frames_without_a_length_are_left_out() {
        let slow_aac = Format::audio(Codec::Aac, 1, 2).with_config(vec![0x11, 0x90]);
        let [opus, pcm] = [Codec::Opus, Codec::Pcm].map(|it| Format::audio(it, 48_000, 2));
        for (format, data) in [(slow_aac, &[1_u8][..]), (opus, &[0xff]), (pcm, &[0; 6])] {
            let frame = Frame::new(data, 0, RoomTime::ZERO);
            let mut audio = UnbrokenAudio::new(&format);
            assert!(audio.fit(&frame, LIMIT * 2).take(99).all(|(it, _)| it != data));
        }
    }
}
