//! What ffmpeg sees and hears in a file.

use std::path::Path;

use crate::clip::{number, probe, run};

/// The time of each frame that ffmpeg decodes from the stream of this `kind`, `v` or `a`.
pub(crate) fn frame_times(file: &Path, kind: char) -> Vec<f64> {
    let report = probe(file, &format!("-select_streams {kind} -show_entries frame=pts_time"));
    report["frames"].as_array().unwrap().iter().map(|frame| number(&frame["pts_time"])).collect()
}

/// When the white frames are shown.
pub(crate) fn flashes(file: &Path) -> Vec<f64> {
    let options = "-map 0:v -vsync passthrough -s 1x1 -pix_fmt gray -f rawvideo -";
    let levels = run("ffmpeg", "-i", file, options);
    let frames = frame_times(file, 'v').into_iter().zip(levels);
    frames.filter(|&(_, level)| level > 128).map(|(time, _)| time).collect()
}

/// When the clicks are heard, counting samples from the first frame's time.
pub(crate) fn clicks(file: &Path) -> Vec<f64> {
    let bytes = run("ffmpeg", "-i", file, "-map 0:a -ac 1 -ar 48000 -f f32le -");
    let first = frame_times(file, 'a')[0];
    let samples = bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes));
    let loud = samples.enumerate().filter(|(_, sample)| sample.abs() > 0.2);
    let mut times: Vec<_> = loud.map(|(index, _)| first + index as f64 / 48_000.0).collect();
    times.dedup_by(|later, earlier| *later - *earlier < 0.1);
    times
}
