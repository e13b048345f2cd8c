//! Counters, keyframes and formats of received streams.

use fastrand::Rng;
use tympan_engine::{Codec, Format, Item, Packet, Rotation};

use super::support::*;
use crate::Received;
use crate::bitstream::nal::Syntax;
use crate::bitstream::{format_from_keyframe, to_annex_b};
use crate::payload::h26x;

/// A sender of H.264 payloads, 25 frames a second.
#[derive(Default)]
struct Camera {
    sequence: u16,
    frame: i64,
}

impl Camera {
    fn frame_at(&mut self, shown: i64, payloads: &[&[u8]]) -> Vec<Received> {
        let arrival = ms(self.frame * 40);
        self.frame += 1;
        let packets = payloads.iter().enumerate().map(|(index, payload)| {
            self.sequence += 1;
            Received::new(payload.to_vec(), 1, self.sequence, shown as u32 * 3_600, arrival)
                .marker(index + 1 == payloads.len())
        });
        packets.collect()
    }

    fn frame(&mut self, payloads: &[&[u8]]) -> Vec<Received> {
        self.frame_at(self.frame, payloads)
    }
}

fn receive(format: Format, packets: impl IntoIterator<Item = Received>) -> Receiver {
    let mut receiver = Receiver::new(format);
    packets.into_iter().for_each(|packet| receiver.push(packet));
    receiver
}

fn film(frames: &[&[&[u8]]]) -> Vec<Received> {
    let mut camera = Camera::default();
    frames.iter().flat_map(|payloads| camera.frame(payloads)).collect()
}

fn receive_h264(packets: impl IntoIterator<Item = Received>) -> Receiver {
    receive(Format::video(Codec::H264), packets)
}

fn aggregate(units: &[&[u8]]) -> Vec<u8> {
    h26x::split(Syntax::H264, units.iter().copied())[0].to_vec()
}

fn positions(packets: &[Packet], fact: fn(&Packet) -> bool) -> Vec<usize> {
    (0..packets.len()).filter(|&index| fact(&packets[index])).collect()
}

/// Each packet's sequence number, counted from the lowest.
fn numbers(packets: &[Packet]) -> Vec<u64> {
    let lowest = packets.iter().map(|packet| packet.sequence).min().unwrap();
    packets.iter().map(|packet| packet.sequence - lowest).collect()
}

#[test]
fn a_keyframe_starts_at_its_first_parameter_set() {
    let (sets, all) = (aggregate(&[SPS, PPS]), aggregate(&[DELIMITER, SPS, PPS, SEI, IDR]));
    let layouts: [(&[&[u8]], usize); 5] = [
        (&[SPS, PPS, IDR], 0),
        (&[&sets, IDR, SECOND_IDR_SLICE], 0),
        (&[&all, SECOND_IDR_SLICE], 0),
        (&[DELIMITER, SEI, SPS, PPS, SEI, IDR], 2),
        (&[SPS, PPS, IDR, SPS, PPS, SECOND_IDR_SLICE], 0),
    ];
    for (layout, start) in layouts {
        let receiver = receive_h264(film(&[layout, &[SLICE], layout]));
        let (packets, len) = (receiver.packets(), layout.len());
        assert_eq!(positions(&packets, |packet| packet.keyframe), [start, len + 1 + start]);
        assert_eq!(positions(&packets, |packet| packet.frame_start), [0, len, len + 1]);
        assert_eq!(positions(&packets, |packet| packet.frame_end), [len - 1, len, 2 * len]);
        assert!(matches!(&receiver.items[start], Item::Format(format) if format.width == 320));
        assert_eq!(formats(&receiver.items).len(), 1);
    }
}

#[test]
fn parameter_sets_before_an_ordinary_frame_make_no_keyframe() {
    let receiver = receive_h264(film(&[&[SPS, PPS, IDR], &[SPS, PPS, SLICE]]));
    assert_eq!(receiver.packets().len(), 6);
    assert_eq!(positions(&receiver.packets(), |packet| packet.keyframe), [0]);
}

#[test]
fn parameter_sets_sent_as_frames_of_their_own_join_their_keyframe() {
    let receiver = receive_h264(film(&[&[SPS], &[PPS], &[IDR], &[SLICE]]));
    let packets = receiver.packets();
    assert_eq!(positions(&packets, |packet| packet.frame_start), [0, 3]);
    assert_eq!(positions(&packets, |packet| packet.frame_end), [2, 3]);
    assert!(packets[0].keyframe && packets[0].time == packets[2].time);
    assert_eq!(media(&receiver.assemble())[0].data, length_prefixed(&[SPS, PPS, IDR]));
}

