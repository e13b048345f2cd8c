//! Tracks that turn unacceptable while they are being read.

use std::net::Ipv4Addr;
use std::time::Duration;

use tympan::file::FileSource;
use tympan::hls::Hls;
use tympan::media::{Plane, VideoEncoder, VideoFrame, VideoSettings};
use tympan::rooms::Rooms;
use tympan::rtp::{FrameReader, FrameWriter};
use tympan::testing::join;
use tympan::transcode::Transcoder;
use tympan::webrtc::Transport;
use tympan::{Codec, Engine, Event, Format, Item, Kind, Rotation, TrackSpec};
use tympan_integration::programs::ffmpeg;
use tympan_integration::{
    App, Browser, Caller, Person, Playback, Route, Sight, clips, run, wait_until,
};

#[tokio::test]
async fn webrtc_viewers_move_to_the_transcoded_track_when_b_frames_turn_up() {
    let file = clips::input("single/annex-b.h264").await;
    let browser = Browser::launch().await;
    let rooms = Rooms::builder().service("transcoder", Transcoder::new).build();
    let transport = Transport::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let app = App::serve(tympan::webrtc::router(rooms.clone(), transport)).await;
    let (room, backstage) = (rooms.create("r").await.unwrap().engine().clone(), Engine::new());

    // Like a live publisher's, the track tells nothing of itself before its first keyframe.
    let camera = join(&room, "camera").await;
    let mut writer =
        FrameWriter::new(camera.publish(TrackSpec::new(Format::video(Codec::H264))).unwrap());
    let viewer = browser.play_whep(&app.url("/r/whep")).await;
    let caller = Caller::open(&browser, Person::new("ada", [0; 3], 440.0).watching()).await;
    caller.join(&app.url("/r/ws"), Route::Any).await;
    let publisher = Person::new("camera", [0; 3], 0.0);
    caller.plays(&publisher, "the track", |sight: &Sight| sight.tracks == 1).await;
    wait_until("a reader of the original", async || writer.writer().is_read()).await;
    assert_eq!(room.tracks().len(), 1);

    let mut relay = join(&backstage, "relay").await;
    backstage.add_endpoint("file", FileSource::new(file).looped(true)).unwrap();
    tokio::spawn(async move {
        while let Some(event) = relay.next_event().await {
            let Event::TrackAdded(track) = event else { continue };
            assert_eq!(track.kind(), Kind::Video);
            let mut frames = FrameReader::new(relay.subscribe(track.id()).unwrap());
            while let Some(item) = frames.next().await {
                if let Item::Media(frame) = item {
                    writer.write(&frame).unwrap();
                }
            }
        }
    });
    viewer
        .plays("the transcoded track", |now: &Playback| now.frames >= 30 && now.changes >= 5)
        .await;
    caller.plays(&publisher, "the transcoded track", |sight: &Sight| sight.frames >= 30).await;
    let b_frames: Vec<_> = room.tracks().iter().map(|track| track.format().b_frames).collect();
    assert_eq!(b_frames, [true, false]);
}

#[tokio::test(start_paused = true)]
async fn hls_moves_to_the_transcoded_track_when_the_camera_is_turned() {
    let (room, out) = (Engine::new(), tempfile::tempdir().unwrap());
    room.add_endpoint("transcoder", Transcoder::new()).unwrap();
    room.add_endpoint("hls", Hls::to_directory(out.path()).index_only()).unwrap();
    let camera = join(&room, "camera").await;
    let mut writer =
        FrameWriter::new(camera.publish(TrackSpec::new(Format::video(Codec::H264))).unwrap());
    let mut encoder = VideoEncoder::new(Codec::H264, VideoSettings::new()).unwrap();
    for index in 0..200 {
        if index == 100 {
            let mut format = Format::clone(&writer.writer().format());
            format.rotation = Rotation::Quarter;
            writer.set_format(format).unwrap();
        }
        let mut picture = VideoFrame::black(64, 48, camera.clock().now());
        picture.plane_mut(Plane::Y)[..64 * 24].fill(235);
        writer.write(&encoder.encode(&picture).unwrap()).unwrap();
        tokio::time::sleep(Duration::from_millis(40)).await;
    }
    room.shutdown(Duration::from_secs(10)).await;
    tokio::time::resume();

    // The last segment, after the header that goes with it.
    let read = |name: &str| std::fs::read(out.path().join(name)).unwrap();
    let text = |name: &str| String::from_utf8(read(name)).unwrap();
    let last_name = |list: &str| {
        list.lines().rfind(|line| !line.is_empty() && !line.starts_with('#')).unwrap().to_owned()
    };
    let playlist = text(&last_name(&text("index.m3u8")));
    let header = playlist.rsplit("#EXT-X-MAP:URI=\"").next().unwrap().split('"').next().unwrap();
    let (end, pixels) = (out.path().join("end.mp4"), out.path().join("end.gray"));
    std::fs::write(&end, [read(header), read(&last_name(&playlist))].concat()).unwrap();
    let as_coded = ["-frames:v", "1", "-pix_fmt", "gray", "-f", "rawvideo"];
    run(ffmpeg().args(["-noautorotate", "-i"]).arg(end).args(as_coded).arg(&pixels))
        .await
        .succeeded();
    let pixels = std::fs::read(pixels).unwrap();
    assert!(
        pixels.chunks(48).all(|row| row[4] < 30 && row[44] > 220),
        "the top should be on the right"
    );
}
