//! What a reader of the mix got.

use std::f64::consts::TAU;
use std::process::Command;

use tympan_endpoint_mixer::{Mixer, Rect};
use tympan_engine::testing::join;
use tympan_engine::{Context, Engine, Event, Handle, Kind, TrackReader};
use tympan_media::SampleType;
use tympan_rtp::bitstream::to_annex_b;
use tympan_rtp::{Frame, FrameReader};

use crate::guest::{Guest, Rgb, at};

pub(crate) const BLACK: Rgb = [0; 3];
pub(crate) const PLACEHOLDER: Rgb = [48; 3];
const WIDTH: usize = 320;
const HEIGHT: usize = 180;

/// A mixer of the size that [`Mix`] expects, which ends after some seconds.
pub(crate) fn mixer(seconds: f64) -> Mixer {
    endless_mixer().until(at(seconds))
}

pub(crate) fn endless_mixer() -> Mixer {
    Mixer::new().size(WIDTH as u32, HEIGHT as u32).names(false)
}

pub(crate) struct Room {
    pub(crate) engine: Engine,
    pub(crate) mixer: Handle<Mixer>,
    pub(crate) viewer: Context,
}

impl Room {
    pub(crate) async fn new(engine: Engine, mixer: Mixer, guests: &[Guest]) -> Self {
        let mixer = engine.add_endpoint("mix", mixer).unwrap();
        for (number, guest) in guests.iter().enumerate() {
            engine.add_endpoint(format!("guest{number}"), guest.clone()).unwrap();
        }
        let viewer = join(&engine, "viewer").await;
        engine.start();
        Self { engine, mixer, viewer }
    }

    /// Readers of the tracks of the mix, video first.
    pub(crate) async fn subscribe(&mut self) -> Vec<TrackReader> {
        let mut readers = Vec::<TrackReader>::new();
        while readers.last().is_none_or(|reader| reader.track().kind() != Kind::Audio) {
            if let Event::DerivedTrackAdded(track) = self.viewer.next_event().await.unwrap() {
                readers.push(self.viewer.subscribe(track.id()).unwrap());
            }
        }
        readers
    }

    /// Reads the mix to its end.
    pub(crate) async fn watch(&mut self) -> Mix {
        Mix::read(self.subscribe().await).await
    }
}

pub(crate) struct Mix {
    pub(crate) frames: Vec<Frame>,
    pixels: Vec<u8>,
    sound_start: f64,
    /// The left channel.
    pub(crate) sound: Vec<f32>,
}

impl Mix {
    pub(crate) async fn live(mixer: Mixer, guests: &[Guest]) -> Self {
        Room::new(Engine::new(), mixer, guests).await.watch().await
    }

    pub(crate) async fn offline(mixer: Mixer, guests: &[Guest]) -> Self {
        Room::new(Engine::offline(), mixer, guests).await.watch().await
    }

    /// Fails on a hole in the audio.
    pub(crate) async fn read(readers: Vec<TrackReader>) -> Self {
        let read_all = async |reader| {
            let (mut reader, mut frames) = (FrameReader::new(reader), Vec::new());
            while let Some(item) = reader.next().await {
                frames.extend(item.into_media::<()>());
            }
            frames
        };
        let mut tracks = futures::future::join_all(readers.into_iter().map(read_all)).await;
        let (blocks, frames) = (tracks.pop().unwrap(), tracks.pop().unwrap_or_default());
        let mut sound = Vec::new();
        for block in &blocks {
            assert_eq!(block.time - blocks[0].time, sound.len() as i64, "a hole in the sound");
            sound.extend(SampleType::S16BE.decode(&block.data).unwrap().into_iter().step_by(2));
        }
        let sound_start = blocks[0].room_time.as_secs_f64();
        Self { pixels: decode(&frames), frames, sound_start, sound }
    }

    pub(crate) fn times(&self) -> Vec<f64> {
        self.frames.iter().map(|frame| frame.room_time.as_secs_f64()).collect()
    }

