//! Finding a time in a long file.

use tympan_engine::testing::join;
use tympan_engine::{Codec, Engine, Format, RoomTime, Selection, TrackSpec};
use tympan_rtp::{Frame, FrameWriter};
use tympan_testkit::recording::Studio;
use tympan_testkit::{bytes_read, secs};

#[tokio::test]
async fn any_time_is_found_without_reading_what_lies_before() {
    let vp8 = |key: bool| {
        if key { vec![0x10, 0, 0, 0x9d, 1, 0x2a, 64, 0, 48, 0] } else { vec![0x11, 0, 0] }
    };
    let (mut random, opus) = (fastrand::Rng::with_seed(17), Format::audio(Codec::Opus, 48_000, 2));
    for (format, rate) in
        [(Format::video(Codec::Vp8), 5), (opus, 50), (Format::audio(Codec::Pcm, 8_000, 1), 10)]
    {
        let studio = Studio::of(Engine::offline(), Selection::everything());
        let sender = join(&studio.engine, "sender").await;
        let mut writer = FrameWriter::new(sender.publish(TrackSpec::new(format.clone())).unwrap());
        studio.engine.start();
        for number in 0..1_200 * rate {
            let key = number == 0 || random.u8(..30) == 0;
            let (mut data, size) = match format.codec {
                Codec::Vp8 => (vp8(key), random.usize(100..4_000)),
                Codec::Opus => (vec![0xfc], random.usize(100..200)),
                _ => (Vec::new(), 1_600),
            };
            // What a fragment begins with is in the payloads too.
            data.extend(b"\0\0\0\x40moof\0\0\0\x10mfhd\x1f\x43\xb6\x75");
            data.resize_with(size, || random.u8(..));
            let time = RoomTime::ZERO.add_ticks(i64::from(number), rate);
            let frame = Frame::new(data, time.ticks_since(RoomTime::ZERO, format.clock_rate), time);
            writer.send(&frame.with_keyframe(key)).await.unwrap();
        }
        drop(writer);
        let take = studio.finish().await;
        let file = take.report().files().next().unwrap();
        let all: Vec<_> = take.frames(file).unwrap().map(Result::unwrap).collect();
        for time in (0..50).map(|_| RoomTime::ZERO + secs(random.f64() * 1_199.0)) {
            let before = bytes_read(std::process::id());
            let first = take.frames_from(file, time).unwrap().next().unwrap().unwrap();
            let read = bytes_read(std::process::id()) - before;
            assert!(read < file.bytes / 20, "{read} of {} bytes", file.bytes);
            if format.codec == Codec::Vp8 {
                let keyframe = all.iter().rfind(|it| it.keyframe && it.room_time <= time).unwrap();
                assert_eq!((first.room_time, &first.data), (keyframe.room_time, &keyframe.data));
                assert_eq!(
                    take.keyframes(file, time..time + secs(0.001)).unwrap()[0],
                    first.room_time
                );
            } else {
                assert!((time - secs(0.6)..=time).contains(&first.room_time), "{time:?}");
            }
        }
    }
}
