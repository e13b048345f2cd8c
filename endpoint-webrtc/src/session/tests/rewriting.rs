//! The rewriter and the temporal filter, on random streams.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use tympan_engine::{Codec, Engine, Format, RoomTime, TrackId, TrackSpec, testing};

use crate::picture_ids::PictureIds;
use crate::session::feed::Forwarded;
use crate::session::rewriter::{Rewriter, Stamp};
use crate::session::temporal::{TemporalFilter, UpSwitch};

const FRAME_TICKS: i64 = 3_000;

async fn track_id() -> TrackId {
    let engine = Engine::new();
    let room = testing::join(&engine, "publisher").await;
    room.publish(TrackSpec::new(Format::video(Codec::Vp8))).unwrap().track().id()
}

/// These frames of a VP8 layer with counters of its own, from a keyframe on.
fn layer(frames: std::ops::Range<i64>, random: &mut Rng) -> Vec<Forwarded> {
    let format = Arc::new(Format::video(Codec::Vp8));
    let (first_sequence, origin, first_id) =
        (random.u64(1..1 << 20), random.i64(0..1 << 33), random.u16(..));
    let mut packets = Vec::new();
    for (index, frame) in frames.enumerate() {
        let temporal_layer = [0, 2, 1, 2][index % 4];
        let [high, low] = (first_id.wrapping_add(index as u16) | 0x8000).to_be_bytes();
        let sync = u8::from(matches!(index % 8, 1 | 2)) << 5;
        let payload = [0x80, 0xe0, high, low, (index / 4) as u8, temporal_layer << 6 | sync];
        let parts = random.usize(1..4);
        for part in 0..parts {
            packets.push(Forwarded {
                payload: Arc::from(payload),
                format: format.clone(),
                sequence: first_sequence + packets.len() as u64,
                time: origin + frame * FRAME_TICKS,
                room_time: RoomTime::ZERO.add_ticks(frame * FRAME_TICKS, 90_000),
                frame_end: part + 1 == parts,
                keyframe: index == 0 && part == 0,
                audio_level: None,
                ids: PictureIds::parse(Codec::Vp8, &payload),
                temporal_layer,
                up_switch: UpSwitch::parse(Codec::Vp8, &payload),
            });
        }
    }
    packets
}

fn picture_id(packet: &Forwarded, stamp: &Stamp) -> u16 {
    stamp.ids.or(packet.ids).and_then(|ids| ids.picture).unwrap()
}

#[tokio::test]
async fn switches_replays_and_dropped_frames_leave_one_unbroken_stream() {
    let (track, start) = (track_id().await, Instant::now());
    for seed in 0..200 {
        let mut random = Rng::with_seed(seed);
        let first_timestamp = random.u32(..);
        let mut rewriter = Rewriter::new(random.u16(..), first_timestamp);
        let (mut sent, mut frame) = (Vec::<(Forwarded, Stamp)>::new(), 0);
        for _ in 0..8 {
            // The new layer may be a little behind the old, and may begin with a cached GOP.
            let live = frame - random.i64(0..3).min(frame);
            let (from, to) = (live - random.i64(0..20).min(live), frame + random.i64(5..300));
            let packets = layer(from..to, &mut random);
            let newest =
                packets.iter().find(|p| p.time - packets[0].time == (live - from) * FRAME_TICKS);
            let now = start + Duration::from_millis(frame as u64 * 33);
            rewriter.splice(track, &packets[0], newest.unwrap(), now);
            let (mut filter, mut wanted) = (TemporalFilter::default(), 2);
            for packet in packets {
                wanted = if random.u8(..30) == 0 { random.u8(..3) } else { wanted };
                if filter.passes(&packet, wanted) {
                    let stamp = rewriter.stamp(&packet, now).unwrap();
                    sent.push((packet, stamp));
                } else {
                    assert!(rewriter.skip(&packet));
                }
            }
            frame = to;
        }
        for pair in sent.windows(2) {
            let [(before, earlier), (packet, stamp)] = pair else { unreachable!() };
            assert_eq!(stamp.sequence, earlier.sequence + 1, "seed {seed}");
            let step = stamp.timestamp.wrapping_sub(earlier.timestamp).cast_signed();
            assert_eq!(step.signum(), i32::from(before.frame_end), "seed {seed}");
            let expected = (picture_id(before, earlier) + u16::from(before.frame_end)) & 0x7fff;
            assert_eq!(picture_id(packet, stamp), expected, "seed {seed}");
            let ticks = stamp.room_time.ticks_since(RoomTime::ZERO, 90_000);
            assert_eq!(stamp.timestamp, first_timestamp.wrapping_add(ticks as u32), "seed {seed}");
        }
    }
}

#[tokio::test]
async fn late_packets_find_the_numbers_that_were_kept_for_them() {
    let (track, now) = (track_id().await, Instant::now());
    for seed in 0..200 {
        let mut random = Rng::with_seed(seed);
        let mut packets = layer(0..300, &mut random);
        for _ in 0..30 {
            let from = random.usize(1..packets.len() - 20);
            packets[from..from + random.usize(1..20)].rotate_left(1);
        }
        let (mut rewriter, mut sent) = (Rewriter::new(0, 0), BTreeMap::new());
        rewriter.splice(track, &packets[0], &packets[0], now);
        for packet in &packets {
            if packet.temporal_layer < 2 || !rewriter.skip(packet) {
                sent.insert(packet.sequence, (packet, rewriter.stamp(packet, now).unwrap()));
            }
        }
        let numbers = sent.values().map(|(_, stamp)| stamp.sequence);
        assert!(numbers.eq(0..sent.len() as u64), "seed {seed}");
        let kept: Vec<_> = sent.values().filter(|(packet, _)| packet.temporal_layer < 2).collect();
        for pair in kept.windows(2) {
            let [before, after] = [0, 1].map(|at| picture_id(pair[at].0, &pair[at].1));
            let allowed = if pair[0].0.frame_end { 1..=2 } else { 0..=0 };
            assert!(allowed.contains(&(after.wrapping_sub(before) & 0x7fff)), "seed {seed}");
        }
    }
}

#[tokio::test]
async fn a_loss_and_a_frame_cut_short_keep_their_gaps() {
    let (track, now, mut random) = (track_id().await, Instant::now(), Rng::with_seed(1));
    let (mut old, new) = (layer(0..9, &mut random), layer(9..10, &mut random));
    old[5].frame_end = false;
    let mut rewriter = Rewriter::new(10, 0);
    rewriter.splice(track, &old[0], &old[0], now);
    let numbers = [0, 1, 5].map(|index| rewriter.stamp(&old[index], now).unwrap().sequence);
    assert_eq!(numbers, [10, 11, 15]);
    rewriter.splice(track, &new[0], &new[0], now);
    assert_eq!(rewriter.stamp(&new[0], now).unwrap().sequence, 17);
}

#[test]
fn a_stream_that_marks_no_way_up_is_asked_for_a_keyframe() {
    let mut packets = layer(0..80, &mut Rng::with_seed(1));
    packets.iter_mut().for_each(|packet| packet.up_switch = UpSwitch::None);
    let mut filter = TemporalFilter::default();
    assert!(filter.passes(&packets[0], 0));
    assert!(packets[1..].iter().all(|p| filter.passes(p, 2) == (p.temporal_layer == 0)));
    assert!(filter.needs_keyframe());

    let keyframe = Forwarded { time: i64::MAX, ..packets[0].clone() };
    assert!(filter.passes(&keyframe, 2) && !filter.needs_keyframe());
}
