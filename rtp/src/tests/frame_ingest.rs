//! Frames of a live multiplex, by their sender's clock.

use std::time::Duration;

use fastrand::Rng;
use futures::FutureExt;
use tympan_engine::testing::join;
use tympan_engine::{Codec, Engine, Format, Item, RoomTime, TrackSpec};

use super::support::*;
use crate::{Frame, FrameIngest, FrameReader, SenderClock, SentFrame};

/// Sends two minutes of 25 pictures and 50 audio frames a second. `stamp` gives the sender's
/// milliseconds for true ones. Video has B-frames, and arrives 400 ms after its audio.
async fn multiplex(stamp: impl Fn(i64) -> i64) -> [Vec<Item<Frame>>; 2] {
    let (engine, clock) = (Engine::new(), SenderClock::new());
    let room = join(&engine, "encoder").await;
    let [mut audio, mut video] = [opus(), Format::video(Codec::H264)].map(|format| {
        let writer = room.publish(TrackSpec::new(format)).unwrap();
        let reader = FrameReader::new(room.subscribe(writer.track().id()).unwrap());
        (FrameIngest::new(writer, &clock), reader, Vec::new())
    });
    let (mut rng, pictures) = (Rng::with_seed(1), noisy_h264(&mut Rng::with_seed(2), 50, 50));
    for now in (0..120_000).step_by(20) {
        let arrival = ms(now + rng.i64(0..15));
        audio.0.push(SentFrame::new(vec![0xf8, 0], stamp(now) * 48, arrival)).unwrap();
        if now >= 400 && now % 40 == 0 {
            let (index, decoded) = ((now - 400) / 40, stamp(now - 400) * 90);
            let picture = &pictures[index as usize % 50];
            let shown = decoded + 3_600 * if picture.keyframe { 1 } else { index % 2 * 2 };
            let sent = SentFrame::new(picture.data.clone(), shown, arrival);
            video.0.push(sent.decode_time(decoded).keyframe(picture.keyframe)).unwrap();
        }
        for (_, reader, items) in [&mut audio, &mut video] {
            let next = || tokio::task::coop::unconstrained(reader.next()).now_or_never().flatten();
            items.extend(std::iter::from_fn(next));
        }
    }
    [audio.2, video.2]
}

fn apart(a: RoomTime, b: RoomTime) -> Duration {
    a.since(b).max(b.since(a))
}

#[tokio::test(start_paused = true)]
async fn streams_stay_in_sync_and_on_time_through_drift_wraps_and_jumps() {
    type Stamp = fn(i64) -> i64;
    let senders: [(&str, Stamp, usize); 5] = [
        ("steady", |now| now, 0),
        ("fast by 0.1%", |now| now + now / 1_000, 0),
        ("past 32 bits of ticks", |now| now + (1 << 32) / 90 - 30_000, 0),
        ("set back", |now| now % 60_000, 1),
        ("set forward", |now| now + now / 60_000 * 3_600_000, 1),
    ];
    for (name, stamp, jumps) in senders {
        let [audio, video] = multiplex(stamp).await;
        for items in [&audio, &video] {
            let count = items.iter().filter(|item| **item == Item::Discontinuity).count();
            assert_eq!(count, jumps, "{name}");
        }
        let (audio, video) = (media(&audio), media(&video));
        assert_eq!((audio.len(), video.len()), (6_000, 2_990), "{name}");
        assert_decodable_order(&video);
        for (index, picture) in video.iter().enumerate() {
            let beside = &audio[2 * index];
            let (skew, off) = (
                apart(picture.room_decode_time, beside.room_time),
                apart(beside.room_time, ms(40 * index as i64)),
            );
            // The audio jumps 400 ms before the video does, which then takes a moment to follow.
            let is_at_jump = jumps > 0 && (1_490..1_525).contains(&index);
            assert!(
                skew <= Duration::from_millis(if is_at_jump { 250 } else { 20 }),
                "{name}: {skew:?} at {index}"
            );
            assert!(off <= Duration::from_millis(60), "{name}: {off:?} at {index}");
        }
        assert_eq!(video[1].time - video[1].decode_time, 7_200, "{name}");
    }
}
