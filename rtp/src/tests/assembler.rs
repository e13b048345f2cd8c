//! Reordering, loss and decode times.

use std::sync::Arc;

use fastrand::Rng;
use tympan_engine::{Codec, Format, Item, Packet, Pause, VariantId};

use super::support::*;
use crate::bitstream::format_from_keyframe;
use crate::{Assembler, Frame};

fn h264() -> Format {
    format_from_keyframe(Codec::H264, &length_prefixed(&[SPS, PPS])).unwrap()
}

/// An assembler that has given its first format.
fn started(format: &Format) -> Assembler {
    let mut assembler = assembler_of(format);
    assert_eq!(formats(&drain(&mut assembler)), std::slice::from_ref(format));
    assembler
}

fn feed(assembler: &mut Assembler, packets: &[Packet], now: i64) -> Vec<Frame> {
    packets.iter().for_each(|packet| assembler.push(Item::Media(packet.clone()), ms(now)));
    media(&drain(assembler))
}

/// Frames of one packet each, with a keyframe every fourth.
fn small_video(count: i64) -> (Vec<Frame>, Vec<Packet>) {
    let frames = (0..count).map(|index| {
        let units: &[&[u8]] = if index % 4 == 0 { &[SPS, PPS, IDR] } else { &[SLICE] };
        Frame::new(length_prefixed(units), index * 3_600, ms(index * 40))
            .with_keyframe(index % 4 == 0)
    });
    let frames: Vec<_> = frames.collect();
    let packets = packetize(&h264(), &frames);
    (frames, packets)
}

fn speech(sequence: u64) -> Packet {
    Packet::new(vec![0xfc], sequence, sequence as i64 * 960, ms(sequence as i64 * 20))
}

#[test]
fn a_frame_comes_out_as_its_last_packet_goes_in() {
    let frames = noisy_h264(&mut Rng::with_seed(1), 30, 10);
    let (mut assembler, mut expected) = (started(&h264()), frames.iter().cloned());
    for packet in packetize(&h264(), &frames) {
        let due = Vec::from_iter(packet.frame_end.then(|| expected.next().unwrap()));
        assert_eq!(feed(&mut assembler, &[packet], 0), due);
        assert_eq!(assembler.deadline(), None);
    }
}

#[test]
fn a_retransmission_fills_its_gap() {
    let ((frames, packets), mut assembler) = (small_video(4), started(&h264()));
    assert_eq!(feed(&mut assembler, &packets[..1], 0), frames[..1]);
    assert_eq!(feed(&mut assembler, &packets[2..], 100), []);
    assert_eq!(assembler.deadline(), Some(ms(400)));
    assembler.expire(ms(399));
    assert_eq!(feed(&mut assembler, &packets[1..2], 399), frames[1..]);
    assert!(!assembler.take_keyframe_request());
}

#[test]
fn after_a_loss_video_asks_for_a_keyframe_and_goes_on_from_it() {
    let ((frames, packets), mut assembler) = (small_video(6), started(&h264()));
    feed(&mut assembler, &[packets[0].clone(), packets[2].clone()], 0);
    assembler.expire(ms(300));
    assert!(assembler.take_keyframe_request() && !assembler.take_keyframe_request());
    // Nothing before the keyframe is worth waiting for now.
    let resumed = feed(&mut assembler, &packets[4..], 300);
    assert_eq!(resumed, [Frame { after_loss: true, ..frames[4].clone() }, frames[5].clone()]);
}

#[test]
fn picture_ids_tell_lost_padding_from_a_lost_picture() {
    let format = Format::video(Codec::Vp8);
    let frame = |index: u8| Frame::new(vec![u8::from(index > 0)], index.into(), ms(index.into()));
    let mut packets =
        packetize(&format, &[frame(0).with_keyframe(true), frame(1), frame(2), frame(3)]);
    packets[1..].iter_mut().for_each(|packet| packet.sequence += 1);
    packets.remove(2);
    let mut assembler = started(&format);
    assert_eq!(feed(&mut assembler, &packets, 0)[1..], [frame(1)]);
    assembler.flush();
    assert!(assembler.pop().is_none() && assembler.take_keyframe_request());
}

