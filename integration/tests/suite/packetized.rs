//! Chromium against our RTP code: it decodes what we packetize, and we read what it sends.

use std::sync::Arc;

use tympan::file::FileSource;
use tympan::rooms::Rooms;
use tympan::rtp::FrameReader;
use tympan::testing::join;
use tympan::webrtc::{self, Transport};
use tympan::{Item, Kind};
use tympan_integration::programs::ffmpeg;
use tympan_integration::{App, Browser, run, wait_for, within};

/// The test card, with a strip that blinks, and noise so that its frames fill several packets.
const CARD: &str = "color=red:s=320x180:r=30:d=2,drawbox=x=160:c=blue:t=fill,\
    drawbox=h=40:c=white:t=fill:enable='lt(mod(n,6),3)',noise=c0s=20:c0f=t";

async fn serve(rooms: &Rooms) -> App {
    let transport = Transport::bind(([127, 0, 0, 1], 0)).unwrap();
    App::serve(webrtc::router(rooms.clone(), transport)).await
}

#[tokio::test(flavor = "multi_thread")]
async fn chromium_decodes_each_codec_that_we_packetize() {
    let (browser, rooms) = (Browser::launch().await, Rooms::new());
    let (app, folder) = (serve(&rooms).await, tempfile::tempdir().unwrap());
    for (room, encoder) in [
        ("h264", "libx264 -preset veryfast -profile:v baseline"),
        ("vp8", "libvpx -deadline realtime"),
        ("vp9", "libvpx-vp9 -deadline realtime -cpu-used 8"),
        ("av1", "libaom-av1 -usage realtime -cpu-used 8"),
    ] {
        let clip = folder.path().join(format!("{room}.mkv"));
        let options = format!("-f lavfi -i {CARD} -f lavfi -i sine=440:r=48000:d=2 -c:v {encoder}");
        let rates = "-b:v 600k -g 30 -c:a libopus -ac 2";
        let mut encode = ffmpeg();
        run(encode.args(options.split(' ')).args(rates.split(' ')).arg(&clip)).await.succeeded();

        let engine = rooms.create(room).await.unwrap().engine().clone();
        engine.add_endpoint("file", FileSource::new(clip).looped(true)).unwrap();
        wait_for("both tracks", async || engine.tracks().len(), |&tracks| tracks == 2).await;
        let viewer = browser.play_whep(&app.url(&format!("/{room}/whep"))).await;
        viewer.sees_and_hears_test_card().await;
        viewer.close().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn chromiums_format_has_no_b_frames_and_changes_only_with_its_size() {
    let (browser, rooms) = (Browser::launch().await, Rooms::new());
    let app = serve(&rooms).await;
    for codec in ["H264", "VP8", "VP9", "AV1"] {
        let room = join(rooms.create(codec).await.unwrap().engine(), "reader").await;
        let publisher = browser.publish_as(codec, &app.url(&format!("/{codec}/whip"))).await;
        let video = async || room.tracks().into_iter().find(|track| track.kind() == Kind::Video);
        let track = wait_for("the video", video, Option::is_some).await.unwrap();
        let mut frames = FrameReader::new(room.subscribe(track.id()).unwrap());

        let (mut format, mut at_keyframes) = (None, Vec::new());
        while at_keyframes.len() < 3 {
            match within("a frame", frames.next()).await.expect("the track to go on") {
                Item::Format(new) => format = Some(new),
                Item::Media(frame) if frame.keyframe => {
                    at_keyframes.extend(format.as_ref().map(Arc::clone))
                }
                _ => frames.reader().request_keyframe(),
            }
        }
        for format in &at_keyframes {
            assert!(!format.b_frames && !format.config.is_empty(), "{format:?}");
            assert!(format.width > 0 && format.width * 9 == format.height * 16, "{format:?}");
        }
        for pair in at_keyframes.windows(2).filter(|pair| pair[0].width == pair[1].width) {
            assert_eq!(pair[0], pair[1]);
        }
        publisher.close().await;
    }
}
