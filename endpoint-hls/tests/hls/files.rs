//! Files to a folder, in an offline room.

use std::fs;
use std::path::Path;

use tympan_endpoint_file::FileSource;
use tympan_endpoint_hls::storage::Memory;
use tympan_endpoint_hls::{Hls, stream_playlist};
use tympan_engine::testing::Synthetic;
use tympan_engine::{Engine, Outcome};
use tympan_testkit::clips::{flash_and_beep, input};
use tympan_testkit::programs::avsync_check;
use tympan_testkit::{secs, within};

use super::player::decode;
use super::text::{Listing, attribute, variants};

async fn convert(file: &Path, hls: Hls) -> Outcome {
    let room = Engine::offline();
    let hls = room.add_endpoint("hls", hls).unwrap();
    room.add_endpoint("file", FileSource::new(file)).unwrap();
    room.start();
    within("the conversion", hls.ended()).await
}

/// Converts a flash-and-beep clip of 12 s, checks the result, and returns its index.
async fn assert_converts(file: &Path) -> String {
    let folder = tempfile::tempdir().unwrap();
    // With so small a backlog, the room waits for the disk after every segment.
    let hls = Hls::to_directory(folder.path()).max_backlog(1);
    assert_eq!(convert(file, hls).await, Outcome::Finished, "{file:?}");
    let index = folder.path().join("index.m3u8");
    avsync_check(&index, &["--marks", "6", "--seconds", "12"]).await;
    assert_eq!(decode(&index).await.pictures.len(), decode(file).await.pictures.len());

    let index = fs::read_to_string(index).unwrap();
    let media = fs::read_to_string(folder.path().join(variants(&index)[0])).unwrap();
    let listing = Listing::parse(&media);
    assert!(listing.has_ended() && listing.tag("PLAYLIST-TYPE") == Some("VOD"), "{media}");
    let longest = listing.segments.iter().map(|segment| segment.seconds).fold(0.0, f64::max);
    assert_eq!(listing.tag("TARGETDURATION").unwrap().parse(), Ok(longest.round()));
    index
}

#[tokio::test]
async fn ordinary_files_lose_nothing() {
    for name in ["plain", "b-frames-44k", "late-audio", "long-gop", "frame-rate-drops", "rotated"] {
        let index = assert_converts(&input(&format!("good/{name}.mp4")).await).await;
        assert_eq!(attribute(&index, "FRAME-RATE").parse(), Ok(30.0), "{name}");
    }
}

#[tokio::test]
async fn every_video_codec_passes_through() {
    for (name, encoder, codec) in [
        ("hls.mp4", "libx265 -preset ultrafast -x265-params log-level=none", "hvc1."),
        ("hls.webm", "libvpx-vp9 -deadline realtime", "vp09."),
        ("hls.mkv", "libaom-av1 -usage realtime -cpu-used 8", "av01."),
    ] {
        let recipe = format!("--size 160x96 -- -c:v {encoder} -pix_fmt yuv420p -g 60 -c:a libopus");
        let index = assert_converts(&flash_and_beep(name, &recipe).await).await;
        assert!(attribute(&index, "CODECS").starts_with(codec), "{index}");
    }
}

#[tokio::test]
async fn audio_that_starts_seconds_late_or_ends_early_is_padded() {
    for codec in ["aac", "libopus"] {
        let video = "--size 160x96 -- -c:v libx264 -pix_fmt yuv420p -g 30";
        let recipe = format!("{video} -af atrim=start=4.5:end=9.5 -c:a {codec}");
        let folder = tempfile::tempdir().unwrap();
        convert(&flash_and_beep("hls.mkv", &recipe).await, Hls::to_directory(folder.path())).await;
        avsync_check(folder.path().join("index.m3u8"), &["--seconds", "12"]).await;
    }
}

#[tokio::test]
async fn a_file_of_one_track_gives_one_track() {
    for name in ["opus-60ms.ogg", "adts.aac", "pcm.wav", "annex-b.h264"] {
        let folder = tempfile::tempdir().unwrap();
        let file = input(&format!("single/{name}")).await;
        assert_eq!(convert(&file, Hls::to_directory(folder.path())).await, Outcome::Finished);
        let decoded = decode(folder.path().join("index.m3u8")).await;
        let (pictures, sound) = if name.ends_with("h264") { (360, 0.0) } else { (0, 12.0) };
        assert!(
            decoded.pictures.len() == pictures && (decoded.sound - sound).abs() < 0.1,
            "{name}"
        );
    }
}

#[tokio::test]
async fn each_of_two_sources_is_packaged_once() {
    let (folder, room) = (tempfile::tempdir().unwrap(), Engine::offline());
    let hls = room.add_endpoint("hls", Hls::to_directory(folder.path()).show("long")).unwrap();
    for (id, seconds) in [("short", 3.0), ("long", 9.0)] {
        room.add_endpoint(id, Synthetic::new().video().audio().lasting(secs(seconds))).unwrap();
    }
    room.start();
    assert_eq!(within("the conversion", hls.ended()).await, Outcome::Finished);

    let path = |name: &str| folder.path().join(name);
    assert_eq!(decode(path(&stream_playlist("short"))).await.pictures.len(), 90);
    assert_eq!(decode(path("index.m3u8")).await.pictures.len(), 270);
    let read = |name: &str| fs::read_to_string(path(name)).unwrap();
    assert_eq!(read("index.m3u8"), read(&stream_playlist("long")));
}

#[tokio::test]
async fn an_index_alone_ends_with_the_room_and_needs_its_stream() {
    let missing = Outcome::Crashed("there is no stream \"other\"".into());
    for (choice, outcome) in [("short", Outcome::Finished), ("other", missing)] {
        let room = Engine::offline();
        let hls = Hls::to_storage(Memory::new()).index_only().show(choice);
        let hls = room.add_endpoint("hls", hls).unwrap();
        for (id, seconds) in [("short", 1.0), ("long", 60.0)] {
            room.add_endpoint(id, Synthetic::new().video().lasting(secs(seconds))).unwrap();
        }
        room.start();
        assert_eq!(within("the conversion", hls.ended()).await, outcome);
    }
}

#[tokio::test]
async fn unusable_input_or_output_is_one_error_that_names_it() {
    let folder = tempfile::tempdir().unwrap();
    let outcome = convert(&input("good/vp8.webm").await, Hls::to_directory(folder.path())).await;
    assert!(matches!(&outcome, Outcome::Crashed(why) if why.contains("VP8")), "{outcome:?}");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);

    fs::write(folder.path().join("file"), "").unwrap();
    let below_a_file = folder.path().join("file/out");
    let outcome = convert(&input("good/plain.mp4").await, Hls::to_directory(&below_a_file)).await;
    let expected = format!("cannot write to folder {}: ", below_a_file.display());
    assert!(matches!(&outcome, Outcome::Crashed(why) if why.starts_with(&expected)), "{outcome:?}");
}