#[test]
fn a_bare_keyframe_gets_the_known_parameter_sets() {
    let mut sent = film(&[&[SPS, PPS, IDR], &[SLICE, SLICE, SLICE], &[IDR], &[SLICE]]);
    let late = sent.remove(4);
    let packets = receive_h264(sent.into_iter().chain([late])).packets();
    assert_eq!(numbers(&packets), [0, 1, 2, 3, 5, 6, 7, 8, 4]);
    assert_eq!(packets[5].payload, aggregate(&[SPS, PPS]));
    assert_eq!(positions(&packets, |packet| packet.keyframe), [0, 5]);
    assert!(packets[5].frame_start && !packets[6].frame_start && packets[6].frame_end);
}

#[test]
fn parameter_sets_from_signalling_serve_until_the_stream_has_its_own() {
    let signalled = to_annex_b(&length_prefixed(&[SPS, PPS]));
    let format = Format::video(Codec::H264).with_config(signalled);
    let receiver = receive(format, film(&[&[IDR], &[LARGER_SPS, PPS, IDR], &[IDR]]));
    let widths: Vec<_> = formats(&receiver.items).iter().map(|format| format.width).collect();
    assert_eq!(widths, [320, 640]);
    let frames = media(&receiver.assemble());
    assert_eq!(frames[0].data, length_prefixed(&[SPS, PPS, IDR]));
    assert_eq!(frames[2].data, length_prefixed(&[LARGER_SPS, PPS, IDR]));
}

#[test]
fn a_keyframe_waits_for_its_retransmitted_parameter_sets() {
    let mut sent = film(&[&[SPS, PPS, IDR], &[LARGER_SPS, PPS, IDR], &[SLICE]]);
    sent[3..].rotate_left(1);
    let receiver = receive_h264(sent);
    assert_eq!(numbers(&receiver.packets()), [0, 1, 2, 3, 4, 5, 6]);
    assert_eq!(positions(&receiver.packets(), |packet| packet.keyframe), [0, 3]);
    assert!(matches!(&receiver.items[4], Item::Format(format) if format.width == 640));
}

#[test]
fn a_keyframe_does_not_wait_for_ever() {
    let mut frames: Vec<&[&[u8]]> = vec![&[SPS, PPS, IDR], &[SPS, PPS, IDR]];
    frames.extend([&[SLICE][..]; 6]);
    let mut sent = film(&frames);
    sent.remove(4);
    let packets = receive_h264(sent).packets();
    assert_eq!(numbers(&packets), [0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 11, 12]);
    assert_eq!(positions(&packets, |packet| packet.keyframe), [0, 3]);
}

#[test]
fn a_turn_changes_the_format_from_its_own_frame_on() {
    let mut sent = film(&[&[SPS, PPS, IDR], &[SLICE], &[SLICE, SLICE], &[SLICE]]);
    sent[5] = sent[5].clone().rotation(Some(Rotation::Quarter));
    let items = receive_h264(sent).assemble();
    assert_eq!(items.len(), 7);
    let Item::Format(turned) = &items[4] else { panic!("the third frame should be turned") };
    assert_eq!((turned.rotation, turned.width), (Rotation::Quarter, 320));
}

/// Main profile at 320×240: one that says nothing of reordering, and one that allows two frames.
const SILENT_SPS: &[u8] = &[0x67, 0x4d, 0x40, 0x1e, 0xed, 0x82, 0x83, 0xf2];
const REORDERING_SPS: &[u8] =
    &[0x67, 0x4d, 0x40, 0x1e, 0xed, 0x82, 0x83, 0xf4, 0x03, 0xc5, 0x8b, 0x64, 0x80];

fn b_frames_announced(sps: &[u8], shown: impl Fn(i64) -> i64) -> Vec<bool> {
    let (mut camera, keyframe) = (Camera::default(), [sps, PPS, IDR]);
    let sent = (0..200).flat_map(|index| {
        camera.frame_at(shown(index), if index % 99 == 0 { &keyframe } else { &[SLICE] })
    });
    formats(&receive_h264(sent).items).iter().map(|format| format.b_frames).collect()
}

#[test]
fn b_frames_are_announced_only_when_stated_or_seen() {
    let stated = |sps| format_from_keyframe(Codec::H264, &length_prefixed(&[sps, PPS])).unwrap();
    assert!(!stated(SILENT_SPS).b_frames && stated(REORDERING_SPS).b_frames);
    let reordered = |index: i64| index + [0, 1, -1][index as usize % 3];
    assert_eq!(b_frames_announced(SILENT_SPS, |index| index), [false]);
    assert_eq!(b_frames_announced(SILENT_SPS, reordered), [false, true]);
    assert_eq!(b_frames_announced(REORDERING_SPS, |index| index), [true, false]);
    assert_eq!(b_frames_announced(REORDERING_SPS, reordered), [true]);
}

fn speech(ssrc: u32, sequence: u16, timestamp: u32, arrival: i64) -> Received {
    Received::new(vec![0xfc, 1], ssrc, sequence, timestamp, ms(arrival))
}

