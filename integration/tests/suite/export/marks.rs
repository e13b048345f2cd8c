//! Finds people in a mix, wherever their tiles are. Each is a dim field of red or blue, which lights
//! up while a tone of their own sounds.

use std::f64::consts::TAU;
use std::ops::Range;
use std::path::Path;

use tympan_integration::programs::ffmpeg;
use tympan_integration::{Person, run};

use super::probe;

pub(super) const ADA: Person = Person::new("ada", [255, 0, 0], 440.0).watching();
/// At the pitch of Firefox's fake microphone.
pub(super) const DI: Person = Person::new("di", [0, 0, 255], 1_000.0).watching();

const PIXELS: usize = 32 * 18;
const RATE: usize = 8_000;
/// Long enough to tell the pitches apart.
const WINDOW: usize = RATE / 100;

/// A file as FFmpeg decodes it.
pub(super) struct Mix {
    times: Vec<f64>,
    pixels: Vec<u8>,
    sound: Vec<u8>,
}

impl Mix {
    pub(super) async fn of(file: &Path) -> Self {
        let (pixels, sound) = (file.with_extension("rgb"), file.with_extension("u8"));
        let mut decode = ffmpeg();
        decode.arg("-i").arg(file).args(["-vsync", "passthrough", "-s", "32x18"]);
        decode.args(["-pix_fmt", "rgb24", "-f", "rawvideo"]).arg(&pixels);
        decode.args(["-ac", "1", "-ar", &RATE.to_string(), "-f", "u8"]).arg(&sound);
        let decoded = run(&mut decode).await;
        assert!(decoded.status.success() && decoded.stderr.is_empty(), "{decoded:?}");
        assert_eq!(probe(file, "a", "stream=start_time").await, ["0.000000"]);
        let times = probe(file, "v", "packet=pts_time").await;
        let times = times.iter().map(|time| time.parse().unwrap()).collect();
        Self { times, pixels: std::fs::read(pixels).unwrap(), sound: std::fs::read(sound).unwrap() }
    }

    /// Each frame's time, and the share of it in which the colour of `person` is this bright.
    fn shares(&self, person: &Person, least: u8) -> impl Iterator<Item = (f64, f64)> {
        let own = person.colour.iter().position(|level| *level > 0).unwrap();
        let is_own = move |rgb: &&[u8]| rgb[own] > least && rgb[1].max(rgb[2 - own]) < 45;
        let shares = self
            .pixels
            .chunks(3 * PIXELS)
            .map(move |frame| frame.chunks(3).filter(is_own).count() as f64 / PIXELS as f64);
        self.times.iter().copied().zip(shares)
    }

    /// The share of the picture that `person` has at this time.
    pub(super) fn share(&self, person: &Person, time: f64) -> f64 {
        self.shares(person, 90).find(|(shown, _)| *shown >= time).unwrap().1
    }

    pub(super) fn seen(&self, person: &Person) -> Vec<Range<f64>> {
        spans(self.shares(person, 90).map(|(time, share)| (time, share > 0.1)))
    }

    pub(super) fn flashes(&self, person: &Person) -> Vec<Range<f64>> {
        spans(self.shares(person, 180).map(|(time, share)| (time, share > 0.1)))
    }

    pub(super) fn beeps(&self, person: &Person) -> Vec<Range<f64>> {
        let level = |window: &[u8], hertz: f64| {
            let waves = window.iter().enumerate().map(|(index, sample)| {
                let (sine, cosine) = (TAU * hertz * index as f64 / RATE as f64).sin_cos();
                let sample = (f64::from(*sample) - 128.0) / 128.0;
                (sample * sine, sample * cosine)
            });
            let (x, y) = waves.fold((0.0, 0.0), |sum, wave| (sum.0 + wave.0, sum.1 + wave.1));
            2.0 * x.hypot(y) / WINDOW as f64
        };
        let windows = self.sound.windows(WINDOW).enumerate().step_by(WINDOW / 5);
        let mut beeps = spans(windows.map(|(start, window)| {
            ((start + WINDOW / 2) as f64 / RATE as f64, level(window, person.hertz) > 0.06)
        }));
        // The edge of a tone is a click, which has every pitch.
        beeps.retain(|beep| beep.end - beep.start > 0.03);
        beeps
    }

    /// For each flash of `person` that lies wholly within `span`, by how many milliseconds their
    /// nearest beep is late.
    pub(super) fn offsets(&self, person: &Person, span: &Range<f64>) -> Vec<i32> {
        let (flashes, beeps) = (self.flashes(person), self.beeps(person));
        let whole = flashes.iter().filter(|it| it.start > span.start && it.end < span.end);
        let nearest = whole.map(|flash| {
            let offsets =
                beeps.iter().map(|beep| ((beep.start - flash.start) * 1e3).round() as i32);
            offsets.min_by_key(|offset| offset.abs()).unwrap()
        });
        nearest.collect()
    }
}

/// From each first moment at which something holds until the next at which it does not, or the last.
fn spans(moments: impl Iterator<Item = (f64, bool)>) -> Vec<Range<f64>> {
    let (mut spans, mut held) = (Vec::<Range<f64>>::new(), false);
    for (time, holds) in moments {
        match spans.last_mut() {
            Some(last) if held => last.end = time,
            _ => spans.extend(holds.then_some(time..time)),
        }
        held = holds;
    }
    spans
}
