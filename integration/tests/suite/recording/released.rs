//! Recordings that earlier releases made, which every later one must open whole.

use tympan::export::Export;
use tympan::recording::Recording;
use tympan::recording::report::State;
use tympan_integration::recording::{Decoded, assert_near, assert_plays};

#[tokio::test]
async fn one_of_format_version_1_opens_whole_and_exports() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/recording-0.1");
    let recording = Recording::open(folder).await.unwrap();
    let report = recording.report();
    assert_eq!(
        (report.state, report.metadata["title"].as_str()),
        (State::Finished, Some("Standup"))
    );
    let tracks: Vec<_> = report.tracks.iter().map(|it| (&*it.origin, &*it.codec)).collect();
    assert_eq!(
        tracks,
        [("ada", "h264"), ("ada", "aac"), ("bo", "vp8"), ("bo", "opus"), ("cy", "pcm")]
    );
    assert_plays(&recording).await;

    for file in report.files() {
        let frames: Vec<_> = recording.frames(file).unwrap().map(Result::unwrap).collect();
        if file.codec == "pcm" {
            assert_eq!(frames.iter().map(|frame| frame.data.len()).sum::<usize>(), 2 * 16_000);
        } else {
            let decoded = Decoded::cleanly(recording.folder().join(&file.name), "0").await;
            assert_eq!(frames.len(), decoded.hashes.len(), "{}", file.name);
        }
    }

    let scratch = tempfile::tempdir().unwrap();
    let mp4 = scratch.path().join("standup.mp4");
    let exported = Export::new(recording).size(320, 180).write(&mp4, |_| {}).await.unwrap();
    assert_eq!(exported.warnings, [""; 0]);
    for stream in ["v", "a"] {
        assert_near(Decoded::cleanly(&mp4, stream).await.end, 2.2, 0.2);
    }
}
