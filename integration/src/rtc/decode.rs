//! Has FFmpeg decode frames, by way of the smallest Matroska file that it takes.

use tempfile::TempDir;
use tympan::Codec;

use super::Frame;
use crate::programs::ffmpeg;
use crate::run;

const EBML: &[u8] = b"\x1a\x45\xdf\xa3";
const DOC_TYPE: &[u8] = b"\x42\x82";
const SEGMENT: &[u8] = b"\x18\x53\x80\x67";
const TRACKS: &[u8] = b"\x16\x54\xae\x6b";
const TRACK_ENTRY: &[u8] = b"\xae";
const TRACK_NUMBER: &[u8] = b"\xd7";
const TRACK_TYPE: &[u8] = b"\x83";
const CODEC_ID: &[u8] = b"\x86";
const CLUSTER: &[u8] = b"\x1f\x43\xb6\x75";
const TIMESTAMP: &[u8] = b"\xe7";
const SIMPLE_BLOCK: &[u8] = b"\xa3";

/// Asserts that FFmpeg decodes frames of one codec without an error, and returns what it writes
/// with these output options.
pub async fn decode(frames: &[Frame], options: &[&str]) -> Vec<u8> {
    let folder = TempDir::new().expect("a temporary folder");
    std::fs::write(folder.path().join("in.mkv"), matroska(frames)).expect("a recording");
    let mut command = ffmpeg();
    command.args(["-i", "in.mkv", "-fps_mode", "passthrough", "-enc_time_base", "-1"]);
    let finished = run(command.args(options).arg("out").current_dir(&folder)).await;
    assert!(finished.status.success() && finished.stderr.is_empty(), "{finished:?}");
    std::fs::read(folder.path().join("out")).expect("FFmpeg's output")
}

/// A hash of each frame as FFmpeg [decodes](decode) it.
pub async fn decoded_hashes(frames: &[Frame]) -> Vec<String> {
    let list = String::from_utf8(decode(frames, &["-f", "framemd5"]).await).expect("text");
    let lines = list.lines().filter(|line| !line.starts_with('#'));
    lines.map(|line| line.split(',').nth(5).expect(line).to_owned()).collect()
}

/// The frames at even intervals: their own timestamps are judged elsewhere.
fn matroska(frames: &[Frame]) -> Vec<u8> {
    const VIDEO: u8 = 1;
    const AUDIO: u8 = 2;
    let (kind, name) = match frames.first().expect("a frame to decode").codec {
        Codec::H264 => (VIDEO, "V_MPEG4/ISO/AVC"),
        Codec::H265 => (VIDEO, "V_MPEGH/ISO/HEVC"),
        Codec::Vp8 => (VIDEO, "V_VP8"),
        Codec::Vp9 => (VIDEO, "V_VP9"),
        Codec::Av1 => (VIDEO, "V_AV1"),
        Codec::Opus => (AUDIO, "A_OPUS"),
        other => panic!("{other} is not a codec of WebRTC"),
    };
    let track = [
        element(TRACK_NUMBER, &[1]),
        element(TRACK_TYPE, &[kind]),
        element(CODEC_ID, name.as_bytes()),
    ];
    let mut segment = element(TRACKS, &element(TRACK_ENTRY, &track.concat()));
    for (frame, milliseconds) in frames.iter().zip((0_u32..).step_by(20)) {
        let flags = if frame.keyframe || kind == AUDIO { 0x80 } else { 0 };
        // Track 1, at the time of its cluster.
        let block = element(SIMPLE_BLOCK, &[&[0x81, 0, 0, flags], &*frame.data].concat());
        let time = element(TIMESTAMP, &milliseconds.to_be_bytes());
        segment.extend(element(CLUSTER, &[time, block].concat()));
    }
    [element(EBML, &element(DOC_TYPE, b"matroska")), element(SEGMENT, &segment)].concat()
}

fn element(id: &[u8], body: &[u8]) -> Vec<u8> {
    let eight_byte_size = 1 << 56 | body.len() as u64;
    [id, &eight_byte_size.to_be_bytes(), body].concat()
}
