//! Damaged and random input gives no panic, and nothing that a track would refuse.

use std::collections::HashSet;

use fastrand::Rng;
use tympan_engine::{Codec, Format, Packet, RoomTime};

use super::clips::{AV1, Clip, VP8, VP9, X264, X265};
use super::support::*;
use crate::bitstream::*;
use crate::{Frame, Packetizer, Received, SenderClock};

/// Headers are what gets parsed, so the damage is near the start.
fn damage(rng: &mut Rng, data: &[u8]) -> Vec<u8> {
    let mut data = data.to_vec();
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..=data.len().min(64));
        match (rng.u8(..8), data.get_mut(at)) {
            (..4, Some(byte)) => *byte ^= 1 << rng.u8(..8),
            (4, Some(byte)) => *byte = rng.u8(..),
            (5, _) => drop(data.splice(at..at, vec![0; rng.usize(..5)])),
            (6, _) => data.truncate(at),
            _ => data = noise(rng, at),
        }
    }
    data
}

fn abuse_helpers(rng: &mut Rng, clip: &Clip) {
    let codec = clip.format.codec;
    let config = damage(rng, &clip.format.config);
    let data = damage(rng, &clip.frames[0].data);
    for format in [format_from_config(codec, &config), format_from_keyframe(codec, &data)] {
        assert!(format.is_err() || format.is_ok_and(|it| it.codec == codec && it.clock_rate > 0));
    }
    let format = clip.format.clone().with_config(config);
    let frame = Frame::new(data, rng.i64(..), ms(0)).with_keyframe(rng.bool());
    assert!(strip_parameter_sets(&format, &frame.data).len() <= frame.data.len());
    assert!(to_annex_b(&from_annex_b(&frame.data)).len() <= 2 * frame.data.len());
    let packets = Packetizer::new(format).packetize(&frame).unwrap_or_default();
    assert!(packets.iter().all(|packet| packet.payload.len() <= Packet::MAX_PAYLOAD));
}

fn abuse_receiver(rng: &mut Rng, format: &Format, packets: &[Packet], clock: &SenderClock) {
    let mut receiver = Receiver::on(format.clone(), clock);
    let mut now = RoomTime::ZERO;
    for packet in packets {
        now = now.add_ticks(if rng.u8(..30) == 0 { rng.i64(0..9_000) } else { 5 }, 1_000);
        let mut pick = |usual: u32, near: u32| match rng.u8(..24) {
            0 => rng.u32(..),
            1 | 2 => usual.wrapping_add(rng.u32(..near)).wrapping_sub(near / 2),
            _ => usual,
        };
        let (ssrc, sequence) = (pick(1, 2), pick(packet.sequence as u32, 20));
        let (timestamp, reported) = (pick(packet.time as u32, 400_000), pick(0, 9));
        if reported != 0 {
            receiver.stream.sender_report(ssrc, rng.u64(..), reported);
        }
        let payload = if rng.u8(..4) == 0 {
            damage(rng, &packet.payload).into()
        } else {
            packet.payload.clone()
        };
        let marker = packet.frame_end != (rng.u8(..20) == 0);
        receiver.push(Received::new(payload, ssrc, sequence, timestamp, now).marker(marker));
    }
    let mut numbers = HashSet::new();
    for packet in receiver.packets() {
        assert!(numbers.insert(packet.sequence) && packet.payload.len() <= Packet::MAX_PAYLOAD);
    }
    for frame in media(&receiver.assemble()) {
        assert!(frame.decode_time <= frame.time && frame.room_decode_time <= frame.room_time);
    }
}

#[test]
fn damaged_streams_are_survived() {
    let video = [
        (Codec::H264, X264),
        (Codec::H265, X265),
        (Codec::Vp8, VP8),
        (Codec::Vp9, VP9),
        (Codec::Av1, AV1),
    ];
    let audio = [
        (opus(), "-c:a libopus -b:a 400k -frame_duration 60"),
        (Format::audio(Codec::Aac, 44_100, 2).with_config(vec![0x12, 0x10]), "-c:a aac -b:a 500k"),
        (Format::audio(Codec::Pcm, 8_000, 2), "-c:a pcm_s16be"),
    ];
    let video = video.map(|(codec, options)| Clip::video(codec, "96x64", options));
    for clip in video.into_iter().chain(audio.map(|(format, options)| Clip::audio(format, options)))
    {
        let packets = packetize(&clip.format, &clip.frames);
        let clock = SenderClock::new();
        for seed in 0..400 {
            let mut rng = Rng::with_seed(seed);
            (0..5).for_each(|_| abuse_helpers(&mut rng, &clip));
            abuse_receiver(&mut rng, &clip.format, &packets, &clock);
        }
    }
}
