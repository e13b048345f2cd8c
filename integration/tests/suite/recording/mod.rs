//! Recordings. FFmpeg and Chromium judge the files.

mod archive;
pub(crate) mod formats;
mod released;
mod s3;
pub(crate) mod sender;
pub(crate) mod server;
mod timing;

use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::TempDir;
use tympan::file::FileSource;
use tympan::recording::report::{MediaFile, RecordedTrack, State};
use tympan::recording::{Recorder, Recording};
use tympan::{Endpoint, Engine, Handle, Outcome, Selection};
use tympan_integration::clips::flash_and_beep;
use tympan_integration::programs::{avsync_check, ffmpeg};
use tympan_integration::run;

pub(crate) const H264: &str =
    "-c:v libx264 -preset veryfast -pix_fmt yuv420p -g 30 -sc_threshold 0";
pub(crate) const VP8: &str = "-c:v libvpx -deadline realtime -g 30";

pub(crate) fn secs(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

#[track_caller]
pub(crate) fn assert_near(seen: Duration, seconds: f64, tolerance: f64) {
    assert!((seen.as_secs_f64() - seconds).abs() <= tolerance, "{seen:?} is not {seconds} s");
}

/// Six seconds of the flash-and-beep clip, small.
pub(crate) async fn clip(name: &str, codecs: &str) -> PathBuf {
    flash_and_beep(name, &format!("--seconds 6 --size 160x96 -- {codecs}")).await
}

/// A room that is being recorded into a temporary folder.
pub(crate) struct Studio {
    pub(crate) engine: Engine,
    recorder: Handle<Recorder>,
    folder: TempDir,
}

impl Studio {
    pub(crate) fn new() -> Self {
        Self::of(Engine::new(), Selection::everything())
    }

    pub(crate) fn of(engine: Engine, selection: Selection) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let recorder = Recorder::to_directory(folder.path().join("take")).selection(selection);
        Self { recorder: engine.add_endpoint("recorder", recorder).unwrap(), engine, folder }
    }

    pub(crate) async fn play(&self, id: &str, source: impl Endpoint) {
        let source = self.engine.add_endpoint(id, source).unwrap();
        self.engine.start();
        assert_eq!(source.ended().await, Outcome::Finished);
    }

    pub(crate) async fn so_far(&self) -> Recording {
        Recording::open(self.folder.path().join("take")).await.unwrap()
    }

    pub(crate) async fn finish(self) -> Take {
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
pub(crate) struct Take {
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
    pub(crate) async fn of_file(file: &Path) -> Self {
        let studio = Studio::of(Engine::offline(), Selection::everything());
        studio.play("camera", FileSource::new(file)).await;
        studio.finish().await
    }

    pub(crate) async fn of_live(source: impl Endpoint) -> Self {
        let studio = Studio::new();
        studio.play("camera", source).await;
        studio.finish().await
    }

    pub(crate) fn track(&self, origin: &str, kind: &str) -> &RecordedTrack {
        let found = self.report().tracks.iter().find(|it| it.origin == origin && it.kind == kind);
        found.unwrap_or_else(|| panic!("no {kind} of {origin} in {:#?}", self.report()))
    }

    pub(crate) fn path(&self, file: &MediaFile) -> PathBuf {
        self.folder().join(&file.name)
    }

    /// Puts a sender's two files together by the report's offsets, and has `avsync` check that
    /// from the second `from` on.
    async fn assert_in_sync(&self, origin: &str, from: u32, options: &[&str]) {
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
pub(crate) struct Decoded {
    pub(crate) hashes: Vec<String>,
    /// Where the last frame ends.
    pub(crate) end: Duration,
    errors: String,
}

impl Decoded {
    async fn of(file: impl AsRef<std::ffi::OsStr>, stream: &str) -> Self {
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

    pub(crate) async fn cleanly(file: impl AsRef<std::ffi::OsStr>, stream: &str) -> Self {
        let decoded = Self::of(&file, stream).await;
        assert!(decoded.errors.is_empty(), "{:?}: {}", file.as_ref(), decoded.errors);
        assert!(!decoded.hashes.is_empty(), "{:?} holds nothing", file.as_ref());
        decoded
    }
}

/// Asserts that every file decodes without an error, for as long as the report says.
async fn assert_plays(recording: &Recording) {
    for file in recording.report().files() {
        let decoded = Decoded::cleanly(recording.folder().join(&file.name), "0").await;
        assert_near(decoded.end, file.duration.as_secs_f64(), 0.1);
    }
}
