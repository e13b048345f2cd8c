//! Uploads, to a MinIO on loopback.

use std::path::Path;

use bytes::Bytes;
use nix::sys::signal::Signal;
use tokio::time::sleep;
use tympan::recording::report::{Report, State};
use tympan::recording::{Archive, Command, Notice, Recorder, Recording, S3};
use tympan::testing::join;
use tympan::{Codec, Engine, Format, Handle, Outcome, TrackSpec};
use tympan_integration::programs::tympan;
use tympan_integration::recording::{Decoded, Take, assert_near, mp4_clip};
use tympan_integration::{Minio, Server, http, secs, wait_for, wait_until, within};
use tympan_rtp::{Frame, FrameWriter};

use super::server::{has_recorded, record};

fn bucket(minio: &Minio, secret: &str) -> S3 {
    S3::builder(minio.url(""), "media")
        .prefix("kept")
        .credentials(Minio::KEY, secret)
        .build()
        .unwrap()
}

async fn download(minio: &Minio, file: &str) -> Option<Bytes> {
    let reply = http().get(minio.url(&format!("/media/kept/r/take/{file}"))).send().await.ok()?;
    reply.error_for_status().ok()?.bytes().await.ok()
}

async fn report_in(minio: &Minio) -> Option<Report> {
    download(minio, "report.json").await.map(|json| serde_json::from_slice(&json).unwrap())
}

async fn next(recorder: &mut Handle<Recorder>) -> Notice {
    within("a notice", recorder.next_notice()).await.unwrap()
}

/// Sends noise at about a megabyte for each second, and keeps it as WAV has it.
struct Noise {
    writer: FrameWriter,
    random: fastrand::Rng,
    sent: Vec<u8>,
}

impl Noise {
    const RATE: u32 = 256_000;

    async fn send(&mut self, seconds: u32) {
        for _ in 0..seconds * 10 {
            let ticks = self.sent.len() as i64 / 4;
            let mut data = vec![0; Self::RATE as usize * 4 / 10];
            self.random.fill(&mut data);
            self.sent.extend(data.chunks(2).flat_map(|sample| [sample[1], sample[0]]));
            let time = tympan::RoomTime::ZERO.add_ticks(ticks, Self::RATE);
            self.writer.send(&Frame::new(data, ticks, time)).await.unwrap();
        }
    }
}

#[tokio::test]
async fn a_bucket_that_goes_away_for_ten_seconds_misses_no_byte() {
    let (mut minio, root, engine) =
        (Minio::start().await, tempfile::tempdir().unwrap(), Engine::offline());
    let archive = Archive::new(root.path()).copy_to(bucket(&minio, Minio::SECRET));
    let mut recorder =
        engine.add_endpoint("recorder", archive.recorder("r/take").unwrap()).unwrap();
    let source = join(&engine, "noise").await;
    let writer = source.publish(TrackSpec::new(Format::audio(Codec::Pcm, Noise::RATE, 2))).unwrap();
    let (writer, random) = (FrameWriter::new(writer), fastrand::Rng::with_seed(3));
    let mut noise = Noise { writer, random, sent: Vec::new() };
    engine.start();
    assert!(matches!(next(&mut recorder).await, Notice::Started { .. }));

    noise.send(1).await;
    let early = wait_for(
        "an early copy",
        async || download(&minio, "001-audio.wav").await,
        Option::is_some,
    );
    assert!(noise.sent.starts_with(&early.await.unwrap()[44..]));
    noise.send(6).await;
    let progress = async || std::fs::read_to_string(root.path().join("r/take/.uploading")).unwrap();
    wait_for("a part", progress, |progress| progress.contains("\"parts\":[\"")).await;

    minio.kill().await;
    tokio::join!(sleep(secs(10.0)), noise.send(10));
    assert!(matches!(next(&mut recorder).await, Notice::UploadFailing { .. }));
    assert!(archive.open("r/take").await.unwrap().awaits_upload());
    minio.restart();
    assert_eq!(next(&mut recorder).await, Notice::UploadRecovered);
    noise.send(1).await;
    recorder.send(Command::finish()).await.unwrap();
    assert!(matches!(next(&mut recorder).await, Notice::Finished { .. }));
    assert_eq!(next(&mut recorder).await, Notice::Uploaded);
    assert_eq!(recorder.ended().await, Outcome::Finished);

    let take = archive.open("r/take").await.unwrap();
    let uploaded = download(&minio, "001-audio.wav").await.unwrap();
    assert!(uploaded[44..] == noise.sent && !take.awaits_upload());
    assert!(uploaded == std::fs::read(take.folder().join("001-audio.wav")).unwrap());
    assert_eq!(report_in(&minio).await.as_ref(), Some(take.report()));

    // Neither a second recording of that name nor a wrong key costs anything that is stored.
    for (secret, cause) in
        [(Minio::SECRET, "another recording"), ("wrongsecret", "SignatureDoesNotMatch")]
    {
        let root = tempfile::tempdir().unwrap();
        let archive = Archive::new(root.path()).move_to(bucket(&minio, secret));
        let mut second =
            engine.add_endpoint("second", archive.recorder("r/take").unwrap()).unwrap();
        next(&mut second).await;
        let Notice::UploadFailing { reason, .. } = next(&mut second).await else { panic!() };
        assert!(reason.contains(cause) && !reason.contains(secret), "{reason}");
        engine.remove_endpoint("second").unwrap();
        second.ended().await;
        assert!(archive.open("r/take").await.unwrap().awaits_upload());
        assert_eq!(report_in(&minio).await.as_ref(), Some(take.report()));
    }
}