    pub(crate) fn pixel(&self, seconds: f64, x: usize, y: usize) -> Rgb {
        let number = self.times().iter().rposition(|time| *time <= seconds + 1e-3).unwrap();
        self.pixels.as_chunks().0[(number * HEIGHT + y) * WIDTH + x]
    }

    /// The rectangle around all that has this colour, less stray pixels at its edges.
    pub(crate) fn place_of(&self, colour: Rgb, seconds: f64) -> Option<Rect> {
        let number = self.times().iter().rposition(|time| *time <= seconds + 1e-3).unwrap();
        let pixels = self.pixels.as_chunks().0[number * HEIGHT * WIDTH..].iter();
        let (mut columns, mut rows) = ([0; WIDTH], [0; HEIGHT]);
        for (place, pixel) in pixels.take(HEIGHT * WIDTH).enumerate() {
            if is_near(*pixel, colour) {
                columns[place % WIDTH] += 1;
                rows[place / WIDTH] += 1;
            }
        }
        let span = |counts: &[u32]| {
            let is_full = |count: &u32| *count > 8;
            let (first, last) =
                (counts.iter().position(is_full)?, counts.iter().rposition(is_full)?);
            Some((first as i32, (last + 1 - first) as u32))
        };
        span(&columns)
            .zip(span(&rows))
            .map(|((x, width), (y, height))| Rect::new(x, y, width, height))
    }

    #[track_caller]
    pub(crate) fn assert_shows(&self, seconds: f64, tiles: &[(Rgb, [i32; 4])]) {
        for (colour, [x, y, width, height]) in tiles {
            let place = self.place_of(*colour, seconds);
            let edges = place.map(|at| [at.x, at.y, at.right(), at.bottom()]).unwrap_or_default();
            let mut offsets = edges.iter().zip([*x, *y, x + width, y + height]);
            assert!(offsets.all(|(a, b)| a.abs_diff(b) <= 3), "{colour:?} at {seconds}: {place:?}");
        }
    }

    /// The amplitude of a pitch in the tenth of a second from `seconds`, in hundredths.
    pub(crate) fn level(&self, pitch: f64, seconds: f64) -> u32 {
        let samples = &self.sound[((seconds - self.sound_start) * 48_000.0) as usize..][..4_800];
        let part = |shift: f64| {
            let wave = (0..).map(|n| (TAU * (pitch * f64::from(n) / 48_000.0 + shift)).sin());
            samples.iter().zip(wave).map(|(sample, wave)| f64::from(*sample) * wave).sum::<f64>()
        };
        (part(0.0).hypot(part(0.25)) / 24.0).round() as u32
    }

    /// When the first sound is heard after `seconds`.
    pub(crate) fn first_sound(&self, seconds: f64) -> f64 {
        let times = (0..).map(|number| self.sound_start + f64::from(number) / 48_000.0);
        let mut samples = times.zip(&self.sound);
        samples.find(|(time, sample)| *time > seconds && sample.abs() > 0.05).unwrap().0
    }

    /// When a pixel first has this colour.
    pub(crate) fn first_shown(&self, colour: Rgb, x: usize, y: usize) -> f64 {
        self.times().into_iter().find(|time| is_near(self.pixel(*time, x, y), colour)).unwrap()
    }
}

pub(crate) fn is_near(seen: Rgb, colour: Rgb) -> bool {
    seen.iter().zip(colour).all(|(a, b)| a.abs_diff(b) <= 16)
}

fn decode(frames: &[Frame]) -> Vec<u8> {
    if frames.is_empty() {
        return Vec::new();
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    let coded: Vec<_> = frames.iter().map(|frame| to_annex_b(&frame.data)).collect();
    std::fs::write(&file, coded.concat()).unwrap();
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-v", "error", "-f", "h264", "-i"]).arg(file.path());
    let decoded =
        ffmpeg.args(["-pix_fmt", "rgb24", "-f", "rawvideo", "-"]).output().expect("ffmpeg");
    assert_eq!(String::from_utf8_lossy(&decoded.stderr), "");
    assert_eq!(decoded.stdout.len(), frames.len() * WIDTH * HEIGHT * 3);
    decoded.stdout
}
