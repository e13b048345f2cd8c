//! Decoder configurations, frames, and the headers of media files.

use tympan_cmaf::{Config, Muxer, Sample, Time};
use tympan_engine::{Codec, Format, Packet, RoomTime};
use tympan_rtp::bitstream::*;
use tympan_rtp::{Frame, Packetizer};

const CODECS: [Codec; 7] =
    [Codec::H264, Codec::H265, Codec::Vp8, Codec::Vp9, Codec::Av1, Codec::Opus, Codec::Aac];

/// Takes a byte that gives the length of a decoder configuration, that configuration, and a frame
/// or a file. Each is read as every codec.
pub fn bitstream(input: &[u8]) {
    let Some((&length, rest)) = input.split_first() else { return };
    let (config, data) = rest.split_at(rest.len().min(length.into()));
    tympan_endpoint_file::fuzzing::file(data);
    tympan_endpoint_file::fuzzing::packet(config, data);
    assert!(to_annex_b(&from_annex_b(data)).len() <= 2 * data.len());
    assert!(opus_ticks(data).is_none_or(|ticks| ticks <= 5_760));

    let frame = Frame::new(data.to_vec(), 0, RoomTime::ZERO).with_keyframe(true);
    for codec in CODECS {
        mux(codec, config, &frame);
        let formats = [format_from_config(codec, config), format_from_keyframe(codec, data)];
        for format in formats.into_iter().flatten() {
            assert!(format.codec == codec && format.clock_rate > 0);
            mux(codec, &format.config, &frame);
            packetize(format, &frame);
        }
    }
}

fn packetize(format: Format, frame: &Frame) {
    assert!(strip_parameter_sets(&format, &frame.data).len() <= frame.data.len());
    assert!(format.codec != Codec::Aac || aac_ticks(&format) > 0);
    let packets = Packetizer::new(format).packetize(frame).unwrap_or_default();
    assert!(packets.iter().all(|packet| packet.payload.len() <= Packet::MAX_PAYLOAD));
}

fn mux(codec: Codec, config: &[u8], frame: &Frame) {
    let mut format = Format::video(codec).with_size(64, 48).with_config(config.to_vec());
    format.channels = 2;
    let Ok(format) = tympan_cmaf::Format::try_from(&format) else { return };
    // It goes into playlists, between quotes.
    assert!(format.codec_string().bytes().all(|b| b.is_ascii_alphanumeric() || b == b'.'));
    let mut muxer = Muxer::new(Config::new()).expect("the defaults are valid");
    let track = muxer.add_track(format);
    let sample = Sample::new(frame.data.clone(), Time::from_ticks(0, 1)).with_keyframe(true);
    let is_taken = muxer.push(track, sample).is_ok();
    muxer.finish();
    assert!(!is_taken || std::iter::from_fn(|| muxer.pop()).count() > 0);
}
