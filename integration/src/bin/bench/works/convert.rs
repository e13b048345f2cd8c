//! A long MP4 to HLS, without encoding.

use std::path::Path;
use std::time::{Duration, Instant};

use tympan_integration::clips::flash_and_beep;
use tympan_integration::programs::{ffmpeg, tympan};
use tympan_integration::run;

use crate::Bench;
use crate::results::Subject::{Ffmpeg, Tympan};
use crate::results::{Subject, Target};

/// Ten seconds at a constant 2.5 Mbit/s.
const CLIP: &str = "--seconds 10 --size 1280x720 -- -c:v libx264 -preset veryfast -g 60 \
    -sc_threshold 0 -pix_fmt yuv420p -b:v 2500k -minrate 2500k -maxrate 2500k -bufsize 2500k \
    -nal-hrd cbr -x264-params filler=1 -c:a aac -ar 48000";
const TO_HLS: &str = "-c copy -f hls -hls_segment_type fmp4 -hls_time 2 -hls_playlist_type vod";

pub(super) async fn compare(bench: &mut Bench, seconds: usize) {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let repeats = bench.shrunk(seconds / 10);
    let input = folder.path().join("input.mp4");
    write_video(&input, repeats).await;

    for subject in bench.chosen(&[Tympan, Ffmpeg]) {
        // The first to need this much page cache pays for touching it.
        bench.cores.as_server(convert(subject, &input)).await;
        let seconds = bench.cores.as_server(convert(subject, &input)).await.as_secs_f64();
        let figure = format!("{} s of MP4 to HLS: wall time, s", 10 * repeats);
        bench.results.run_of(subject).note(figure, Target::OfBest(1.0), seconds);
    }
}

/// Writes an MP4 of so many times ten seconds.
pub(super) async fn write_video(path: &Path, repeats: usize) {
    let mut repeat = ffmpeg();
    repeat.args(["-stream_loop", &(repeats - 1).to_string(), "-i"]);
    repeat.arg(flash_and_beep("bench.mp4", CLIP).await).args(["-c", "copy"]).arg(path);
    run(&mut repeat).await.succeeded();
}

async fn convert(subject: Subject, input: &Path) -> Duration {
    let out = tempfile::tempdir().expect("a temporary folder");
    let mut command = if subject == Tympan { tympan() } else { ffmpeg() };
    match subject {
        Tympan => command.arg("hls").arg(input).args(["--out", "."]),
        _ => command.arg("-i").arg(input).args(TO_HLS.split(' ')).arg("index.m3u8"),
    };
    // What was written before is not to be flushed at this one's cost.
    nix::unistd::sync();
    let started = Instant::now();
    run(command.current_dir(&out)).await.succeeded();
    started.elapsed()
}
