//! Text tracks, beside the endpoints that have no use for them.

use std::path::Path;
use std::time::Duration;

use serde_json::json;
use tympan::export::{self, Mp4File};
use tympan::hls::Hls;
use tympan::mixer::Mixer;
use tympan::recording::{Recorder, Recording};
use tympan::rooms::Rooms;
use tympan::rtp::{Cue, Frame, FrameError, FrameReader, FrameWriter};
use tympan::testing::{Synthetic, join};
use tympan::webrtc::{self, Transport};
use tympan::{BoxedEndpoint, Engine, Format, Item, Outcome, RoomTime, Selection, TrackSpec};
use tympan_integration::{App, Signaller, wait_until};

use crate::export::probe;

const SECOND: Duration = Duration::from_secs(1);

fn cue(text: &str, second: u32) -> Cue {
    Cue::new(text, RoomTime::ZERO + SECOND * second, Duration::from_millis(1_500))
}

async fn next_cue(reader: &mut FrameReader) -> Cue {
    loop {
        if let Item::Media(frame) = reader.next().await.unwrap() {
            return Cue::from_frame(&frame).unwrap();
        }
    }
}

async fn kinds_in(file: &Path) -> Vec<String> {
    let mut kinds = probe(file, "", "stream=codec_type").await;
    kinds.sort();
    kinds.dedup();
    kinds
}

#[tokio::test]
async fn cues_arrive_whole_and_a_late_reader_gets_the_newest() {
    let engine = Engine::new();
    let (publisher, reader) = (join(&engine, "captions").await, join(&engine, "reader").await);
    let track = publisher.publish(TrackSpec::new(Format::text())).unwrap();
    let id = track.track().id();
    let (mut track, mut early) =
        (FrameWriter::new(track), FrameReader::new(reader.subscribe(id).unwrap()));
    let cues = [cue("Grüße <b>", 0), cue(&"x".repeat(1_496), 1)];
    for cue in &cues {
        track.write(&cue.to_frame()).unwrap();
        assert_eq!(next_cue(&mut early).await, *cue);
    }
    assert_eq!(next_cue(&mut FrameReader::new(reader.subscribe(id).unwrap())).await, cues[1]);

    let too_long = track.write(&cue(&"x".repeat(1_497), 2).to_frame());
    assert!(matches!(too_long, Err(FrameError::TooLarge { .. })), "{too_long:?}");
    let not_text = track.write(&Frame::new(&b"\0\0\0\x01\xff"[..], 0, RoomTime::ZERO));
    assert_eq!(not_text.unwrap_err().to_string(), "malformed text frame: it is not UTF-8");
}

#[tokio::test]
async fn no_file_takes_text_for_audio() {
    let (engine, scratch) = (Engine::offline(), tempfile::tempdir().unwrap());
    let path = |name: &str| scratch.path().join(name);
    let mp4 = async |name| Mp4File::create(path(name), [""; 0]).await.unwrap();
    let mix = Selection::endpoints(["mix"]);
    let files = [mp4("plain.mp4").await, mp4("mix.mp4").await.video(mix.clone()).audio(mix)];
    let files = ["plain", "mixed"].into_iter().zip(files);
    let files: Vec<_> = files.map(|(id, file)| engine.add_endpoint(id, file).unwrap()).collect();
    let hls = engine.add_endpoint("hls", Hls::to_directory(path("hls"))).unwrap();
    let recorder = engine.add_endpoint("recorder", Recorder::to_directory(path("take"))).unwrap();
    let mixer = engine.add_endpoint("mix", Mixer::new().size(64, 64)).unwrap();

    let captions = BoxedEndpoint::from_fn(|room| async move {
        let mut track = FrameWriter::new(room.publish(TrackSpec::new(Format::text()))?);
        let half_a_second = |text, millis| {
            Cue::new(text, RoomTime::ZERO + Duration::from_millis(millis), SECOND / 2)
        };
        for cue in [half_a_second("Grüße <b>", 250).spoken_by("Ada"), half_a_second("Bye", 1_000)]
        {
            track.send(&cue.to_frame()).await?;
        }
        Ok(())
    });
    engine.add_endpoint("captions", captions).unwrap();
    wait_until("the text", async || {
        engine.tracks().iter().any(|track| track.origin() == "captions")
    })
    .await;
    let camera = Synthetic::new().video().audio().lasting(2 * SECOND);
    let camera = engine.add_endpoint("camera", camera).unwrap();
    wait_until("the camera", async || {
        engine.tracks().iter().filter(|track| track.origin() == "camera").count() == 2
    })
    .await;
    engine.start();
    assert_eq!([camera.ended().await, mixer.ended().await], [const { Outcome::Finished }; 2]);
    for file in files {
        file.send(export::Command::finish()).await.unwrap();
        assert_eq!(file.ended().await, Outcome::Finished);
    }
    recorder.send(tympan::recording::Command::finish()).await.unwrap();
    assert_eq!([hls.ended().await, recorder.ended().await], [const { Outcome::Finished }; 2]);

    for file in ["plain.mp4", "mix.mp4", "hls/index.m3u8"] {
        assert_eq!(kinds_in(&path(file)).await, ["audio", "video"], "{file}");
    }
    let recording = Recording::open(path("take")).await.unwrap();
    let recorded = recording.report().tracks.iter().filter(|track| !track.files.is_empty());
    let mut recorded: Vec<_> = recorded.map(|it| format!("{} of {}", it.kind, it.origin)).collect();
    recorded.sort();
    assert_eq!(recorded, ["audio of camera", "text of captions", "video of camera"]);
}

#[tokio::test]
async fn callers_and_viewers_are_offered_no_text() {
    let (rooms, transport) = (Rooms::new(), Transport::builder().ip([127, 0, 0, 1]).port(0));
    let app = App::serve(webrtc::router(rooms.clone(), transport.bind().unwrap())).await;
    let room = rooms.create("r").await.unwrap();
    let captions = join(room.engine(), "captions").await;
    let _text = captions.publish(TrackSpec::new(Format::text())).unwrap();
    room.engine().add_endpoint("camera", Synthetic::new().video()).unwrap();

    let mut caller = Signaller::join(&app.url("/r/ws"), json!({})).await;
    assert_eq!(caller.expect("trackAdded").await["peer"], "camera");
    let streams = room.status(None).streams;
    assert_eq!(streams.iter().map(|it| it.from.as_str()).collect::<Vec<_>>(), ["camera"]);
}
