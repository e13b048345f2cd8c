//! Transcoded tracks of pictures.

use std::time::Duration;

use tokio::time::sleep;
use tympan_endpoint_transcode::Notice;
use tympan_engine::testing::{Probe, Synthetic};
use tympan_engine::{
    Accept, Codec, Engine, Format, Item, Kind, Pause, RoomTime, Rotation, Subscription, TrackSpec,
};
use tympan_media::{Plane, VideoFrame, VideoSettings, VideoWriter};
use tympan_rtp::bitstream::to_annex_b;
use tympan_rtp::{Frame, FrameReader, FrameWriter};

use crate::rig::{Room, ffmpeg, frames, items, media, settle};

const FRAME: Duration = Duration::from_millis(40);
const SIZE: (u32, u32) = (64, 48);
/// The brightness of the quarters of the test picture, in reading order.
const QUARTERS: [u8; 4] = [40, 90, 160, 220];

fn card((width, height): (u32, u32), time: RoomTime) -> VideoFrame {
    let mut picture = VideoFrame::black(width, height, time);
    for (index, pixel) in (0..).zip(picture.plane_mut(Plane::Y)) {
        let (right, below) = (index % width >= width / 2, index / width >= height / 2);
        *pixel = QUARTERS[usize::from(right) + 2 * usize::from(below)];
    }
    picture
}

fn camera(room: &Room, format: Format) -> VideoWriter {
    let writer = room.publisher.publish(TrackSpec::new(format)).unwrap();
    let settings = VideoSettings::new().keyframe_interval(Duration::MAX);
    VideoWriter::with_settings(writer, settings).unwrap()
}

/// Sends pictures in real time, and gives their times.
async fn film(camera: &mut VideoWriter, size: (u32, u32), count: usize) -> Vec<RoomTime> {
    let mut times = Vec::new();
    for _ in 0..count {
        sleep(FRAME).await;
        let now = camera.writer().clock().now();
        camera.send(card(size, now)).await.unwrap();
        times.push(now);
    }
    times
}

fn h264_of(room: &Room, camera: &mut VideoWriter) -> FrameReader {
    room.read(camera.writer().track(), Accept::codecs([Codec::H264]).upright())
}

fn times(frames: &[Frame]) -> Vec<RoomTime> {
    frames.iter().map(|frame| frame.room_time).collect()
}

fn keyframes(frames: &[Frame]) -> Vec<usize> {
    (0..frames.len()).filter(|&index| frames[index].keyframe).collect()
}

fn size_of(reader: &mut FrameReader) -> (u32, u32) {
    let format = reader.reader().track().format();
    (format.width, format.height)
}

