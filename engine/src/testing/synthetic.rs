//! A source of made-up, playable media.

use std::f64::consts::TAU;
use std::task::{self, Poll, Waker};
use std::time::Duration;

use bytes::Bytes;

use super::h264::Picture;
use crate::{
    Codec, Context, Endpoint, EndpointError, Feedback, Format, Packet, RoomTime, TrackSpec,
    TrackWriter, WriteError,
};

const FRAME_RATE: u32 = 30;
const SAMPLE_RATE: u32 = 48_000;
const SAMPLES_PER_PACKET: u32 = 480;
const TONE: f64 = 440.0;

/// An endpoint that publishes media which real decoders play, in a live or an offline room.
///
/// Video is H.264 at 30 frames a second. It is grey, and the brightness of its top left corner is
/// 16 plus the frame's number modulo 220. Audio is a 440 Hz tone in mono PCM at 48 kHz.
#[derive(Clone, Debug)]
pub struct Synthetic {
    sizes: Vec<(u32, u32)>,
    audio: bool,
    keyframe_interval: u32,
    answers_requests: bool,
    duration: Option<Duration>,
}

impl Synthetic {
    /// A source with no tracks yet, which runs until it is removed.
    pub fn new() -> Self {
        Self {
            sizes: Vec::new(),
            audio: false,
            keyframe_interval: 2 * FRAME_RATE,
            answers_requests: true,
            duration: None,
        }
    }

    /// Publishes video of 64 × 48.
    #[must_use]
    pub fn video(self) -> Self {
        self.variants([(64, 48)])
    }

    /// Publishes video with a variant for each width and height, rounded up to multiples of 16.
    /// A keyframe takes 1.5 bytes a pixel, so keep them small.
    #[must_use]
    pub fn variants(self, sizes: impl IntoIterator<Item = (u32, u32)>) -> Self {
        Self { sizes: sizes.into_iter().collect(), ..self }
    }

    /// Publishes audio.
    #[must_use]
    pub fn audio(self) -> Self {
        Self { audio: true, ..self }
    }

    /// Sends a keyframe this many frames after the last. The default is 60.
    #[must_use]
    pub fn keyframe_interval(self, frames: u32) -> Self {
        Self { keyframe_interval: frames, ..self }
    }

    /// Sends no keyframes but the regular ones, as OBS does.
    #[must_use]
    pub fn ignoring_keyframe_requests(self) -> Self {
        Self { answers_requests: false, ..self }
    }

    /// Finishes after this much media.
    #[must_use]
    pub fn lasting(self, duration: Duration) -> Self {
        Self { duration: Some(duration), ..self }
    }

    fn publish(&self, room: &Context) -> Result<Vec<Generator>, EndpointError> {
        let mut generators = Vec::new();
        let pictures = self.sizes.iter().map(|(width, height)| Picture::new(*width, *height));
        if let Some(first) = pictures.clone().next() {
            let names = (0..self.sizes.len()).map(|index| index.to_string());
            let writers = room.publish_variants(TrackSpec::new(first.format()), names)?;
            for (writer, picture) in writers.into_iter().zip(pictures) {
                writer.set_format(picture.format())?;
                generators.push(Generator::new(writer, Some(picture)));
            }
        }
        if self.audio {
            let writer = room.publish(TrackSpec::new(Format::audio(Codec::Pcm, SAMPLE_RATE, 1)))?;
            generators.push(Generator::new(writer, None));
        }
        Ok(generators)
    }

    async fn play(&self, generators: &mut [Generator], origin: RoomTime) -> Result<(), WriteError> {
        while let Some(next) = generators.iter_mut().min_by_key(|each| each.due(origin)) {
            let due = next.due(origin);
            if self.duration.is_some_and(|duration| due.since(origin) >= duration) {
                break;
            }
            next.writer.ready().await?;
            next.writer.clock().sleep_until(due).await;
            tokio::task::coop::consume_budget().await;
            next.write_frame(self, due)?;
        }
        Ok(())
    }
}

impl Default for Synthetic {
    fn default() -> Self {
        Self::new()
    }
}

impl Endpoint for Synthetic {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let mut generators = self.publish(&room)?;
        let origin = room.clock().now();
        tokio::select! {
            biased;
            () = room.stopped() => Ok(()),
            played = self.play(&mut generators, origin) => Ok(played?),
        }
    }
}

/// Makes one variant: video if it has a picture, and else audio.
struct Generator {
    writer: TrackWriter,
    picture: Option<Picture>,
    frames: u32,
    keyframes: u32,
    last_keyframe: u32,
    sequence: u64,
}

impl Generator {
    fn new(writer: TrackWriter, picture: Option<Picture>) -> Self {
        Self { writer, picture, frames: 0, keyframes: 0, last_keyframe: 0, sequence: 0 }
    }

    /// The next frame's media time, and the rate of its clock.
    fn time(&self) -> (i64, u32) {
        let (ticks, rate) = match self.picture {
            Some(_) => (90_000 / FRAME_RATE, 90_000),
            None => (SAMPLES_PER_PACKET, SAMPLE_RATE),
        };
        (i64::from(self.frames) * i64::from(ticks), rate)
    }

    fn due(&self, origin: RoomTime) -> RoomTime {
        let (ticks, rate) = self.time();
        origin.add_ticks(ticks, rate)
    }

    fn write_frame(&mut self, source: &Synthetic, due: RoomTime) -> Result<(), WriteError> {
        let asked = self.keyframe_wanted() && source.answers_requests;
        let age = self.frames - self.last_keyframe;
        let keyframe = self.frames == 0 || age >= source.keyframe_interval || asked;
        let luma = 16 + (self.frames % 220) as u8;
        let payloads = match self.picture {
            Some(picture) if keyframe => {
                (self.keyframes, self.last_keyframe) = (self.keyframes + 1, self.frames);
                picture.keyframe(self.keyframes, luma)
            }
            Some(picture) => vec![picture.delta(age, luma)],
            None => vec![tone(self.time().0)],
        };
        let last = payloads.len() - 1;
        for (index, payload) in payloads.into_iter().enumerate() {
            let mut packet = Packet::new(payload, self.sequence, self.time().0, due);
            (packet.frame_start, packet.frame_end) = (index == 0, index == last);
            packet.keyframe = keyframe && index == 0 && self.picture.is_some();
            self.writer.write(packet)?;
            self.sequence += 1;
        }
        self.frames += 1;
        Ok(())
    }

    fn keyframe_wanted(&mut self) -> bool {
        let mut cx = task::Context::from_waker(Waker::noop());
        let mut wanted = false;
        while let Poll::Ready(Some(feedback)) = self.writer.poll_feedback(&mut cx) {
            wanted |= feedback == Feedback::KeyframeWanted;
        }
        wanted
    }
}

fn tone(first_sample: i64) -> Bytes {
    let samples = (first_sample..first_sample + i64::from(SAMPLES_PER_PACKET)).map(|sample| {
        let phase = TAU * TONE * sample as f64 / f64::from(SAMPLE_RATE);
        (phase.sin() * f64::from(i16::MAX / 2)) as i16
    });
    samples.flat_map(i16::to_be_bytes).collect()
}