async fn serve(minio: &Minio, data: &Path) -> Server {
    let mut serve = tympan();
    serve.args(["serve", "--media", "media", "--s3-only", "--s3-bucket", "media/kept"]);
    serve.args(["--s3-endpoint", &minio.url(""), "--data"]).arg(data);
    serve.env("AWS_ACCESS_KEY_ID", Minio::KEY).env("AWS_SECRET_ACCESS_KEY", Minio::SECRET);
    Server::start(serve.env_remove("AWS_SESSION_TOKEN").env("TYMPAN_SECRET", Server::SECRET)).await
}

#[tokio::test]
async fn the_next_server_uploads_what_a_killed_one_left() {
    let (mut minio, data) = (Minio::start().await, tempfile::tempdir().unwrap());
    let mut server = serve(&minio, data.path()).await;
    record(&server, &mp4_clip().await).await;
    wait_until("an early copy", async || download(&minio, "001-video.mp4").await.is_some()).await;
    minio.kill().await;
    has_recorded(&server).await;
    server.process.line_after("cannot upload").await;
    server.process.signal(Signal::SIGKILL);
    server.process.ended().await;
    let left = Recording::open(data.path().join("recordings/r/take")).await.unwrap();

    let server = serve(&minio, data.path()).await;
    server.process.line_after("cannot upload").await;
    assert!(left.folder().join("001-video.mp4").exists());
    minio.restart();
    wait_until("the local copy to go", async || !left.folder().exists()).await;

    let report = report_in(&minio).await.unwrap();
    assert_eq!((report.state, report.files().count()), (State::Crashed, 2));
    for (file, local) in report.files().zip(left.report().files()) {
        assert_eq!(download(&minio, &file.name).await.unwrap().len() as u64, local.bytes);
        let played =
            Decoded::cleanly(minio.url(&format!("/media/kept/r/take/{}", file.name)), "0").await;
        assert_near(played.end, local.duration.as_secs_f64(), 0.1);
    }
}

#[tokio::test]
async fn a_file_that_is_gone_from_the_disk_keeps_no_other_from_the_bucket() {
    let (minio, take) = (Minio::start().await, Take::of_file(&mp4_clip().await).await);
    let root = tempfile::tempdir().unwrap();
    let folder = root.path().join("r/take");
    std::fs::create_dir_all(&folder).unwrap();
    for name in ["report.json", "002-audio.mp4"] {
        std::fs::copy(take.folder().join(name), folder.join(name)).unwrap();
    }
    std::fs::write(folder.join(".uploading"), "").unwrap();
    Archive::new(root.path()).move_to(bucket(&minio, Minio::SECRET)).tidy().await.unwrap();

    let sound =
        wait_for("the sound", async || download(&minio, "002-audio.mp4").await, Option::is_some);
    assert!(sound.await.unwrap() == std::fs::read(folder.join("002-audio.mp4")).unwrap());
    assert_eq!(report_in(&minio).await.unwrap().state, State::Recording);
}

#[test]
fn a_server_and_a_key_must_be_named() {
    let local = || S3::builder("http://127.0.0.1:9", "media");
    for (builder, cause) in [
        (local(), "credentials"),
        (local().credentials("key\n", "secret"), "credentials"),
        (local().credentials("key", "secret").prefix("a/../b"), ".."),
        (S3::builder("", "media").credentials("key", "secret"), "URL"),
        (S3::builder("http://127.0.0.1:9", "a b").credentials("key", "secret"), "bucket"),
    ] {
        let error = builder.build().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
