//! Packets that are larger than ours.

use fastrand::Rng;
use tympan_engine::{Codec, Format, Packet};

use super::support::*;
use crate::bitstream::format_from_config;
use crate::ingest::recut::Recutter;
use crate::payload::TARGET_SIZE;
use crate::{Frame, Received};

/// The frames that a reader gets of payloads with these timestamps and markers. `None` is lost.
fn read(format: Format, sent: Vec<Option<(Vec<u8>, u32, bool)>>) -> Vec<Frame> {
    let (mut recutter, mut receiver) = (Recutter::new(format.clone()), Receiver::new(format));
    for (sequence, packet) in (65_533_u64..).zip(sent) {
        let Some((payload, timestamp, marker)) = packet else { continue };
        let received = Received::new(payload, 1, sequence, timestamp, ms(0)).marker(marker);
        recutter.push(received, |piece| receiver.push(piece));
    }
    assert!(receiver.packets().iter().all(|packet| packet.payload.len() <= TARGET_SIZE));
    media(&receiver.assemble())
}

#[test]
fn large_video_packets_of_every_kind_make_the_same_frames() {
    let rng = &mut Rng::with_seed(1);
    let (key, slice) = ([IDR, &noise(rng, 9_000)].concat(), [SLICE, &noise(rng, 7_000)].concat());
    let units = [SPS, PPS, &key].map(|unit| [&(unit.len() as u16).to_be_bytes(), unit].concat());
    let fragment = |ends: u8, body: &[u8]| [&[0x5c, ends | 1], body].concat();
    let sent = vec![
        Some(([vec![0x78], units.concat()].concat(), 0, true)),
        Some((slice.clone(), 3_000, true)),
        Some((fragment(0x80, &slice[1..3_000]), 6_000, false)),
        Some((fragment(0, &slice[3_000..4_400]), 6_000, false)),
        Some((fragment(0x40, &slice[4_400..]), 6_000, true)),
        None,
        Some((slice.clone(), 12_000, true)),
    ];
    let frames = read(Format::video(Codec::H264), sent);
    let expected = [&[SPS, PPS, &key][..], &[&slice], &[&slice]].map(length_prefixed);
    assert_eq!(frames.into_iter().map(|frame| frame.data).collect::<Vec<_>>(), expected);
}

#[test]
fn large_sound_packets_keep_their_samples_and_times() {
    let sound = noise(&mut Rng::with_seed(2), 3_000);
    let frames = read(Format::audio(Codec::Pcm, 8_000, 1), vec![Some((sound.clone(), 0, false))]);
    assert_eq!(frames.iter().map(|frame| frame.time).collect::<Vec<_>>(), [0, 600, 1_200]);
    assert_eq!(frames.iter().flat_map(|frame| frame.data.to_vec()).collect::<Vec<_>>(), sound);

    let headers = [48, 700 << 3, 1_400 << 3, 900 << 3].map(u16::to_be_bytes).concat();
    let aac = format_from_config(Codec::Aac, &[0x11, 0x90]).unwrap();
    let frames = read(aac, vec![Some(([headers, sound.clone()].concat(), 0, true))]);
    let units: Vec<_> = frames.iter().map(|frame| (frame.time, &frame.data[..])).collect();
    assert_eq!(units, [(0, &sound[..700]), (1_024, &sound[700..2_100]), (2_048, &sound[2_100..])]);
}

#[test]
fn adts_headers_are_taken_off_aac() {
    let unit = noise(&mut Rng::with_seed(4), 300);
    let adts = [&[0xff, 0xf1, 0x4c, 0x80, 0x26, 0x7f, 0xfc], &unit[..]].concat();
    let with_header = [&[16, 307 << 3].map(u16::to_be_bytes).concat(), &adts[..]].concat();
    let sent = vec![Some((with_header, 0, true)), Some((adts.repeat(2), 1_024, true))];
    let frames = read(format_from_config(Codec::Aac, &[0x11, 0x90]).unwrap(), sent);
    let units: Vec<_> = frames.iter().map(|frame| (frame.time, &frame.data[..])).collect();
    assert_eq!(units, [0, 1_024, 2_048].map(|time| (time, &unit[..])));
}

#[test]
fn large_garbage_is_cut_or_dropped() {
    let rng = &mut Rng::with_seed(3);
    let aac = format_from_config(Codec::Aac, &[0x11, 0x90]).unwrap();
    let videos = [Codec::H264, Codec::H265].map(Format::video);
    for format in videos.into_iter().chain([aac, opus(), Format::audio(Codec::Pcm, 8_000, 2)]) {
        let (mut recutter, mut receiver) = (Recutter::new(format.clone()), Receiver::new(format));
        for sequence in 0..300_u16 {
            let len = rng.usize(..4_000);
            let head = [&[][..], &[0, 16], &[0x78, 0], &[0x60, 1, 0]][rng.usize(..4)];
            let payload = [head, &noise(rng, len)].concat();
            let (timestamp, arrival) = (u32::from(sequence) * 960, ms(i64::from(sequence) * 20));
            let received = Received::new(payload, 1, sequence, timestamp, arrival);
            recutter.push(received, |piece| receiver.push(piece));
        }
        let packets = receiver.packets();
        let numbers: Vec<_> = packets.iter().map(|packet| packet.sequence).collect();
        assert!(numbers.is_sorted_by(|a, b| a < b) && !numbers.is_empty(), "{numbers:?}");
        assert!(packets.iter().all(|packet| packet.payload.len() <= Packet::MAX_PAYLOAD));
    }
}

/// How long after its arrival each packet of AAC begins, if it holds this many units. They are sent
/// every 640 ms, and from the twelfth on by another source.
fn leads_of(units: fn(i64) -> i64) -> Vec<i64> {
    let aac = format_from_config(Codec::Aac, &[0x11, 0x90]).unwrap();
    let (mut recutter, mut receiver) = (Recutter::new(aac.clone()), Receiver::new(aac));
    let leads = (1..9).chain(12..40).map(|index| {
        let (count, before) = (units(index) as usize, receiver.packets().len());
        let headers = [&(16 * count as u16).to_be_bytes()[..], &[0, 8].repeat(count)].concat();
        let (payload, first) = ([headers, vec![7; count]].concat(), 30 * index - units(index));
        let (ssrc, arrival) = (u32::from(index >= 12), ms(index * 640));
        let received = Received::new(payload, ssrc, index as u16, first as u32 * 1_024, arrival);
        recutter.push(received, |piece| receiver.push(piece));
        (receiver.packets()[before].room_time.as_nanos() - arrival.as_nanos()) / 1_000_000
    });
    leads.collect()
}

#[test]
fn sound_in_long_packets_is_neither_late_nor_in_the_past_after_a_reconnection() {
    for units in [|_| 30, |index| if index < 12 { 5 } else { 30 }] {
        let leads = leads_of(units);
        // The recutter takes a packet to have come one unit sooner.
        assert!(leads.iter().all(|lead| (-22..=-20).contains(lead)), "{leads:?}");
    }
}
