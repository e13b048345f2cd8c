//! Inputs that can be told apart in a mix, and what ffmpeg finds of them there.
//!
//! Each has its own colour above a field that flashes every two seconds, and then beeps at its own
//! pitch.

use std::f64::consts::TAU;
use std::path::{Path, PathBuf};

use tympan::media::SampleType;
use tympan_integration::programs::{cache, ffmpeg};
use tympan_integration::{clips, run};

const COLUMNS: usize = 64;
const ROWS: usize = 36;
/// Pictures and audio are looked at this often a second.
const LOOKS: usize = 200;
const RATE: usize = 8_000;
/// Ten milliseconds, in which pitches that are multiples of 100 Hz do not disturb each other.
const WINDOW: usize = RATE / 100;

#[derive(Clone, Copy, Debug)]
pub(super) struct Look {
    pub(super) name: &'static str,
    pub(super) rgb: [u8; 3],
    pub(super) hertz: u32,
}

pub(super) const RED: Look = Look { name: "red", rgb: [255, 0, 0], hertz: 400 };
/// With the pitch of Firefox's fake microphone.
pub(super) const LIME: Look = Look { name: "lime", rgb: [0, 255, 0], hertz: 1_000 };
pub(super) const BLUE: Look = Look { name: "blue", rgb: [0, 0, 255], hertz: 2_500 };

impl Look {
    /// A clip whose first mark is at `first` seconds. `arguments` are those of `avsync make`, and
    /// `filters` come after the drawing.
    pub(super) async fn clip(
        self,
        name: &str,
        first: f64,
        arguments: &str,
        filters: &str,
    ) -> PathBuf {
        let mark = format!("between(mod(t,2),{first},{first}+0.199)");
        let (colour, hertz) = (self.name, self.hertz);
        let field = format!("drawbox=c=black:t=fill,drawbox=c=white:t=fill:enable='{mark}'");
        let video = format!("-vf {field},drawbox=h=ih*0.6:c={colour}:t=fill{filters}");
        let audio = format!("-af aeval='0.25*sin(2*PI*{hertz}*t)*{mark}':c=same");
        clips::flash_and_beep(name, &format!("{arguments} {video} {audio}")).await
    }

    pub(super) fn is(self, seen: [u8; 3]) -> bool {
        seen.iter().zip(self.rgb).all(|(a, b)| a.abs_diff(b) < 60)
    }
}

pub(super) struct Mix {
    pictures: Vec<u8>,
    sound: Vec<f32>,
}

impl Mix {
    /// Also leaves the picture at three seconds in the cache, as `name`.
    pub(super) async fn decode(input: &Path, name: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let video =
            format!("scale={COLUMNS}:{ROWS}:flags=area,format=rgb24,fps={LOOKS}:start_time=0");
        let audio = format!("aresample={RATE}:async=1:first_pts=0");
        let mut ffmpeg = ffmpeg();
        ffmpeg.current_dir(&folder).arg("-i").arg(input);
        ffmpeg.args(["-vf", &video, "-f", "rawvideo", "pictures"]);
        ffmpeg.args(["-af", &audio, "-ac", "1", "-f", "s16le", "sound"]);
        ffmpeg.args(["-ss", "3", "-frames:v", "1"]).arg(cache().join(name));
        let finished = run(&mut ffmpeg).await;
        assert_eq!((finished.stderr.as_str(), finished.status.code()), ("", Some(0)));
        let read = |name| std::fs::read(folder.path().join(name)).unwrap();
        Self {
            pictures: read("pictures"),
            sound: SampleType::S16LE.decode(&read("sound")).unwrap(),
        }
    }

    pub(super) fn seconds(&self) -> [f64; 2] {
        [self.pictures().len() as f64 / LOOKS as f64, self.sound.len() as f64 / RATE as f64]
    }

    fn pictures(&self) -> &[[[u8; 3]; COLUMNS * ROWS]] {
        self.pictures.as_chunks().0.as_chunks().0
    }

    /// Checks the tile of `look` at some time: its left, top, width and height, in 64ths of the
    /// mix's width.
    #[track_caller]
    pub(super) fn assert_tile(&self, look: Look, seconds: f64, [x, y, width, height]: [usize; 4]) {
        let picture = &self.pictures()[(seconds * LOOKS as f64) as usize];
        let mut places = (0..picture.len()).filter(|place| look.is(picture[*place]));
        let (first, last) = (places.next().unwrap_or(0), places.next_back().unwrap_or(0));
        let seen = [first % COLUMNS, first / COLUMNS, last % COLUMNS + 1, last / COLUMNS + 1];
        let mut edges = seen.iter().zip([x, y, x + width, y + height * 3 / 5]);
        assert!(edges.all(|(a, b)| a.abs_diff(b) <= 1), "{look:?} at {seconds} is in {seen:?}");
    }

    /// For each flash in this tile, by how many milliseconds the nearest beep of `look` follows it.
    pub(super) fn offsets(&self, look: Look, [x, y, width, height]: [usize; 4]) -> Vec<i64> {
        let field = (y + height * 3 / 4) * COLUMNS + x + width / 2;
        let brightness = self.pictures().iter().map(|picture| picture[field].into_iter().min());
        let flashes = rises(brightness.map(|level| f64::from(level.unwrap())).collect());
        let levels = self.sound.windows(WINDOW).step_by(RATE / LOOKS).map(|window| {
            let (mut along, mut across) = (0.0, 0.0);
            for (number, sample) in (0..).zip(window) {
                let (sin, cos) = (TAU * f64::from(look.hertz * number) / RATE as f64).sin_cos();
                (along, across) =
                    (along + f64::from(*sample) * sin, across + f64::from(*sample) * cos);
            }
            along.hypot(across)
        });
        // A level belongs to the middle of its window.
        let beeps: Vec<_> = rises(levels.collect()).iter().map(|beep| beep + 5).collect();
        let offset = |flash: &i64| beeps.iter().map(|beep| beep - flash).min_by_key(|by| by.abs());
        flashes.iter().map(|flash| offset(flash).unwrap()).collect()
    }
}

/// The milliseconds at which `levels` pass half of their greatest, after a tenth of a second below.
fn rises(levels: Vec<f64>) -> Vec<i64> {
    let half = levels.iter().copied().fold(0.0, f64::max) / 2.0;
    let is_rise =
        |at: &usize| levels[*at] > half && levels[at - LOOKS / 10..*at].iter().all(|l| *l <= half);
    (LOOKS / 10..levels.len()).filter(is_rise).map(|at| (at * 1_000 / LOOKS) as i64).collect()
}