#[track_caller]
fn assert_shows(frames: &[Frame], quarters: [u8; 4]) {
    let stream: Vec<_> = frames.iter().flat_map(|frame| to_annex_b(&frame.data)).collect();
    let filters =
        "-vf scale=8:8:flags=neighbor,format=yuv420p,extractplanes=y -fps_mode passthrough";
    let pixels = ffmpeg(&format!("-f h264 -i IN {filters} -f rawvideo"), &stream);
    assert_eq!(pixels.len(), 64 * frames.len());
    for picture in pixels.chunks(64) {
        let seen = [9, 14, 49, 54].map(|place| picture[place]);
        assert!(seen.iter().zip(quarters).all(|(a, b)| a.abs_diff(b) < 8), "{seen:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn one_transcoded_track_serves_all_who_need_it_and_keeps_every_picture_at_its_time() {
    let room = Room::live().await;
    let mut camera = camera(&room, Format::video(Codec::Vp8));
    let mut plain = room.read(camera.writer().track(), Accept::codecs([Codec::Vp8, Codec::H264]));
    assert_eq!(room.engine.tracks().len(), 1, "what can pass through gets no transcoded track");
    assert_eq!(plain.reader().track(), camera.writer().track());

    let (mut first, mut second) = (h264_of(&room, &mut camera), h264_of(&room, &mut camera));
    let sent = film(&mut camera, SIZE, 60).await;
    let got = frames(&mut first).await;
    assert_eq!(got, frames(&mut second).await);
    assert_eq!(room.engine.tracks().len(), 2);
    assert_eq!((times(&got), keyframes(&got)), (sent, vec![0, 50]));
    assert_shows(&got, QUARTERS);
    let format = first.reader().track().format();
    assert_eq!((format.profile, format.b_frames), (Some(66), false));
}

#[tokio::test(start_paused = true)]
async fn the_source_is_read_only_while_the_transcoded_track_is_and_a_later_reader_gets_nothing_stale()
 {
    let room = Room::live().await;
    let mut camera = camera(&room, Format::video(Codec::Vp8));
    let reader = h264_of(&room, &mut camera);
    film(&mut camera, SIZE, 5).await;
    assert!(camera.writer().is_read());
    drop(reader);
    settle().await;
    assert!(!camera.writer().is_read());

    let missed = film(&mut camera, SIZE, 25).await;
    let mut reader = h264_of(&room, &mut camera);
    let got = frames(&mut reader).await;
    assert!(got[0].keyframe && got[0].room_time > missed[15], "{:?}", times(&got));
    assert_shows(&got, QUARTERS);

    drop((reader, camera));
    settle().await;
    assert_eq!(room.engine.tracks(), [], "a transcoded track at rest ends with its source");
}

#[tokio::test(start_paused = true)]
async fn a_keyframe_request_is_answered_even_by_a_still_picture() {
    let room = Room::live().await;
    let mut camera = camera(&room, Format::video(Codec::Vp8));
    let mut reader = h264_of(&room, &mut camera);
    film(&mut camera, SIZE, 15).await;
    settle().await;
    reader.reader().request_keyframe();
    film(&mut camera, SIZE, 5).await;
    assert_eq!(keyframes(&frames(&mut reader).await), [0, 15]);

    sleep(Duration::from_secs(1)).await;
    reader.reader().request_keyframe();
    let again = frames(&mut reader).await;
    assert_eq!(keyframes(&again), [0]);
    assert_shows(&again, QUARTERS);
    let sent = film(&mut camera, SIZE, 3).await;
    assert_eq!(times(&frames(&mut reader).await), sent);
}

#[tokio::test(start_paused = true)]
async fn it_follows_a_new_size_a_discontinuity_and_a_mute() {
    let room = Room::live().await;
    let mut camera = camera(&room, Format::video(Codec::Vp8));
    let mut reader = h264_of(&room, &mut camera);
    let mut sent = film(&mut camera, SIZE, 3).await;
    sent.extend(film(&mut camera, (96, 128), 3).await);
    camera.writer().discontinuity().unwrap();
    sent.extend(film(&mut camera, (96, 128), 3).await);
    camera.writer().pause(Pause::Muted).unwrap();
    let before = items(&mut reader).await;
    assert_eq!(before.last(), Some(&Item::Paused(Pause::Muted)));
    assert_eq!(size_of(&mut reader), (96, 128));

    sleep(Duration::from_secs(1)).await;
    sent.extend(film(&mut camera, (96, 128), 3).await);
    let got = [media(before), frames(&mut reader).await].concat();
    assert_eq!((times(&got), keyframes(&got)), (sent, vec![0, 3, 9]));
    assert_shows(&got, QUARTERS);
}

#[tokio::test(start_paused = true)]
async fn a_transcoded_track_at_rest_shows_the_mute_of_its_source() {
    let room = Room::live().await;
    let mut camera = camera(&room, Format::video(Codec::Vp8));
    let transcoded = h264_of(&room, &mut camera).reader().track().clone();
    camera.writer().pause(Pause::Muted).unwrap();
    settle().await;
    assert_eq!(transcoded.variants()[0].paused(), Some(Pause::Muted));
    camera.writer().resume().unwrap();
    settle().await;
    assert_eq!(transcoded.variants()[0].paused(), Some(Pause::Unread));
}

#[tokio::test(start_paused = true)]
async fn a_turned_picture_is_stood_upright() {
    let [a, b, c, d] = QUARTERS;
    for (rotation, size, quarters) in [
        (Rotation::Quarter, (48, 64), [c, a, d, b]),
        (Rotation::Half, SIZE, [d, c, b, a]),
        (Rotation::ThreeQuarters, (48, 64), [b, d, a, c]),
    ] {
        let room = Room::live().await;
        let mut format = Format::video(Codec::H264);
        format.rotation = rotation;
        let mut camera = camera(&room, format);
        let mut reader = h264_of(&room, &mut camera);
        film(&mut camera, SIZE, 2).await;
        assert_shows(&frames(&mut reader).await, quarters);
        assert_eq!(size_of(&mut reader), size);
    }
}

#[tokio::test(start_paused = true)]
async fn it_takes_the_largest_layer_that_flows() {
    let room = Room::live().await;
    let spec = TrackSpec::new(Format::video(Codec::Vp8));
    let writers = room.publisher.publish_variants(spec, ["low", "high"]).unwrap();
    let mut layers = writers.into_iter().map(|writer| VideoWriter::new(writer).unwrap());
    let (mut low, mut high) = (layers.next().unwrap(), layers.next().unwrap());
    let mut reader = h264_of(&room, &mut low);
    for size in [(128, 96), SIZE, (128, 96)] {
        if size == SIZE {
            high.writer().pause(Pause::Inactive).unwrap();
            film(&mut low, SIZE, 20).await;
        } else {
            tokio::join!(film(&mut low, SIZE, 20), film(&mut high, size, 20));
        }
        assert_eq!(size_of(&mut reader), size);
    }
    assert!(!low.writer().is_read());
    assert_shows(&frames(&mut reader).await, QUARTERS);
}

#[tokio::test(start_paused = true)]
async fn pictures_that_have_piled_up_are_dropped() {
    let room = Room::live().await;
    let mut camera = camera(&room, Format::video(Codec::Vp8));
    let mut recording = room.read(camera.writer().track(), Accept::default());
    let sent = film(&mut camera, SIZE, 100).await;
    let recording = frames(&mut recording).await;

    // All of them at once, as if the transcoder had not run for four seconds.
    let spec = TrackSpec::new(Format::video(Codec::Vp8));
    let mut burst = FrameWriter::new(room.publisher.publish(spec).unwrap());
    let mut reader = room.read(burst.writer().track(), Accept::codecs([Codec::H264]));
    settle().await;
    recording.iter().for_each(|frame| burst.write(frame).unwrap());
    let got = frames(&mut reader).await;
    assert_eq!(times(&got), sent[93..]);
    assert_shows(&got, QUARTERS);
}

#[tokio::test(start_paused = true)]
async fn a_garbled_track_loses_only_its_own_transcoded_track() {
    let mut room = Room::live().await;
    let mut camera = camera(&room, Format::video(Codec::Vp8));
    let mut good = h264_of(&room, &mut camera);
    let spec = TrackSpec::new(Format::video(Codec::Vp8));
    let mut garbage = FrameWriter::new(room.publisher.publish(spec).unwrap());
    let mut bad = room.read(garbage.writer().track(), Accept::codecs([Codec::H264]));
    for index in 0..250 {
        let time = film(&mut camera, SIZE, 1).await[0];
        garbage.write(&Frame::new(vec![0; 40], index * 3_600, time).with_keyframe(true)).unwrap();
    }
    let Some(Notice::Failed { track, reason, .. }) = room.transcoder.next_notice().await else {
        panic!("the failure should be told");
    };
    assert_eq!(track, garbage.writer().track().id());
    assert!(
        reason.starts_with(r#"the VP8 of "publisher" cannot be converted to H.264: "#),
        "{reason}"
    );
    assert_eq!((frames(&mut bad).await, bad.next().await), (vec![], None));
    assert_eq!(frames(&mut good).await.len(), 250);
}

#[tokio::test(start_paused = true)]
async fn an_offline_room_gets_every_picture_as_vp8() {
    let engine = Engine::offline();
    engine.add_endpoint("transcoder", tympan_endpoint_transcode::Transcoder::new()).unwrap();
    let probe = Probe::new().subscription(Subscription::new().accept(Accept::codecs([Codec::Vp8])));
    engine.add_endpoint("probe", probe.clone()).unwrap();
    engine.add_endpoint("file", Synthetic::new().video().lasting(Duration::from_secs(5))).unwrap();
    engine.start();

    let mut assembler = tympan_rtp::Assembler::new();
    for item in probe.ended(Kind::Video).await.items {
        assembler.push(item, RoomTime::ZERO);
    }
    let mut ivf = b"DKIF\0\0\x20\0VP80\x40\0\x30\0\x1e\0\0\0\x01\0\0\0\0\0\0\0\0\0\0\0".to_vec();
    for (index, frame) in (0_u64..).zip(media(std::iter::from_fn(|| assembler.pop()).collect())) {
        ivf.extend((frame.data.len() as u32).to_le_bytes());
        ivf.extend(index.to_le_bytes());
        ivf.extend(frame.data);
    }
    let corners = ffmpeg("-i IN -vf extractplanes=y,crop=1:1:4:4 -f rawvideo", &ivf);
    assert_eq!(corners.len(), 150);
    assert!((16..).zip(&corners).all(|(sent, seen)| seen.abs_diff(sent) < 5), "{corners:?}");
}