#[test]
fn counters_widen_through_reordering_and_duplicates() {
    for seed in 0..8 {
        let mut rng = Rng::with_seed(seed);
        let (sequence, timestamp) = (rng.u16(65_000..), rng.u32(u32::MAX - 100_000..));
        let count: i64 = if seed == 0 { 70_000 } else { 1_000 };
        let copies = (0..count).flat_map(|index| vec![index; 1 + usize::from(index % 7 == 0)]);
        let mut sent: Vec<_> = copies.map(|index| (index * 20 + rng.i64(0..150), index)).collect();
        sent.sort();
        let sent = sent.into_iter().map(|(arrival, index)| {
            let timestamp = timestamp.wrapping_add(index as u32 * 960);
            speech(1, sequence.wrapping_add(index as u16), timestamp, arrival).audio_level(Some(30))
        });
        let receiver = receive(opus(), sent);
        let mut packets = receiver.packets();
        packets.sort_by_key(|packet| packet.sequence);
        assert_eq!(numbers(&packets), (0..count as u64).collect::<Vec<_>>());
        for pair in packets.windows(2) {
            assert_eq!(pair[1].time - pair[0].time, 960);
            assert!(pair[1].room_time > pair[0].room_time && pair[1].audio_level == Some(30));
        }
        assert_eq!(receiver.discontinuities(), 0);
    }
}

#[test]
fn a_new_source_runs_on_from_the_old() {
    let old =
        (0..3).map(|index| speech(1, 100 + index, u32::from(index) * 960, i64::from(index) * 20));
    let new =
        [speech(2, 9, 5_555, 1_000), speech(1, 103, 2_880, 1_010), speech(2, 10, 6_515, 1_020)];
    let receiver = receive(opus(), old.chain(new));
    assert_eq!(receiver.items[3], Item::Discontinuity);
    let packets = receiver.packets();
    assert_eq!(numbers(&packets), [0, 1, 2, 3, 4]);
    assert_eq!((packets[4].room_time, packets[4].time), (ms(1_020), 1_020 * 48));
}

#[test]
fn a_new_video_source_shows_as_a_loss_unless_it_begins_with_a_keyframe() {
    for (first, number) in [(SPS, 3), (SLICE, 4)] {
        let new = [first, PPS, IDR].into_iter().zip(500_u16..);
        let new = new.map(|(payload, sequence)| Received::new(payload, 2, sequence, 9, ms(100)));
        let packets = receive_h264(film(&[&[SPS, PPS, IDR]]).into_iter().chain(new)).packets();
        assert_eq!(numbers(&packets)[3], number);
    }
}

#[test]
fn a_restart_follows_the_same_source_with_other_counters_and_parameter_sets() {
    let mut receiver = receive_h264(film(&[&[SPS, PPS, IDR], &[SLICE]]));
    for (round, sps) in [(1, SPS), (2, LARGER_SPS)] {
        let signalled = to_annex_b(&length_prefixed(&[sps, PPS]));
        receiver.stream.restart(signalled, &mut |item| receiver.items.push(item));
        receiver.push(Received::new(IDR, 1, 1_u16, 0, ms(round * 1_000)).marker(true));
    }
    assert_eq!(numbers(&receiver.packets()), [0, 1, 2, 3, 4, 5, 6, 7]);
    assert_eq!(receiver.discontinuities(), 2);
    let widths: Vec<_> = formats(&receiver.items).iter().map(|format| format.width).collect();
    assert_eq!(widths, [320, 640]);
    let last = media(&receiver.assemble()).pop().unwrap();
    assert_eq!((last.data, last.room_time), (length_prefixed(&[LARGER_SPS, PPS, IDR]), ms(2_000)));
}

#[test]
fn one_stray_packet_is_dropped_and_a_run_of_them_is_followed() {
    let sent = [10, 11, 40_000, 12, 30_000, 30_001, 30_002].into_iter().zip(0..);
    let sent =
        sent.map(|(sequence, index)| speech(1, sequence, index * 960, i64::from(index) * 20));
    let receiver = receive(opus(), sent);
    assert_eq!(numbers(&receiver.packets()), [0, 1, 2, 4, 5, 6]);
    assert_eq!(receiver.discontinuities(), 0);
}

#[test]
fn padding_fills_its_place_and_moves_no_clock() {
    let mut sent = film(&[&[SPS, PPS, IDR], &[&[]], &[SLICE]]);
    sent[3] = Received::new(Vec::new(), 1, 4_u16, 0x8000_0000, ms(40));
    let receiver = receive_h264(sent);
    assert_eq!(numbers(&receiver.packets()), [0, 1, 2, 3, 4]);
    assert_eq!(receiver.discontinuities(), 0);
    let frames = media(&receiver.assemble());
    assert_eq!((frames.len(), frames[1].after_loss), (2, false));
}
