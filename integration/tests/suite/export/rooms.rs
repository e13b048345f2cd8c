//! The endpoint that writes an offline room to an MP4.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use tympan::export::{Command, Error, Mp4File, Notice};
use tympan::file::FileSource;
use tympan::testing::Synthetic;
use tympan::{Endpoint, Engine, Outcome};
use tympan_integration::clips::input;
use tympan_integration::programs::avsync_check;
use tympan_integration::recording::Decoded;
use tympan_integration::within;

use super::{assert_ordinary, codecs, coded, names_in, probe};

async fn write(source: impl Endpoint, out: &Path) -> Outcome {
    let engine = Engine::offline();
    let mp4 = engine.add_endpoint("mp4", Mp4File::create(out, [""; 0]).await.unwrap()).unwrap();
    let source = engine.add_endpoint("source", source).unwrap();
    engine.start();
    assert_eq!(source.ended().await, Outcome::Finished);
    _ = mp4.send(Command::finish()).await;
    within("the file", mp4.ended()).await
}

#[tokio::test]
async fn a_file_keeps_its_pictures_their_times_and_its_sound() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out.mp4");
    for name in ["b-frames-44k", "hevc", "late-audio", "frame-rate-drops", "rotated"] {
        let input = input(&format!("good/{name}.mp4")).await;
        assert_eq!(write(FileSource::new(&input), &out).await, Outcome::Finished);
        assert_ordinary(&out);
        for entries in ["packet=pts_time,flags", "stream_side_data=rotation"] {
            assert_eq!(
                probe(&out, "v", entries).await,
                probe(&input, "v", entries).await,
                "{name}"
            );
        }
        let pictures = Decoded::cleanly(&out, "v").await.hashes;
        assert_eq!(pictures, Decoded::cleanly(&input, "v").await.hashes, "{name}");
        assert!(coded(&out, "a").await.ends_with(&coded(&input, "a").await), "{name}");
        avsync_check(&out, &["--marks", "6", "--within", "2"]).await;
    }
    assert_eq!(names_in(folder.path()), ["out.mp4"]);
}

#[tokio::test]
async fn pcm_becomes_aac_and_vp8_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out.mp4");
    let refused = write(FileSource::new(input("good/vp8.webm").await), &out).await;
    assert!(matches!(&refused, Outcome::Crashed(why) if why.contains("cannot hold VP8")));
    assert_eq!(write(Synthetic::new(), &out).await, Outcome::Crashed("it holds no media".into()));
    assert_eq!(names_in(folder.path()), [""; 0]);

    let sound = FileSource::new(input("single/pcm.wav").await);
    assert_eq!(write(sound, &out).await, Outcome::Finished);
    assert_eq!(codecs(&out).await, ["", "aac"]);
    assert!((Decoded::cleanly(&out, "a").await.end.as_secs_f64() - 12.0).abs() < 0.05);
}

#[tokio::test]
async fn a_writer_that_is_removed_leaves_what_was_there() {
    let (folder, engine) = (tempfile::tempdir().unwrap(), Engine::offline());
    let out = folder.path().join("out.mp4");
    fs::write(&out, "earlier").unwrap();
    let mp4 = Mp4File::create(&out, [""; 0]).await.unwrap();
    let mut mp4 = engine.add_endpoint("mp4", mp4).unwrap();
    engine.add_endpoint("camera", Synthetic::new().video()).unwrap();
    engine.start();
    assert!(matches!(mp4.next_notice().await, Some(Notice::Reached { .. })));
    mp4.send(Command::finish()).await.unwrap();
    engine.remove_endpoint("mp4").unwrap();
    assert!(matches!(mp4.ended().await, Outcome::Crashed(why) if why.contains("stopped")));
    assert_eq!(names_in(folder.path()), ["out.mp4"]);
    assert_eq!(fs::read(out).unwrap(), b"earlier");
}

#[tokio::test]
async fn an_input_and_what_is_no_file_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    fs::write(path("in.mp4"), "input").unwrap();
    fs::create_dir(path("folder")).unwrap();
    symlink("in.mp4", path("link.mp4")).unwrap();
    for (out, input) in
        [("folder/../in.mp4", "in.mp4"), ("link.mp4", "in.mp4"), ("in.mp4", "link.mp4")]
    {
        let refusal = Mp4File::create(path(out), [path(input)]).await;
        assert!(matches!(refusal, Err(Error::OverwritesInput(_))), "{out}: {refusal:?}");
    }
    for out in ["folder", "new/", "absent/out.mp4", "in.mp4/out.mp4"] {
        let refusal = Mp4File::create(path(out), [""; 0]).await.unwrap_err().to_string();
        assert!(refusal.starts_with(&format!("cannot write {}: ", path(out).display())));
    }
    assert_eq!(names_in(folder.path()), ["folder", "in.mp4", "link.mp4"]);
}