#[test]
fn audio_loss_is_only_flagged() {
    let mut assembler = started(&opus());
    assert_eq!(feed(&mut assembler, &[0, 2, 3].map(speech), 0).len(), 1);
    assembler.expire(ms(100));
    let frames = feed(&mut assembler, &[speech(1)], 101);
    let flags: Vec<_> = frames.iter().map(|frame| (frame.time, frame.after_loss)).collect();
    assert_eq!(flags, [(1_920, true), (2_880, false)]);
    assert!(!assembler.take_keyframe_request());
}

#[test]
fn an_aac_unit_that_lost_a_fragment_is_left_out() {
    let format = Format::audio(Codec::Aac, 48_000, 2);
    let frames =
        [0, 1, 2].map(|index| Frame::new(vec![index; 3_000], i64::from(index) * 1_024, ms(0)));
    for lost in 3..6 {
        let mut packets = packetize(&format, &frames);
        packets.remove(lost);
        let mut assembler = started(&format);
        assert_eq!(feed(&mut assembler, &packets, 0).len(), 1);
        assembler.flush();
        let [last] = &media(&drain(&mut assembler))[..] else { panic!("one unit should be left") };
        assert!(last.after_loss && last.data == frames[2].data);
    }
}

#[test]
fn the_wait_is_bounded_in_bytes() {
    let mut assembler = started(&opus());
    let large = |sequence| Packet::new(vec![0; 1_200], sequence, 0, ms(0));
    let packets: Vec<_> = [0].into_iter().chain(2..4_000).map(large).collect();
    assert_eq!(feed(&mut assembler, &packets, 0).len(), packets.len());
}

#[test]
fn a_frame_without_a_marker_ends_at_the_next() {
    let (frames, mut packets) = small_video(3);
    packets.iter_mut().for_each(|packet| packet.frame_end = false);
    assert_eq!(feed(&mut started(&h264()), &packets, 0), frames[..2]);
}

#[test]
fn changes_keep_their_place_across_a_gap() {
    let mono = Arc::new(Format::audio(Codec::Opus, 48_000, 1));
    let mut assembler = started(&opus());
    let media = |sequence| Item::Media(speech(sequence));
    let (format, paused) = (Item::Format(mono), Item::Paused(Pause::Muted));
    let items =
        [media(0), media(2), Item::Speaking(true), format, media(3), media(1), media(5), paused];
    items.into_iter().for_each(|item| assembler.push(item, ms(0)));
    let names = drain(&mut assembler).into_iter().map(|item| match item {
        Item::Media(frame) => (frame.time / 960).to_string(),
        Item::Format(_) => "Format".into(),
        change => format!("{change:?}"),
    });
    assert_eq!(
        names.collect::<Vec<_>>().join(" "),
        "0 1 2 Speaking(true) Format 3 5 Paused(Muted)"
    );
}

#[test]
fn another_variant_has_numbers_and_times_of_its_own() {
    let ((_, packets), mut assembler) = (small_video(8), started(&h264()));
    let mut frames = feed(&mut assembler, &packets[4..], 0);
    assembler.push(Item::Switched(VariantId(1)), ms(0));
    let mut other = packets[0].clone();
    other.room_time = frames[3].room_time;
    frames.extend(feed(&mut assembler, &[other], 0));
    assert_eq!((frames.len(), frames[4].time, frames[4].after_loss), (5, 0, false));
    assert!(frames[4].room_decode_time > frames[3].room_decode_time);
}

/// The frames that come of these presentation times, sent in this order with no decode times.
fn derive(format: &Format, shown: impl IntoIterator<Item = i64>) -> Vec<Frame> {
    let packets = shown.into_iter().zip(0..).map(|(shown, sequence)| {
        let mut packet = Packet::new(
            if sequence == 0 { IDR } else { SLICE },
            sequence,
            shown * 3_600,
            ms(shown * 40),
        );
        packet.keyframe = sequence == 0;
        packet
    });
    feed(&mut started(format), &packets.collect::<Vec<_>>(), 0)
}

