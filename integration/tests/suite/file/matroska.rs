//! Writes captured tracks to Matroska, which takes all of their codecs and any timestamps.

use tympan::{Codec, Format, Kind};

use super::capture::Captured;

/// Added to all times, in microseconds, since none may be negative.
const HEAD_START: i64 = 1_000_000;

fn element(id: u32, body: impl AsRef<[u8]>) -> Vec<u8> {
    let size = body.as_ref().len() as u64 | 1 << 56;
    [&id.to_be_bytes()[id.leading_zeros() as usize / 8..], &size.to_be_bytes(), body.as_ref()]
        .concat()
}

fn number(id: u32, value: impl Into<u64>) -> Vec<u8> {
    element(id, value.into().to_be_bytes())
}

fn track_entry(track: u8, format: &Format) -> Vec<u8> {
    let codec = match format.codec {
        Codec::H264 => "V_MPEG4/ISO/AVC",
        Codec::H265 => "V_MPEGH/ISO/HEVC",
        Codec::Vp8 => "V_VP8",
        Codec::Vp9 => "V_VP9",
        Codec::Av1 => "V_AV1",
        Codec::Opus => "A_OPUS",
        Codec::Aac => "A_AAC",
        _ => "A_PCM/INT/BIG",
    };
    let details = if format.kind() == Kind::Video {
        let size = [number(0xb0, format.width), number(0xba, format.height)];
        [number(0x83, 1_u8), element(0xe0, size.concat())]
    } else {
        let rate = element(0xb5, f64::from(format.clock_rate).to_be_bytes());
        let audio = [rate, number(0x9f, format.channels), number(0x6264, 16_u8)];
        [number(0x83, 2_u8), element(0xe1, audio.concat())]
    };
    let identity = [number(0xd7, track), element(0x86, codec), element(0x63a2, &format.config)];
    element(0xae, [identity.concat(), details.concat()].concat())
}

/// Each frame is in a cluster of its own, at its room time.
pub(super) fn write(tracks: &[Captured]) -> Vec<u8> {
    let mut entries = Vec::new();
    let mut frames = Vec::new();
    for (captured, track) in tracks.iter().zip(1..) {
        entries.extend(track_entry(track, &captured.formats[0]));
        frames.extend(captured.frames.iter().map(|frame| (track, frame)));
    }
    frames.sort_by_key(|(_, frame)| frame.room_decode_time);

    let mut segment = element(0x1549_a966, number(0x2a_d7b1, 1_000_u32));
    segment.extend(element(0x1654_ae6b, entries));
    for (track, frame) in frames {
        let time = u64::try_from(frame.room_time.as_nanos() / 1_000 + HEAD_START).unwrap();
        let block = [&[0x80 | track, 0, 0, u8::from(frame.keyframe) << 7], &*frame.data].concat();
        segment.extend(element(0x1f43_b675, [number(0xe7, time), element(0xa3, block)].concat()));
    }
    [element(0x1a45_dfa3, element(0x4282, "matroska")), element(0x1853_8067, segment)].concat()
}
