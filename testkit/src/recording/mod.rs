//! Making recordings, and having FFmpeg judge their files.

#![allow(missing_docs, reason = "helpers for tests, whose names say what they do")]

mod sender;

use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::TempDir;
use tympan_endpoint_file::FileSource;
use tympan_endpoint_recording::report::{MediaFile, RecordedTrack, State};
use tympan_endpoint_recording::{Recorder, Recording};
use tympan_engine::{Endpoint, Engine, Handle, Outcome, Selection};

use crate::clips::flash_and_beep;
use crate::programs::{avsync_check, ffmpeg};
use crate::{run, secs};

pub use sender::{Fate, Sender};

pub const H264: &str = "-c:v libx264 -preset veryfast -pix_fmt yuv420p -g 30 -sc_threshold 0";
pub const VP8: &str = "-c:v libvpx -deadline realtime -g 30";

#[track_caller]
pub fn assert_near(seen: Duration, seconds: f64, tolerance: f64) {
    assert!((seen.as_secs_f64() - seconds).abs() <= tolerance, "{seen:?} is not {seconds} s");
}

/// Six seconds of the flash-and-beep clip, small.
pub async fn clip(name: &str, codecs: &str) -> PathBuf {
    flash_and_beep(name, &format!("--seconds 6 --size 160x96 -- {codecs}")).await
}

pub async fn mp4_clip() -> PathBuf {
    clip("h264.mp4", &format!("{H264} -c:a aac")).await
}

