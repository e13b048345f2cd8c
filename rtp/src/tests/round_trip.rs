//! Real streams through our packets or ffmpeg's, and back to frames that ffmpeg judges.

use std::iter;
use std::net::UdpSocket;

use tympan_engine::{Codec, Format, Item, Packet};

use super::clips::{AV1, Clip, VP8, VP9, X264, X265, decode, ffmpeg};
use super::support::*;
use crate::Frame;
use crate::bitstream::{
    format_from_config, format_from_keyframe, opus_ticks, strip_parameter_sets,
};

/// Sends a clip over RTP, which tells the receiver no format, keyframe or decode time.
fn send(clip: &Clip, known: Format) -> Receiver {
    let mut receiver = Receiver::new(known);
    for (index, packet) in (0..).zip(packetize(&clip.format, &clip.frames)) {
        assert!(packet.payload.len() <= 1_283);
        receiver.push(on_wire(&packet, ms(index)));
    }
    receiver
}

fn keyframes(frames: &[Frame]) -> Vec<bool> {
    frames.iter().map(|frame| frame.keyframe).collect()
}

fn times(frames: &[Frame]) -> Vec<i64> {
    frames.iter().map(|frame| frame.time - frames[0].time).collect()
}

fn assert_same_video(clip: &Clip, receiver: &Receiver) -> Vec<Frame> {
    let frames = media(&receiver.assemble());
    assert_eq!(decode(clip.format.codec, &frames), clip.pictures());
    assert_eq!(keyframes(&frames), keyframes(&clip.frames));
    assert_eq!(times(&frames), times(&clip.frames));
    assert_decodable_order(&frames);
    let count = |fact: fn(&Packet) -> bool| receiver.packets().into_iter().filter(fact).count();
    assert_eq!(count(|packet| packet.frame_start), frames.len());
    assert_eq!(count(|packet| packet.frame_end), frames.len());
    assert_eq!(count(|packet| packet.keyframe), frames.iter().filter(|it| it.keyframe).count());
    frames
}

/// Gives the format that the receiver found, and the record that ffmpeg wrote.
fn round_trip(codec: Codec, options: &str) -> (Format, Vec<u8>) {
    let clip = Clip::video(codec, "322x182", options);
    let receiver = send(&clip, Format::video(codec));
    let frames = assert_same_video(&clip, &receiver);
    let [format] = &formats(&receiver.items)[..] else { panic!("the format should come once") };
    assert!(matches!(receiver.items[0], Item::Format(_)));
    assert_eq!((format.width, format.height), (322, 182));
    assert_eq!(&format_from_keyframe(codec, &frames[0].data).unwrap(), format);
    if matches!(codec, Codec::H264 | Codec::H265) {
        assert_eq!(&format_from_config(codec, &clip.format.config).unwrap(), format);
        for (ours, theirs) in iter::zip(&frames, &clip.frames) {
            assert_eq!(strip_parameter_sets(format, &ours.data), theirs.data);
        }
    }
    (format.clone(), clip.format.config.to_vec())
}

#[test]
fn h264_survives_in_each_profile() {
    for (options, profile, b_frames) in [
        ("-profile:v baseline -slices 3", 66, false),
        ("-bf 0", 100, false),
        ("-bf 3 -x264-params b-adapt=0", 100, true),
        ("-pix_fmt yuv422p10le", 122, true),
    ] {
        let (format, record) = round_trip(Codec::H264, &format!("{X264} {options}"));
        assert_eq!((format.profile, format.b_frames), (Some(profile), b_frames), "{options}");
        assert_eq!(format.config, record);
    }
}

#[test]
fn h265_survives_with_and_without_b_frames() {
    for (options, profile, b_frames) in [
        (":bframes=0:slices=2:pools=1", 1, false),
        (":temporal-layers=1 -pix_fmt yuv420p10le", 2, true),
    ] {
        let (format, record) = round_trip(Codec::H265, &format!("{X265}{options}"));
        assert_eq!((format.profile, format.b_frames), (Some(profile), b_frames));
        // The arrays that follow differ in that ffmpeg also keeps an SEI there.
        assert_eq!(format.config[..22], record[..22]);
    }
}

#[test]
fn a_reader_that_begins_in_an_open_gop_gets_only_frames_that_decode() {
    let x264 = format!("{X264} -x264-params open-gop=1:b-adapt=0:bframes=4:b-pyramid=0:ref=1");
    for (codec, options) in [(Codec::H264, x264.as_str()), (Codec::H265, X265)] {
        let clip = Clip::video(codec, "96x64", options);
        let second = 1 + clip.frames[1..].iter().position(|frame| frame.keyframe).unwrap();
        let mut assembler = assembler_of(&clip.format);
        for packet in packetize(&clip.format, &clip.frames[second..]) {
            assembler.push(Item::Media(packet), ms(0));
        }
        let frames = media(&drain(&mut assembler));
        assert!(frames.len() < clip.frames.len() - second, "the GOP should be open");
        assert_eq!(decode(codec, &frames), clip.pictures()[clip.frames.len() - frames.len()..]);
    }
}

#[test]
fn vp8_survives() {
    assert!(!round_trip(Codec::Vp8, VP8).0.b_frames);
}

#[test]
fn vp9_survives_in_each_profile() {
    for (profile, pixels) in (0..).zip(["yuv420p", "yuv444p", "yuv420p10le", "yuv422p12le"]) {
        let (format, record) = round_trip(Codec::Vp9, &format!("{VP9} -pix_fmt {pixels}"));
        assert_eq!(format.profile, Some(profile));
        assert_eq!(format.config, record);
    }
}

