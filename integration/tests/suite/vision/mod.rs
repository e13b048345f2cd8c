//! Object detection: by the command, by the server and in an application.

mod command;
mod hub;
mod live;
mod models;
mod toy;

use std::path::{Path, PathBuf};

use serde::Deserialize;
use tokio::process::Command;
use tympan_integration::programs::{ffmpeg, onnx_runtime, shared_data, tympan};
use tympan_integration::run;

/// The size of a [`panning`] clip.
const WIDTH: usize = 480;
const HEIGHT: usize = 320;

/// An examined frame, as the command and the API tell it.
#[derive(Debug, Deserialize)]
struct Examined {
    time: f64,
    detections: Vec<Found>,
}

#[derive(Debug, Deserialize)]
struct Found {
    label: String,
    score: f64,
    left: f64,
    top: f64,
    right: f64,
    bottom: f64,
}

/// `tympan detect`, with arguments split at spaces. Nothing answers at the hub that it is given.
fn detect(input: &Path, out: &Path, model: impl AsRef<Path>, arguments: &str) -> Command {
    let mut command = tympan();
    command.arg("detect").arg(input).arg("--out").arg(out).arg("--model").arg(model.as_ref());
    command.args(arguments.split_whitespace());
    with_runtime_and_no_hub(&mut command);
    command
}

fn with_runtime_and_no_hub(command: &mut Command) -> &mut Command {
    command.env("ORT_DYLIB_PATH", onnx_runtime()).env_remove("HF_TOKEN");
    command.env("HF_ENDPOINT", "http://127.0.0.1:0").env("NO_PROXY", "127.0.0.1")
}

fn examined(json_lines: &str) -> Vec<Examined> {
    json_lines.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

/// A clip with a tone, in which a photo of 300×200 on grey moves left from x = 170 by 160 pixels.
/// It is `None` where the photo is not, since that is not ours to ship.
async fn panning(photo: &str, frames: u32, folder: &Path) -> Option<PathBuf> {
    let (photo, clip) = (shared_data(&format!("photos/{photo}"))?, folder.join("panning.mp4"));
    let pan = format!("crop={WIDTH}:{HEIGHT}:n*160/{frames}:0");
    let filter = format!("scale=300:200,pad=640:{HEIGHT}:170:60:gray,{pan}");
    let mut ffmpeg = ffmpeg();
    ffmpeg.args(["-loop", "1", "-framerate", "30", "-i"]).arg(photo);
    ffmpeg.args(["-f", "lavfi", "-i", "sine=440:r=48000", "-vf", &filter, "-pix_fmt", "yuv420p"]);
    let length = (f64::from(frames) / 30.0).to_string();
    run(ffmpeg.args(["-t", &length, "-preset", "veryfast"]).arg(&clip)).await.succeeded();
    Some(clip)
}
