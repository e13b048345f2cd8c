//! Captions, from synthetic speech to every output.
//!
//! The default model comes from the hub, as it does for a user, and is downloaded once.

mod call;
mod command;
mod endpoint;
mod outputs;

use std::path::Path;

use tympan_integration::programs::{ffmpeg, recent_ffmpeg, speak};
use tympan_integration::run;

const ADA: &str = "The weather will be cold and wet in the north for most of the week";
const BO: &str = "Please send me the report before the meeting on Friday morning";

/// The share of `said` that has to be changed to give `written`, in words.
fn word_error_rate(said: &str, written: &str) -> f64 {
    let words = |text: &str| {
        Vec::from_iter(
            text.to_lowercase()
                .split(|it: char| !it.is_alphanumeric())
                .filter(|it| !it.is_empty())
                .map(String::from),
        )
    };
    strsim::generic_levenshtein(&words(said), &words(written)) as f64 / words(said).len() as f64
}

/// The start, end and text of each subtitle that FFmpeg finds in a file. FFmpeg 5 reads no ends from
/// fragments, not even its own.
async fn subtitles_in(file: &Path) -> Vec<(f64, f64, String)> {
    let srt = run(recent_ffmpeg()
        .arg("-i")
        .arg(file)
        .args(["-map", "0:s", "-c:s", "text", "-f", "srt", "-"]))
    .await
    .succeeded();
    let seconds = |time: &str| {
        time.replace(',', ".")
            .split(':')
            .fold(0.0, |sum, it| 60.0 * sum + it.parse::<f64>().unwrap())
    };
    let subtitle = |block: &str| {
        let mut lines = block.trim().lines().skip(1);
        let (start, end) = lines.next()?.split_once(" --> ")?;
        Some((seconds(start), seconds(end), Vec::from_iter(lines).join("\n")))
    };
    srt.split("\n\n").filter_map(subtitle).collect()
}

/// When each sound that follows a second of silence begins, and ends.
async fn sounds_in(file: &Path) -> Vec<(f64, f64)> {
    let detect = [
        "-v",
        "info",
        "-af",
        "aresample=first_pts=0,adelay=2000:all=1,apad=pad_dur=2,silencedetect=-40dB:1",
        "-vn",
        "-sn",
        "-f",
        "null",
        "-",
    ];
    let log = run(ffmpeg().arg("-i").arg(file).args(detect)).await.stderr;
    let times = |mark: &'static str| {
        log.lines()
            .filter_map(move |it| it.split_once(mark)?.1.split(' ').next()?.parse::<f64>().ok())
    };
    times("silence_end: ")
        .zip(times("silence_start: ").skip(1))
        .map(|(start, end)| (start - 2.0, end - 2.0))
        .collect()
}