#[test]
fn av1_survives_in_each_profile() {
    for (profile, pixels) in (0..).zip(["yuv420p", "yuv444p10le", "yuv422p12le"]) {
        let (format, record) = round_trip(Codec::Av1, &format!("{AV1} -pix_fmt {pixels}"));
        assert_eq!(format.profile, Some(profile));
        assert_eq!(format.config, record);
    }
}

fn aac() -> Format {
    format_from_config(Codec::Aac, &[0x12, 0x10]).unwrap()
}

fn data(frames: &[Frame]) -> Vec<&[u8]> {
    frames.iter().map(|frame| &frame.data[..]).collect()
}

#[test]
fn compressed_audio_survives() {
    for (format, options) in [(opus(), "-c:a libopus"), (aac(), "-c:a aac -b:a 500k")] {
        let clip = Clip::audio(format.clone(), options);
        let frames = media(&send(&clip, format).assemble());
        assert_eq!(data(&frames), data(&clip.frames));
        assert_eq!(times(&frames), times(&clip.frames));
    }
}

#[test]
fn opus_packets_too_large_for_rtp_are_split_into_their_frames() {
    for rate_control in ["on", "off"] {
        let options = format!("-c:a libopus -b:a 400k -frame_duration 60 -vbr {rate_control}");
        let clip = Clip::audio(opus(), &options);
        assert_eq!(opus_ticks(&clip.frames[0].data), Some(2_880));
        assert!(clip.frames[0].data.len() > Packet::MAX_PAYLOAD);
        let frames = media(&send(&clip, opus()).assemble());
        assert!(times(&frames).windows(2).all(|pair| pair[1] - pair[0] == 960));
        assert_eq!(decode_opus(&frames), decode_opus(&clip.frames));
    }
}

/// A checksum of the audio. CAF is the simplest container of Opus that ffmpeg reads.
fn decode_opus(frames: &[Frame]) -> String {
    let chunk =
        |name: &[u8], body: &[u8]| [name, &(body.len() as u64).to_be_bytes(), body].concat();
    let samples = opus_ticks(&frames[0].data).unwrap();
    let mut description = [&48_000_f64.to_be_bytes()[..], b"opus"].concat();
    description.extend([0, 0, samples, 2, 0].into_iter().flat_map(u32::to_be_bytes));
    let mut table = [frames.len() as u64, 0, 0].map(u64::to_be_bytes).concat();
    for size in frames.iter().map(|frame| frame.data.len()) {
        table.extend([(size >> 7) as u8 | 0x80, size as u8 & 0x7f]);
    }
    let sound = [&[0; 4][..], &data(frames).concat()].concat();
    let chunks = [chunk(b"desc", &description), chunk(b"pakt", &table), chunk(b"data", &sound)];
    let folder = tempfile::tempdir().unwrap();
    let file = [b"caff\0\x01\0\0".to_vec(), chunks.concat()].concat();
    std::fs::write(folder.path().join("sound.caf"), file).unwrap();
    ffmpeg(&folder, "-c:a libopus -i sound.caf -f md5 -")
}

#[test]
fn pcm_is_cut_between_samples() {
    let format = Format::audio(Codec::Pcm, 44_100, 2);
    let clip = Clip::audio(format.clone(), "-c:a pcm_s16be");
    let frames = media(&send(&clip, format).assemble());
    assert_eq!(data(&frames).concat(), data(&clip.frames).concat());
    assert!(
        frames.windows(2).all(|pair| pair[1].time - pair[0].time == pair[0].data.len() as i64 / 4)
    );
}

/// What ffmpeg's RTP muxer sends of a clip, which must be small enough for a socket's buffer.
fn from_rtp_muxer(clip: &Clip, known: Format, packet_size: usize) -> Receiver {
    const SENDER_REPORT: u8 = 200;
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = socket.local_addr().unwrap().port();
    let url = format!("rtp://127.0.0.1:{port}?rtcpport={port}&pkt_size={packet_size}");
    let options = "-c copy -strict experimental -rtpflags send_bye";
    ffmpeg(&clip.folder, &format!("-i {} {options} -f rtp {url}", clip.file));

    socket.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
    let mut receiver = Receiver::new(known);
    let mut buffer = [0; 1_500];
    loop {
        let len = socket.recv(&mut buffer).expect("ffmpeg should end with a BYE");
        match buffer[1] {
            // The last report has the BYE behind it.
            SENDER_REPORT if len > 28 => return receiver,
            SENDER_REPORT => {}
            _ => receiver.push(parse_rtp(&buffer[..len], ms(0))),
        }
    }
}

#[test]
fn video_from_the_rtp_muxer_is_assembled() {
    let codecs = [(Codec::H264, X264), (Codec::H265, X265), (Codec::Vp8, VP8), (Codec::Vp9, VP9)];
    for (codec, options) in codecs {
        let clip = Clip::video(codec, "96x64", &format!("{options} -b:v 60k"));
        // From an MP4, the muxer sends parameter sets only in its SDP.
        let receiver = from_rtp_muxer(&clip, clip.format.clone(), 500);
        assert_same_video(&clip, &receiver);
    }
}

#[test]
fn audio_from_the_rtp_muxer_is_assembled() {
    for (format, options, packet_size, held_back) in [
        (opus(), "-c:a libopus", 1_200, 0),
        // Several units to a packet, of which the muxer never sends the last; and fragments.
        (aac(), "-c:a aac -b:a 96k", 1_200, 4),
        (aac(), "-c:a aac -b:a 256k", 400, 1),
    ] {
        let clip = Clip::audio(format.clone(), options);
        let frames = media(&from_rtp_muxer(&clip, format, packet_size).assemble());
        assert!(frames.len() + held_back >= clip.frames.len());
        assert_eq!(data(&frames), data(&clip.frames[..frames.len()]));
        assert_eq!(times(&frames), times(&clip.frames[..frames.len()]));
    }
}