#[test]
fn decode_times_rise_and_never_pass_however_deep_the_reordering() {
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let mut shown: Vec<i64> = (0..100).collect();
        shown[1..].chunks_mut(rng.usize(1..8)).for_each(|gop| rng.shuffle(gop));
        let mut format = h264();
        format.b_frames = rng.bool();
        let frames = derive(&format, shown);
        assert_eq!(frames.len(), 100);
        assert_decodable_order(&frames);
    }
}

#[test]
fn reordering_that_was_not_stated_disturbs_only_its_first_frames() {
    let pyramids = (0..10).flat_map(|gop| [4, 2, 1, 3].map(|place| 4 * gop + place));
    let shown: Vec<_> = [0].into_iter().chain(pyramids).collect();
    let frames = derive(&h264(), shown.clone());
    assert!((5..41).all(|index| frames[index].time == shown[index] * 3_600));
    assert!((7..41).all(|index| frames[index].decode_time == (index as i64 - 2) * 3_600));
}

/// Sends frames over a network that delays, repeats and loses packets.
fn over_bad_network(rng: &mut Rng, frames: &[Frame], loss: f64) -> Vec<Frame> {
    let mut arrivals = Vec::new();
    for packet in packetize(&h264(), frames) {
        for _ in 0..if rng.f64() < loss { 0 } else { 1 + usize::from(rng.f64() < 0.1) } {
            let delay = if rng.f64() < 0.2 { rng.u64(..150) } else { 0 };
            let arrival = packet.room_time + std::time::Duration::from_millis(delay);
            arrivals.push((arrival, on_wire(&packet, arrival)));
        }
    }
    arrivals.sort_by_key(|&(arrival, _)| arrival);
    let mut receiver = Receiver::new(Format::video(Codec::H264));
    arrivals.into_iter().for_each(|(_, packet)| receiver.push(packet));
    assert_eq!(receiver.discontinuities(), 0);
    assert!(formats(&receiver.items).iter().all(|format| *format == h264()));
    media(&receiver.assemble())
}

#[test]
fn reordering_and_duplicates_lose_nothing() {
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let sent = noisy_h264(&mut rng, 60, 10);
        let frames = over_bad_network(&mut rng, &sent, 0.0);
        assert_eq!(frames.len(), sent.len(), "seed {seed}");
        for (frame, sent) in std::iter::zip(&frames, &sent) {
            assert!(frame.data == sent.data && frame.keyframe == sent.keyframe, "seed {seed}");
            assert!(!frame.after_loss && frame.time - frames[0].time == sent.time, "seed {seed}");
        }
    }
}

#[test]
fn under_loss_every_frame_is_whole_and_has_its_reference() {
    let mut delivered = 0;
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let sent = noisy_h264(&mut rng, 60, 5);
        let frames = over_bad_network(&mut rng, &sent, 0.05);
        assert_decodable_order(&frames);
        let mut last = None;
        for frame in &frames {
            // A keyframe may have lost its parameter sets, or have been given them twice.
            let slice = |frame: &Frame| {
                crate::bitstream::nal::units(&frame.data).last().map(<[u8]>::to_vec)
            };
            let index =
                sent.iter().position(|sent| slice(sent) == slice(frame)).expect("it is whole");
            let follows = last.replace(index).is_some_and(|last| last + 1 == index);
            assert_eq!(frame.keyframe, sent[index].keyframe, "seed {seed}");
            assert!(follows || frame.keyframe, "seed {seed}");
            assert!(follows || frame.after_loss || frame == &frames[0], "seed {seed}");
        }
        delivered += frames.len();
    }
    assert!(delivered > 3_500, "only {delivered} of 6,000 frames came through");
}
