//! Files played into a room. What comes out is written to Matroska, and FFmpeg judges that.

mod bad_files;
mod capture;
mod formats;
mod looks;
mod loops;
mod matroska;
mod playing;

use std::path::{Path, PathBuf};

use tempfile::TempDir;
use tympan_integration::programs::ffmpeg;
use tympan_integration::{clips, run};

const H264: &str = "-c:v libx264 -preset veryfast -pix_fmt yuv420p -g 30";

/// A small flash-and-beep clip of six seconds.
async fn clip(name: &str, codecs: &str) -> PathBuf {
    clips::flash_and_beep(name, &format!("--seconds 6 --size 160x90 -- {codecs}")).await
}

/// A folder for the files of one test.
struct Scratch(TempDir);

impl Scratch {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    /// Runs FFmpeg with these arguments, split at white space, where `@` stands for `input`.
    async fn convert(&self, input: &Path, arguments: &str, name: &str) -> PathBuf {
        let arguments = arguments.split_whitespace();
        let arguments = arguments.map(|word| if word == "@" { input } else { Path::new(word) });
        run(ffmpeg().args(arguments).arg(self.path(name))).await.succeeded();
        self.path(name)
    }
}

/// A checksum of each picture that FFmpeg decodes from `file`, in the order they are shown.
async fn pictures(file: &Path) -> Vec<String> {
    let options = "-map 0:v:0 -fps_mode passthrough -autoscale 0 -f framecrc -".split(' ');
    let finished = run(ffmpeg().args(["-noautorotate", "-i"]).arg(file).args(options)).await;
    let errors = finished.stderr.lines().filter(|line| !line.contains("to muxer"));
    assert_eq!(errors.count(), 0, "{file:?}: {}", finished.stderr);
    let lines = finished.succeeded();
    let lines = lines.lines().filter(|line| !line.starts_with('#'));
    lines.map(|line| line.split(", ").last().unwrap().to_owned()).collect()
}

/// The samples that FFmpeg decodes from `file`, with these output options.
async fn sound(file: &Path, options: &str) -> Vec<i16> {
    let scratch = Scratch::new();
    let raw = scratch.convert(file, &format!("-xerror -i @ {options} -f s16le"), "raw").await;
    std::fs::read(raw).unwrap().as_chunks().0.iter().copied().map(i16::from_le_bytes).collect()
}
