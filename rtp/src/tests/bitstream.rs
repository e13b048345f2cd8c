//! The helpers for containers, and corners of the payload formats that no encoder here reaches.

use bytes::Bytes;
use tympan_engine::{Codec, Format};

use super::support::*;
use crate::bitstream::aac::aac_ticks;
use crate::bitstream::*;
use crate::payload::{Facts, Joiner};
use crate::{Frame, FrameError, Packetizer};

#[test]
fn start_codes_of_either_length_become_lengths() {
    let stream =
        [&[0, 0, 0, 1], SPS, &[0, 0, 1], PPS, &[0, 0, 0, 0, 1, 0, 0, 1], IDR, &[0]].concat();
    let frame = length_prefixed(&[SPS, PPS, IDR]);
    assert_eq!(from_annex_b(&stream), frame);
    assert_eq!(from_annex_b(&to_annex_b(&frame)), frame);
}

#[test]
fn only_the_sets_that_the_format_holds_are_stripped() {
    let format = format_from_keyframe(Codec::H264, &length_prefixed(&[SPS, PPS])).unwrap();
    let other_pps = &[0x68, 0x53, 0x8f, 0x20];
    let frame = length_prefixed(&[SPS, PPS, other_pps, IDR]);
    assert_eq!(strip_parameter_sets(&format, &frame), length_prefixed(&[other_pps, IDR]));
}

#[test]
fn aac_configurations_tell_rate_channels_and_frame_length() {
    let cases: [(&[u8], _); 4] = [
        (&[0x12, 0x10], (44_100, 2, 1_024)),
        (&[0x11, 0x8c], (48_000, 1, 960)),
        (&[0x2b, 0x11, 0x88, 0x00], (48_000, 2, 2_048)),
        (&[0xeb, 0x09, 0x88, 0x00], (48_000, 2, 2_048)),
    ];
    for (config, expected) in cases {
        let format = format_from_config(Codec::Aac, config).unwrap();
        assert_eq!((format.clock_rate, format.channels, aac_ticks(&format)), expected);
    }
}

#[test]
fn opus_durations_follow_the_table_of_contents() {
    let cases: [(&[u8], _); 7] = [
        (&[0xfc], Some(960)),
        (&[0x18], Some(2_880)),
        (&[0x61], Some(960)),
        (&[0x83, 5], Some(600)),
        (&[0x1b, 3], None),
        (&[0x83], None),
        (&[], None),
    ];
    cases.into_iter().for_each(|(packet, samples)| assert_eq!(opus_ticks(packet), samples));
}

#[test]
fn a_frame_that_cannot_be_sent_says_why() {
    let error = |format, data: Vec<u8>| {
        Packetizer::new(format).packetize(&Frame::new(data, 0, ms(0))).unwrap_err().to_string()
    };
    assert_eq!(
        error(Format::video(Codec::H264), vec![0, 0, 0, 9, 0x65, 0x88]),
        "malformed H.264 frame: the lengths of its NAL units do not add up to its size"
    );
    assert_eq!(
        error(Format::audio(Codec::Aac, 48_000, 6), vec![0; 8_192]),
        "this AAC frame of 8192 bytes is too large for RTP"
    );
    assert_eq!(format_from_config(Codec::H265, &[1, 2]), Err(FrameError::Config(Codec::H265)));
}

#[test]
fn vp9_spatial_layers_become_a_superframe() {
    // Flexible mode with layer indices, and one reference each.
    let payloads: [&[u8]; 3] =
        [&[0xfc, 5, 0x40, 2, 0xa], &[0xf8, 5, 0x43, 2, 0xb], &[0xf4, 5, 0x43, 2, 0xc]];
    let facts = payloads.map(|payload| Facts::of(Codec::Vp9, payload));
    assert_eq!(facts.map(|facts| facts.begins_frame), [true, false, false]);
    assert_eq!(facts[1].temporal_layer, Some(2));
    let mut joiner = Joiner::default();
    payloads.into_iter().for_each(|payload| joiner.push(Codec::Vp9, payload).unwrap());
    assert_eq!(joiner.finish().unwrap(), [0xa, 0xb, 0xc, 0xd9, 1, 0, 0, 0, 2, 0, 0, 0, 0xd9]);
}

#[test]
fn av1_packets_end_between_obus_only_at_the_end_of_a_frame() {
    for first_size in 1_180..1_210 {
        let obu = |size: usize| {
            [vec![0x32, size as u8 | 0x80, (size >> 7) as u8], vec![7; size]].concat()
        };
        let data = Bytes::from([obu(first_size), obu(500)].concat());
        let packets = packetize(&Format::video(Codec::Av1), &[Frame::new(data.clone(), 0, ms(0))]);
        let headers: Vec<_> = packets.iter().map(|packet| packet.payload[0]).collect();
        assert_eq!(headers, [0x40, 0x80]);
        let mut joiner = Joiner::default();
        packets.iter().for_each(|packet| joiner.push(Codec::Av1, &packet.payload).unwrap());
        assert_eq!(joiner.finish().unwrap(), data);
    }
}

#[test]
fn the_kept_parameter_sets_are_bounded_in_all() {
    let huge: Vec<_> = (1..=30).map(|id| [&[0x68, id][..], &[0xaa; 4_000]].concat()).collect();
    let units: Vec<&[u8]> = [SPS, PPS].into_iter().chain(huge.iter().map(Vec::as_slice)).collect();
    let format = format_from_keyframe(Codec::H264, &length_prefixed(&units)).unwrap();
    assert!(format.config.len() < 4_200, "{} bytes", format.config.len());
}
