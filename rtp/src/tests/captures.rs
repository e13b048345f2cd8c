//! Captured RTP of real senders.

use std::fs;

use tympan_engine::{Codec, Format, RoomTime};
use tympan_testkit::programs::shared_data;

use super::clips::decode;
use super::support::*;

/// Ethernet, IPv4 and UDP.
const HEADERS: usize = 14 + 20 + 8;

fn replay(name: &str, codec: Codec) -> Option<Receiver> {
    let capture = fs::read(shared_data(&format!("rtp/{name}"))?).unwrap();
    let mut receiver = Receiver::new(Format::video(codec));
    let (mut rest, mut start) = (&capture[24..], None);
    while let Some(header) = rest.split_off(..16) {
        let field = |index: usize| u32::from_le_bytes(header.as_chunks().0[index]);
        let micros = i64::from(field(0)) * 1_000_000 + i64::from(field(1));
        let arrival = RoomTime::from_nanos((micros - *start.get_or_insert(micros)) * 1_000);
        receiver.push(parse_rtp(&rest.split_off(..field(2) as usize).unwrap()[HEADERS..], arrival));
    }
    Some(receiver)
}

#[test]
fn captured_streams_are_assembled_and_decode() {
    // Holes in the H.264 and VP9 captures cost the rest of their GOPs. Two of them also hold
    // frames that are damaged inside, so only their audio ones are decoded.
    for (name, codec, count, sound) in [
        ("h264.pcap", Codec::H264, 145, 135..145),
        ("h264_before_sr.pcap", Codec::H264, 70, 0..70),
        ("vp8.pcap", Codec::Vp8, 101, 0..101),
        ("vp9.pcap", Codec::Vp9, 16, 0..12),
        ("av1.pcap", Codec::Av1, 44, 0..44),
    ] {
        let Some(receiver) = replay(name, codec) else { continue };
        let (frames, found) = (media(&receiver.assemble()), formats(&receiver.items));
        assert_eq!(frames.len(), count, "{name}");
        assert_eq!(decode(codec, &frames[sound.clone()]).len(), sound.len(), "{name}");
        let flagged = receiver.packets().iter().filter(|packet| packet.keyframe).count();
        assert_eq!(flagged, frames.iter().filter(|frame| frame.keyframe).count(), "{name}");
        assert_decodable_order(&frames);
        assert!(!found.is_empty() && found.iter().all(|format| format.width > 0), "{name}");
        let reordered = frames.windows(2).any(|pair| pair[1].time < pair[0].time);
        assert!(found.iter().all(|format| format.b_frames == reordered), "{name}");
    }
}

#[test]
fn captured_temporal_layers_are_told_apart() {
    let Some(receiver) = replay("vp8.pcap", Codec::Vp8) else { return };
    let layers: Vec<_> = receiver.packets().iter().map(|packet| packet.temporal_layer).collect();
    assert_eq!(layers[..7], [0, 1, 0, 1, 0, 0, 1]);
}
