//! Transcoded tracks of audio.

use std::time::Duration;

use tympan_engine::{Accept, Codec, Format, Item, Pause, RoomTime, TrackSpec};
use tympan_media::{AudioFrame, AudioWriter, SampleType};
use tympan_rtp::{Frame, FrameReader};

use crate::rig::{Room, ffmpeg, frames, items, media, settle};

/// Sends silence in real time, with a click in the middle of each second of the room.
async fn speak(microphone: &mut AudioWriter, length: Duration) {
    let (clock, rate) = (microphone.writer().clock().clone(), 44_100);
    let mut time = clock.now();
    for _ in 0..length.as_millis() / 20 {
        let first = time.ticks_since(RoomTime::ZERO, rate);
        let level = |tick: i64| f32::from((22_050..22_072).contains(&(tick % 44_100))) * 0.8;
        let frame = AudioFrame::new((first..first + 882).map(level).collect(), rate, 1, time);
        time = frame.end();
        clock.sleep_until(time).await;
        microphone.send(frame).await.unwrap();
    }
}

fn microphone(room: &Room, format: Format) -> (AudioWriter, FrameReader) {
    let mut writer =
        AudioWriter::new(room.publisher.publish(TrackSpec::new(format)).unwrap()).unwrap();
    let reader = room.read(writer.writer().track(), Accept::codecs([Codec::Opus]));
    (writer, reader)
}

/// The room times of the clicks in an unbroken run of Opus, which ffmpeg is given in Matroska.
fn clicks(frames: &[Frame]) -> Vec<f64> {
    assert!(frames.windows(2).all(|pair| pair[1].time - pair[0].time == 960));
    let element =
        |id: &[u8], body: &[u8]| [id, &(body.len() as u32 | 1 << 28).to_be_bytes(), body].concat();
    let track = [
        element(b"\xd7", &[1]),
        element(b"\x83", &[2]),
        element(b"\x86", b"A_OPUS"),
        element(b"\x63\xa2", b"OpusHead\x01\x02\0\0\x80\xbb\0\0\0\0\0"),
    ];
    let blocks = (0_u16..).zip(frames).flat_map(|(index, frame)| {
        element(b"\xa3", &[&[0x81][..], &(index * 20).to_be_bytes(), &[0x80], &frame.data].concat())
    });
    let segment = [
        element(b"\x16\x54\xae\x6b", &element(b"\xae", &track.concat())),
        element(b"\x1f\x43\xb6\x75", &[element(b"\xe7", &[0]), blocks.collect()].concat()),
    ];
    let header = element(b"\x1a\x45\xdf\xa3", &element(b"\x42\x82", b"matroska"));
    let file = [header, element(b"\x18\x53\x80\x67", &segment.concat())].concat();

    let samples = SampleType::F32LE.decode(&ffmpeg("-i IN -ac 1 -f f32le", &file)).unwrap();
    let loud = (0..).zip(samples).filter(|(_, sample)| *sample > 0.35);
    let time = |(index, _)| frames[0].room_time.add_ticks(index, 48_000).as_secs_f64();
    let mut times: Vec<_> = loud.map(time).collect();
    times.dedup_by(|later, earlier| *later - *earlier < 0.1);
    times
}

#[track_caller]
fn assert_clicks(frames: &[Frame], expected: &[f64]) {
    let heard = clicks(frames);
    let in_time = heard.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.000_5);
    assert!(in_time && heard.len() == expected.len(), "{heard:?}");
}

#[tokio::test(start_paused = true)]
async fn sound_keeps_its_room_time_through_both_codecs() {
    for format in [Format::audio(Codec::Aac, 44_100, 2), Format::audio(Codec::Pcm, 22_050, 1)] {
        let room = Room::live().await;
        let (mut microphone, mut reader) = microphone(&room, format);
        speak(&mut microphone, Duration::from_secs(3)).await;
        assert_clicks(&frames(&mut reader).await, &[0.5, 1.5, 2.5]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_mute_and_speech_are_passed_on_and_the_pause_is_not_filled() {
    let room = Room::live().await;
    let (mut microphone, mut reader) = microphone(&room, Format::audio(Codec::Pcm, 48_000, 1));
    microphone.writer().set_speaking(true).unwrap();
    speak(&mut microphone, Duration::from_secs(1)).await;
    microphone.flush().await.unwrap();
    microphone.writer().pause(Pause::Muted).unwrap();
    let before = items(&mut reader).await;
    assert!(before.contains(&Item::Speaking(true)));
    assert_eq!(before.last(), Some(&Item::Paused(Pause::Muted)));
    assert_clicks(&media(before), &[0.5]);

    tokio::time::sleep(Duration::from_secs(5)).await;
    speak(&mut microphone, Duration::from_secs(1)).await;
    let after = frames(&mut reader).await;
    assert!(after.len() <= 50, "{} frames", after.len());
    assert_clicks(&after, &[6.5]);

    drop(reader);
    settle().await;
    assert!(!microphone.writer().is_read());
}
