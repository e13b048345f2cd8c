//! Files that cannot be played, and files that name others.

use std::io::ErrorKind;
use std::net::TcpListener;
use std::path::{Path, PathBuf};

use tympan::file::FileSource;
use tympan::{Engine, Outcome};
use tympan_integration::clips::input;
use tympan_integration::programs::{avsync_check, program};
use tympan_integration::{run, within};

use super::capture::Capture;
use super::{H264, Scratch, clip};

const UNKNOWN_CODEC: &str = "-i @ -t 0.2 -c:v huffyuv -tag:v ZZZZ -strict -1";
const NOT_MEDIA: &str = "it is not a media file";

/// Asserts that checking the file and playing it both fail, in one line with its name and `cause`.
async fn is_refused(path: &Path, cause: &str) {
    let source = FileSource::new(path);
    let line = within("the check", source.check()).await.expect_err(cause).to_string();
    assert!(line.starts_with(&format!("cannot play {}: {cause}", path.display())), "{line}");
    assert_eq!(line.lines().count(), 1);
    let engine = Engine::new();
    let file = engine.add_endpoint("file", source.looped(true)).unwrap();
    assert_eq!(within("the failure", file.ended()).await, Outcome::Crashed(line));
}

async fn play(path: &Path) -> Outcome {
    let engine = Engine::offline();
    let file = engine.add_endpoint("file", FileSource::new(path)).unwrap();
    engine.start();
    within("the file to end", file.ended()).await
}

fn first_two_thirds(scratch: &Scratch, file: &Path) -> PathBuf {
    let bytes = std::fs::read(file).unwrap();
    let name = format!("cut.{}", file.extension().unwrap().display());
    scratch.write(&name, &bytes[..bytes.len() * 2 / 3])
}

#[tokio::test]
async fn a_bad_file_is_named_with_its_cause() {
    let scratch = Scratch::new();
    let plain = input("good/plain.mp4").await;
    run(program("mkfifo").arg(scratch.path("pipe.ts"))).await.succeeded();
    for (path, cause) in [
        (scratch.path("absent.mp4"), "there is no such file"),
        (scratch.path(""), "it is a folder"),
        (scratch.path("pipe.ts"), "it is not a regular file"),
        (input("bad/empty.mp4").await, "it is empty"),
        (input("bad/no-index.mp4").await, "it is truncated"),
        (input("bad/text.mp4").await, NOT_MEDIA),
        (input("bad/no-samples.mp4").await, "it has no audio or video"),
        (scratch.convert(&plain, "-i @ -frames:v 1", "still.png").await, NOT_MEDIA),
        (scratch.convert(&plain, "-i @ -t 0", "header.wav").await, "it has no audio or video"),
        (
            scratch.convert(&plain, UNKNOWN_CODEC, "odd.avi").await,
            "its video is of an unknown kind",
        ),
    ] {
        is_refused(&path, cause).await;
    }
    for extension in ["aac", "flac", "h264", "mkv", "mp3", "ogg", "ts", "wav"] {
        let text = scratch.write(&format!("text.{extension}"), "not a video\n".repeat(100));
        is_refused(&text, NOT_MEDIA).await;
    }
    let error = FileSource::new("two\nlines.mp4").check().await.unwrap_err();
    assert_eq!(error.to_string(), r"cannot play two\nlines.mp4: there is no such file");
}

#[tokio::test]
async fn a_file_shorter_than_it_says_is_refused_and_a_stream_plays_up_to_its_cut() {
    let scratch = Scratch::new();
    let plain = input("good/plain.mp4").await;
    let index_first = scratch.convert(&plain, "-i @ -c copy -movflags faststart", "a.mp4").await;
    for file in [index_first, input("good/vp8.webm").await, input("single/pcm.wav").await] {
        is_refused(&first_two_thirds(&scratch, &file), "it is truncated").await;
    }
    for (options, name) in [("-movflags frag_keyframe+delay_moov", "b.mp4"), ("-live 1", "b.mkv")] {
        let file = scratch.convert(&plain, &format!("-i @ -c copy {options}"), name).await;
        avsync_check(&Capture::once(&first_two_thirds(&scratch, &file)).await.file, &[]).await;
    }
}

#[tokio::test]
async fn a_stream_that_is_cut_at_any_byte_ends_without_an_error() {
    let scratch = Scratch::new();
    let original = clip("h264.mp4", &format!("{H264} -bf 3 -c:a aac")).await;
    for (options, name) in [
        ("-c copy -movflags frag_keyframe+delay_moov", "a.mp4"),
        ("-c copy -live 1", "a.mkv"),
        ("-c copy", "a.ts"),
        ("-c copy", "a.flv"),
        ("-c copy", "a.h264"),
        ("-c copy", "a.aac"),
        ("", "a.opus"),
        ("", "a.mp3"),
    ] {
        let whole = scratch.convert(&original, &format!("-i @ {options}"), name).await;
        let whole = std::fs::read(whole).unwrap();
        for lost in (1..16).chain((1..10).map(|step| step * whole.len() / 20)) {
            let outcome = play(&scratch.write(name, &whole[..whole.len() - lost])).await;
            assert_eq!(outcome, Outcome::Finished, "{name} less {lost} bytes");
        }
    }
}

#[tokio::test]
async fn nothing_is_opened_but_the_file_itself() {
    let scratch = Scratch::new();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let url = format!("http://{}/clip.ts", listener.local_addr().unwrap());
    let real = std::fs::read(clip("first.ts", &format!("{H264} -c:a aac")).await).unwrap();
    let path = scratch.write("clip.ts", &real).display().to_string();

    for name in [url.clone(), format!("file:{path}"), format!("concat:{path}|{path}")] {
        is_refused(Path::new(&name), "there is no such file").await;
    }
    for target in [&url, &path, "clip.ts"] {
        let playlist =
            format!("#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXTINF:6,\n{target}\n#EXT-X-ENDLIST\n");
        let list = format!("ffconcat version 1.0\nfile '{target}'\n");
        for (name, text) in
            [("a.m3u8", &playlist), ("a.mp4", &playlist), ("b.ffconcat", &list), ("b.mp4", &list)]
        {
            is_refused(&scratch.write(name, text), NOT_MEDIA).await;
        }
    }
    assert_eq!(listener.accept().unwrap_err().kind(), ErrorKind::WouldBlock);

    let oddly_named = scratch.write("pipe:0 %03d?.m3u8", real);
    assert_eq!(FileSource::new(oddly_named).check().await.unwrap().formats().len(), 2);
}

#[tokio::test]
async fn garbled_files_end_without_a_panic() {
    let scratch = Scratch::new();
    let original = clip("h264.mp4", &format!("{H264} -bf 3 -c:a aac")).await;
    let mut random = fastrand::Rng::with_seed(11);
    for name in ["a.mp4", "a.mkv", "a.ts", "a.h264", "a.aac", "a.opus", "a.mp3", "a.wav"] {
        let whole = std::fs::read(scratch.convert(&original, "-i @ -t 1", name).await).unwrap();
        for _ in 0..25 {
            let mut bytes = whole.clone();
            for _ in 0..random.usize(1..100) {
                let within_first = if random.bool() { bytes.len() } else { 1_000 };
                bytes[random.usize(..within_first)] = random.u8(..);
            }
            match play(&scratch.write(name, bytes)).await {
                Outcome::Crashed(reason) => {
                    assert!(reason.starts_with("cannot play"), "{reason}");
                    assert!(!reason.contains("reader has stopped"), "{reason}");
                }
                outcome => assert_eq!(outcome, Outcome::Finished),
            }
        }
    }
}
