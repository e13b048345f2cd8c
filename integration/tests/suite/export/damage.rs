//! Recordings whose files are whole, and wrong inside.

use std::fs;

use tympan::export::Export;
use tympan::file::FileSource;
use tympan::{Engine, Selection};
use tympan_integration::clips::flash_and_beep;
use tympan_integration::recording::{Decoded, H264, Studio, Take, VP8, assert_near, mp4_clip};
use tympan_integration::within;

async fn two_of(clip: &std::path::Path) -> Take {
    let studio = Studio::of(Engine::offline(), Selection::everything());
    tokio::join!(
        studio.play("ada", FileSource::new(clip)),
        studio.play("di", FileSource::new(clip))
    );
    studio.finish().await
}

fn places(data: &[u8], mark: &[u8]) -> Vec<usize> {
    (0..data.len()).filter(|at| data[*at..].starts_with(mark)).collect()
}

/// Asserts the one warning of an export, and gives its pictures.
async fn warned(take: &Take, endpoints: &[&str], warning: &str) -> Decoded {
    let out = take.folder().with_file_name("out.mp4");
    let export = Export::new((**take).clone()).endpoints(endpoints.to_vec()).size(64, 48);
    let warnings = within("an export", export.write(&out, drop)).await.unwrap().warnings;
    assert!(matches!(&warnings[..], [it] if it.contains(warning)), "{warnings:?}");
    Decoded::cleanly(&out, "v").await
}

#[tokio::test]
async fn a_timestamp_far_ahead_ends_its_file_and_does_not_lengthen_a_mix() {
    let take = two_of(&mp4_clip().await).await;
    for kind in ["video", "audio"] {
        let file = &take.track("di", kind).files[0];
        let whole = fs::read(take.path(file)).unwrap();
        let (mut damaged, fragment) = (whole.clone(), places(&whole, b"tfdt")[2]);
        // The time follows a version and flags, and has eight bytes in version 1.
        damaged[fragment + 8 + 4 * usize::from(whole[fragment + 4])] = 0x7f;
        fs::write(take.path(file), damaged).unwrap();
        let warning = format!("{}: a timestamp is damaged", file.name);
        assert_near(warned(&take, &["ada", "di"], &warning).await.end, 6.0, 0.15);
        fs::write(take.path(file), whole).unwrap();
    }
}

#[tokio::test]
async fn a_long_run_of_undecodable_pictures_is_left_out_with_a_warning() {
    let recipe = format!("--seconds 5 --size 64x48 --fps 60 -- {VP8} -g 1 -c:a libopus");
    let take = two_of(&flash_and_beep("all-keyframes.webm", &recipe).await).await;
    let path = take.path(&take.track("di", "video").files[0]);
    let mut data = fs::read(&path).unwrap();
    for start_code in &places(&data, b"\x9d\x01\x2a")[30..270] {
        // The frame now says that its first partition is larger than all of it.
        data[start_code - 2..*start_code].fill(0xff);
    }
    fs::write(&path, data).unwrap();

    let alone = warned(&take, &["di"], "undecodable frames: 240 left out").await;
    assert_eq!(alone.hashes.len(), 60);
    let mixed = warned(&take, &["ada", "di"], "\"di\" has undecodable frames: 240").await;
    [alone, mixed].iter().for_each(|it| assert_near(it.end, 5.0, 0.15));
}

#[tokio::test]
async fn one_streams_damaged_sound_is_left_out_with_a_warning() {
    let recipe = format!("--seconds 2 --size 64x48 -- {H264} -c:a libopus");
    let take = Take::of_file(&flash_and_beep("opus.mp4", &recipe).await).await;
    let path = take.path(&take.track("camera", "audio").files[0]);
    let mut data = fs::read(&path).unwrap();
    let first = places(&data, b"mdat")[1] + 4;
    // It now says that it is a packet of no frames (RFC 6716, 3.4).
    data[first..first + 2].copy_from_slice(&[0xff, 0]);
    fs::write(&path, data).unwrap();
    let out = take.folder().with_file_name("out.mp4");
    for export in [Export::new(take.clone()), Export::new(take.clone()).compatible()] {
        let warnings = within("an export", export.write(&out, drop)).await.unwrap().warnings;
        assert_eq!(warnings, ["the audio has undecodable frames: 1 left out"]);
        assert_near(Decoded::cleanly(&out, "a").await.end, 2.0, 0.05);
    }
}