/// Clips that hold every codec between them, each with the names of its recording's files.
pub async fn clips() -> [(PathBuf, [&'static str; 2]); 5] {
    let h265 = "-c:v libx265 -preset ultrafast -x265-params log-level=error -pix_fmt yuv420p -g 30";
    let vp9 = "-c:v libvpx-vp9 -deadline realtime -pix_fmt yuv420p -g 30";
    let av1 = "-c:v libaom-av1 -usage realtime -cpu-used 8 -pix_fmt yuv420p -g 30";
    let mp4 = ["001-video.mp4", "002-audio.mp4"];
    [
        (clip("h264.mp4", &format!("{H264} -c:a aac")).await, mp4),
        (
            clip("vp8.mkv", &format!("{VP8} -c:a pcm_s16le")).await,
            ["001-video.webm", "002-audio.wav"],
        ),
        (clip("vp9.webm", &format!("{vp9} -c:a libopus")).await, mp4),
        (clip("av1.mp4", &format!("{av1} -c:a aac -ar 44100 -ac 1")).await, mp4),
        (clip("h265.mp4", &format!("{h265} -c:a libopus -ac 1")).await, mp4),
    ]
}

/// A room that is being recorded into a temporary folder.
pub struct Studio {
    pub engine: Engine,
    pub recorder: Handle<Recorder>,
    folder: TempDir,
}

impl Studio {
    #[allow(clippy::new_without_default, reason = "it starts an engine")]
    pub fn new() -> Self {
        Self::of(Engine::new(), Selection::everything())
    }

    pub fn of(engine: Engine, selection: Selection) -> Self {
        Self::with(engine, |recorder| recorder.selection(selection))
    }

    pub fn with(engine: Engine, options: impl FnOnce(Recorder) -> Recorder) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let recorder = options(Recorder::to_directory(folder.path().join("take")));
        Self { recorder: engine.add_endpoint("recorder", recorder).unwrap(), engine, folder }
    }

    pub async fn play(&self, id: &str, source: impl Endpoint) {
        let source = self.engine.add_endpoint(id, source).unwrap();
        self.engine.start();
        assert_eq!(source.ended().await, Outcome::Finished);
    }

    pub async fn so_far(&self) -> Recording {
        Recording::open(self.folder.path().join("take")).await.unwrap()
    }

    pub async fn finish(self) -> Take {
        self.engine.remove_endpoint("recorder").unwrap();
        assert_eq!(self.recorder.ended().await, Outcome::Finished);
        let recording = self.so_far().await;
        assert_eq!(recording.report().state, State::Finished);
        for file in recording.report().files() {
            let size = recording.folder().join(&file.name).metadata().unwrap().len();
            assert!(file.complete && file.bytes == size, "{file:?}");
        }
        Take { recording, _folder: self.folder }
    }
}

/// A finished recording.
pub struct Take {
    recording: Recording,
    _folder: TempDir,
}

impl Deref for Take {
    type Target = Recording;

    fn deref(&self) -> &Recording {
        &self.recording
    }
}

impl Take {
    pub async fn of_file(file: &Path) -> Self {
        let studio = Studio::of(Engine::offline(), Selection::everything());
        studio.play("camera", FileSource::new(file)).await;
        studio.finish().await
    }

    pub async fn of_live(source: impl Endpoint) -> Self {
        let studio = Studio::new();
        studio.play("camera", source).await;
        studio.finish().await
    }

    pub fn track(&self, origin: &str, kind: &str) -> &RecordedTrack {
        let found = self.report().tracks.iter().find(|it| it.origin == origin && it.kind == kind);
        found.unwrap_or_else(|| panic!("no {kind} of {origin} in {:#?}", self.report()))
    }

    pub fn path(&self, file: &MediaFile) -> PathBuf {
        self.folder().join(&file.name)
    }

    /// Puts a sender's two files together by the report's offsets, and has `avsync` check that
    /// from the second `from` on.
    pub async fn assert_in_sync(&self, origin: &str, from: u32, options: &[&str]) {
        let (joined, mut ffmpeg) = (self.folder().with_file_name("joined.mkv"), ffmpeg());
        ffmpeg.arg("-copyts");
        for kind in ["video", "audio"] {
            let [file] = &self.track(origin, kind).files[..] else { panic!("{:?}", self.report()) };
            let offset = (file.offset + secs(1.0)).as_secs_f64().to_string();
            ffmpeg.args(["-itsoffset", &offset, "-i"]).arg(self.path(file));
        }
        run(ffmpeg.args(["-ss", &from.to_string(), "-c", "copy"]).arg(&joined)).await.succeeded();
        println!("{}", avsync_check(&joined, options).await);
    }
}

/// What FFmpeg decodes of one stream, such as `v` or `a`.
pub struct Decoded {
    pub hashes: Vec<String>,
    /// Where the last frame ends.
    pub end: Duration,
    pub errors: String,
}

impl Decoded {
    pub async fn of(file: impl AsRef<std::ffi::OsStr>, stream: &str) -> Self {
        let mut ffmpeg = ffmpeg();
        ffmpeg.args(["-copyts", "-i"]).arg(file).args(["-map", &format!("0:{stream}")]);
        ffmpeg.args(["-vsync", "passthrough", "-enc_time_base", "1/48000", "-f", "framemd5", "-"]);
        let finished = run(&mut ffmpeg).await;
        let rows = finished.stdout.lines().filter(|line| !line.starts_with('#'));
        let rows: Vec<Vec<_>> = rows.map(|row| row.split(',').map(str::trim).collect()).collect();
        let end = |row: &Vec<&str>| row[2..4].iter().map(|it| it.parse::<f64>().unwrap()).sum();
        Self {
            hashes: rows.iter().map(|row| row[5].to_owned()).collect(),
            end: secs(rows.iter().map(end).fold(0.0, f64::max) / 48_000.0),
            errors: finished.stderr,
        }
    }

    pub async fn cleanly(file: impl AsRef<std::ffi::OsStr>, stream: &str) -> Self {
        let decoded = Self::of(&file, stream).await;
        assert!(decoded.errors.is_empty(), "{:?}: {}", file.as_ref(), decoded.errors);
        assert!(!decoded.hashes.is_empty(), "{:?} holds nothing", file.as_ref());
        decoded
    }
}

/// Asserts that every file decodes without an error, for as long as the report says.
pub async fn assert_plays(recording: &Recording) {
    for file in recording.report().files() {
        let decoded = Decoded::cleanly(recording.folder().join(&file.name), "0").await;
        assert_near(decoded.end, file.duration.as_secs_f64(), 0.1);
    }
}
