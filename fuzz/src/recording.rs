//! A recording's report, and its MP4, WebM and WAV files.

use std::fs;

use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};
use tympan_endpoint_recording::Recording;

thread_local! {
    static RUNTIME: Runtime = Builder::new_current_thread().build().expect("a runtime");
    static FOLDER: TempDir = TempDir::new().expect("a folder");
}

/// Takes `report.json`, a zero byte, and what `a.mp4`, `a.webm` and `a.wav` each hold.
pub fn recording(input: &[u8]) {
    let mut parts = input.splitn(2, |byte| *byte == 0);
    let (report, media) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
    let folder = FOLDER.with(|folder| folder.path().to_owned());
    fs::write(folder.join("report.json"), report).expect("a report");
    for name in ["a.mp4", "a.webm", "a.wav"] {
        fs::write(folder.join(name), media).expect("a file");
    }

    let opened = RUNTIME.with(|runtime| runtime.block_on(Recording::open(&folder)));
    let recording = match opened {
        Ok(recording) => recording,
        Err(error) => return assert!(!error.to_string().is_empty()),
    };
    for file in recording.report().tracks.iter().flat_map(|track| &track.files) {
        assert_eq!(folder.join(&file.name).parent(), Some(&*folder), "it leaves its folder");
        let frames = recording.frames(file).into_iter().flatten().flatten();
        assert!(frames.map(|frame| frame.data.len()).sum::<usize>() <= input.len());
        let middle = file.offset + file.duration / 2;
        let frames = recording.frames_from(file, middle).into_iter().flatten().flatten();
        assert!(frames.map(|frame| frame.data.len()).sum::<usize>() <= input.len());
        _ = recording.keyframes(file, middle..file.end());
    }
}
