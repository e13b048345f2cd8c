//! A publisher of one colour and one pitch, who follows a script. Times are in seconds.

use std::f64::consts::TAU;
use std::ops::Range;
use std::process::Command;

use serde_json::Value;
use tympan_engine::{
    Codec, Context, Endpoint, EndpointError, Format, Pause, RoomTime, TrackSpec, TrackWriter,
};
use tympan_media::{AudioFrame, AudioWriter, Colour, Error, Plane, VideoFrame, VideoWriter};
use tympan_rtp::{Frame, FrameWriter};

pub(crate) type Rgb = [u8; 3];

pub(crate) const RED: Rgb = [220, 30, 30];
pub(crate) const GREEN: Rgb = [30, 200, 30];
pub(crate) const BLUE: Rgb = [30, 30, 220];
pub(crate) const YELLOW: Rgb = [220, 220, 30];
pub(crate) const WHITE: Rgb = [255; 3];

pub(crate) fn at(seconds: f64) -> RoomTime {
    RoomTime::from_nanos((seconds * 1e9).round() as i64)
}

#[derive(Clone)]
pub(crate) struct Guest {
    pub(crate) colour: Rgb,
    /// One for each simulcast layer, and none for a guest without a camera.
    pub(crate) sizes: Vec<(u32, u32)>,
    pub(crate) frame_rate: f64,
    /// 0 for a guest without a microphone.
    pub(crate) pitch: f64,
    pub(crate) level: f64,
    pub(crate) stream: &'static str,
    pub(crate) metadata: Value,
    pub(crate) stays: Range<f64>,
    pub(crate) speaks: Range<f64>,
    pub(crate) flashes: Range<f64>,
    /// When the camera is off, and what readers are told of it.
    pub(crate) paused: (Range<f64>, Pause),
    /// When width and height are swapped.
    pub(crate) turned: Range<f64>,
    /// When nothing gets through, until all of it does at once.
    pub(crate) stalled: Range<f64>,
    /// How long after its room time all media comes.
    pub(crate) late: f64,
    /// Whether its pictures are noise, which takes any bit rate.
    pub(crate) is_grainy: bool,
}

impl Guest {
    pub(crate) fn new(colour: Rgb, pitch: f64) -> Self {
        Self {
            colour,
            sizes: vec![(160, 90)],
            frame_rate: 30.0,
            pitch,
            level: 0.2,
            stream: "camera",
            metadata: Value::Null,
            stays: 0.0..60.0,
            speaks: 0.0..60.0,
            flashes: 0.0..0.0,
            paused: (0.0..0.0, Pause::Muted),
            turned: 0.0..0.0,
            stalled: 0.0..0.0,
            late: 0.0,
            is_grainy: false,
        }
    }

    pub(crate) fn voice(pitch: f64) -> Self {
        Self { sizes: Vec::new(), ..Self::new(RED, pitch) }
    }

    pub(crate) fn screen(colour: Rgb) -> Self {
        Self { stream: "screen", ..Self::new(colour, 0.0) }
    }

    fn times(&self, rate: f64) -> impl Iterator<Item = f64> {
        let times = (0..).map(move |number| self.stays.start + f64::from(number) / rate);
        times.take_while(|time| *time < self.stays.end - 1e-6)
    }

    async fn wait(&self, writer: &mut TrackWriter, time: f64) {
        let time = if self.stalled.contains(&time) { self.stalled.end } else { time };
        writer.clock().sleep_until(at(time + self.late)).await;
    }

    /// Our encoder makes only even sizes, so this repeats a keyframe of FFmpeg's.
    async fn film_odd(
        &self,
        writer: TrackWriter,
        (width, height): (u32, u32),
    ) -> Result<(), Error> {
        const IVF_HEADERS: usize = 44;
        let colour = self.colour.map(|level| format!("{level:02x}")).concat();
        let mut ffmpeg = Command::new("ffmpeg");
        ffmpeg.args(["-f", "lavfi", "-i", &format!("color=0x{colour},scale={width}:{height}")]);
        ffmpeg.args(["-frames:v", "1", "-c:v", "libvpx", "-f", "ivf", "-"]);
        let keyframe = ffmpeg.output().expect("ffmpeg").stdout.split_off(IVF_HEADERS);
        let mut writer = FrameWriter::new(writer);
        writer.set_format(Format::video(Codec::Vp8))?;
        for time in self.times(self.frame_rate) {
            self.wait(writer.writer(), time).await;
            let frame = Frame::new(keyframe.clone(), (time * 90_000.0) as i64, at(time));
            writer.send(&frame.with_keyframe(true)).await?;
        }
        Ok(())
    }

    async fn film(&self, writer: TrackWriter, (width, height): (u32, u32)) -> Result<(), Error> {
        if (width | height) & 1 == 1 {
            return self.film_odd(writer, (width, height)).await;
        }
        let (mut writer, mut grain) = (VideoWriter::new(writer)?, 1_u32);
        for time in self.times(self.frame_rate) {
            self.wait(writer.writer(), time).await;
            if self.paused.0.contains(&time) {
                writer.writer().pause(self.paused.1)?;
                writer.request_keyframe();
                continue;
            }
            let mut picture = match self.turned.contains(&time) {
                true => VideoFrame::black(height, width, at(time)),
                false => VideoFrame::black(width, height, at(time)),
            };
            let [red, green, blue] = if self.flashes.contains(&time) { WHITE } else { self.colour };
            picture.fill(picture.area(), Colour::rgb(red, green, blue));
            if self.is_grainy {
                for pixel in picture.plane_mut(Plane::Y) {
                    grain = grain.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
                    *pixel = 96 + (grain >> 26) as u8;
                }
            }
            writer.send(picture).await?;
        }
        Ok(())
    }

    async fn speak(&self, writer: TrackWriter) -> Result<(), Error> {
        let mut writer = AudioWriter::new(writer)?;
        for start in self.times(50.0) {
            self.wait(writer.writer(), start + 0.02).await;
            let samples = (0..320).map(|number| start + f64::from(number) / 16_000.0).map(|time| {
                let level = if self.speaks.contains(&time) { self.level } else { 0.0 };
                (level * (TAU * self.pitch * time).sin()) as f32
            });
            writer.send(AudioFrame::new(samples.collect(), 16_000, 1, at(start))).await?;
        }
        writer.flush().await
    }
}

impl Endpoint for Guest {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        if !room.clock().is_offline() {
            room.clock().sleep_until(at(self.stays.start)).await;
        }
        let spec = |format| TrackSpec::new(format).stream(self.stream);
        let mut layers = Vec::new();
        if !self.sizes.is_empty() {
            let names = self.sizes.iter().map(|(width, _)| width.to_string());
            layers = room.publish_variants(spec(Format::video(Codec::H264)), names)?;
        }
        let microphone = spec(Format::audio(Codec::Pcm, 16_000, 1));
        let microphone = (self.pitch > 0.0).then(|| room.publish(microphone)).transpose()?;

        let films =
            layers.into_iter().zip(&self.sizes).map(|(layer, size)| self.film(layer, *size));
        let voices = microphone.map(|microphone| self.speak(microphone));
        let play = futures::future::try_join(
            futures::future::try_join_all(films),
            futures::future::try_join_all(voices),
        );
        tokio::select! {
            played = play => Ok(played.map(drop)?),
            () = room.stopped() => Ok(()),
        }
    }

    fn metadata(&self) -> Value {
        self.metadata.clone()
    }
}
