//! Messages as formats and frames, with the extended headers of Enhanced RTMP v2.

use bytes::{Buf, Bytes};
use tympan_engine::{Codec, Format, Kind};
use tympan_rtp::G711;
use tympan_rtp::bitstream::format_from_config;
use tympan_streaming::{Demuxed, DemuxedFrame, Unwrapper};

use super::{AAC, AVC, CODED_FRAMES, KEYFRAME, SEQUENCE_START};
use crate::chunk::{self, Message};

/// H.265 as Chinese CDNs and their encoders number it.
const HEVC: u8 = 12;
const A_LAW: u8 = 7;
const MU_LAW: u8 = 8;
const EXTENDED_AUDIO: u8 = 9;
/// The `FrameType` of a tag without a picture.
const COMMAND_FRAME: u8 = 5;
/// Further packet types. The first is of frames that have no composition time.
const CODED_FRAMES_X: u8 = 3;
const AUDIO_MULTITRACK: u8 = 5;
const VIDEO_MULTITRACK: u8 = 6;
const MOD_EX: u8 = 7;
/// `AvMultitrackType`.
const ONE_TRACK: u8 = 0;
const MANY_CODECS: u8 = 2;

#[derive(Default)]
pub(crate) struct Demuxer {
    timestamps: Unwrapper<32>,
    /// The streams that have had a format.
    known: Vec<(u8, Codec)>,
    /// The track of audio that is published, where there are several.
    audio_track: Option<u8>,
}

/// One track's share of a tag.
struct Body {
    fourcc: [u8; 4],
    track: u8,
    packet_type: u8,
    data: Bytes,
}

impl Demuxer {
    /// Fails for a codec that rooms do not carry. A tag that is cut short is passed over.
    pub(crate) fn push(&mut self, message: Message, out: &mut Vec<Demuxed>) -> Result<(), String> {
        let Message { kind, timestamp, mut data, .. } = message;
        let (chunk::AUDIO | chunk::VIDEO, Ok(first)) = (kind, data.try_get_u8()) else {
            return Ok(());
        };
        let time = self.timestamps.unwrap(timestamp.into()) * 90;
        let (high, low) = (first >> 4, first & 0xf);
        let plain = |fourcc: &[u8; 4], mut data: Bytes| {
            Vec::from_iter(data.try_get_u8().map(|packet_type| Body {
                fourcc: *fourcc,
                track: 0,
                packet_type,
                data,
            }))
        };
        let bodies = match (kind, high, low) {
            (chunk::VIDEO, ..) if high & 7 == COMMAND_FRAME => return Ok(()),
            (chunk::VIDEO, 8.., _) => extended(low, VIDEO_MULTITRACK, data).unwrap_or_default(),
            (chunk::VIDEO, _, AVC | HEVC) => {
                let mut bodies = plain(if low == AVC { b"avc1" } else { b"hvc1" }, data);
                // Here a sequence header has a composition time too.
                bodies
                    .iter_mut()
                    .filter(|it| it.packet_type == SEQUENCE_START)
                    .for_each(|it| _ = it.data.try_get_int(3));
                bodies
            }
            (chunk::VIDEO, _, 2) => return Err(unsupported(Kind::Video, "Sorenson H.263")),
            (chunk::VIDEO, ..) => {
                return Err(unsupported(Kind::Video, &format!("FLV's codec {low}")));
            }
            (_, AAC, _) => plain(b"mp4a", data),
            (_, EXTENDED_AUDIO, _) => extended(low, AUDIO_MULTITRACK, data).unwrap_or_default(),
            (_, A_LAW | MU_LAW, _) => {
                let law = if high == A_LAW { G711::ALaw } else { G711::MuLaw };
                self.assume(0, Format::audio(Codec::Pcm, 8_000, 1 + (low & 1)), out);
                let samples = data.iter().flat_map(|code| law.decode(*code).to_be_bytes());
                out.push(Demuxed::Frame(DemuxedFrame::audio(samples.collect(), time)));
                return Ok(());
            }
            (_, 2 | 14, _) => return Err(unsupported(Kind::Audio, "MP3")),
            _ => return Err(unsupported(Kind::Audio, &format!("FLV's sound format {high}"))),
        };
        bodies.into_iter().try_for_each(|body| match kind {
            chunk::VIDEO => self.video(body, time, high & 7 == KEYFRAME, out),
            _ => self.audio(body, time, out),
        })
    }

    fn video(
        &mut self,
        body: Body,
        decode_time: i64,
        keyframe: bool,
        out: &mut Vec<Demuxed>,
    ) -> Result<(), String> {
        let Body { fourcc, track: layer, packet_type, mut data } = body;
        let codec = match &fourcc {
            b"avc1" => Codec::H264,
            b"hvc1" => Codec::H265,
            b"av01" => Codec::Av1,
            b"vp09" => Codec::Vp9,
            b"vp08" => Codec::Vp8,
            other => return Err(unsupported(Kind::Video, &other.escape_ascii().to_string())),
        };
        // Without a usable configuration, a keyframe brings its own.
        let bare = || Format::video(codec);
        let delay = match packet_type {
            SEQUENCE_START => {
                self.set_format(
                    layer,
                    format_from_config(codec, &data).unwrap_or_else(|_| bare()),
                    out,
                );
                return Ok(());
            }
            CODED_FRAMES if matches!(codec, Codec::H264 | Codec::H265) => {
                data.try_get_uint(3).map_or(0, |it| (it as i64) << 40 >> 40)
            }
            CODED_FRAMES | CODED_FRAMES_X => 0,
            _ => return Ok(()),
        };
        self.assume(layer, bare(), out);
        let frame = DemuxedFrame::video(data, decode_time + 90 * delay, decode_time, keyframe);
        out.extend(
            (!frame.data.is_empty()).then_some(Demuxed::Frame(DemuxedFrame { layer, ..frame })),
        );
        Ok(())
    }

    fn audio(&mut self, body: Body, time: i64, out: &mut Vec<Demuxed>) -> Result<(), String> {
        let Body { fourcc, track, packet_type, data } = body;
        if *self.audio_track.get_or_insert(track) != track {
            let reason = || Demuxed::LeftOut("only its first audio track is published".into());
            out.extend((packet_type == SEQUENCE_START).then(reason));
            return Ok(());
        }
        let codec = match &fourcc {
            b"mp4a" => Codec::Aac,
            b"Opus" => Codec::Opus,
            other => return Err(unsupported(Kind::Audio, &other.escape_ascii().to_string())),
        };
        match packet_type {
            _ if data.is_empty() => {}
            SEQUENCE_START => self.set_format(
                0,
                format_from_config(codec, &data).map_err(|it| it.to_string())?,
                out,
            ),
            CODED_FRAMES if codec == Codec::Aac && !self.known.contains(&(0, codec)) => {
                out.push(Demuxed::LeftOut(
                    "AAC that comes before its sequence header is left out".into(),
                ));
            }
            CODED_FRAMES => {
                self.assume(0, Format::audio(codec, 48_000, 2), out);
                out.push(Demuxed::Frame(DemuxedFrame::audio(data, time)));
            }
            _ => {}
        }
        Ok(())
    }

    /// Gives a stream this format, unless it has had one of the same codec.
    fn assume(&mut self, layer: u8, format: Format, out: &mut Vec<Demuxed>) {
        if !self.known.contains(&(layer, format.codec)) {
            self.set_format(layer, format, out);
        }
    }

    fn set_format(&mut self, layer: u8, format: Format, out: &mut Vec<Demuxed>) {
        self.known.retain(|(other, codec)| (*other, codec.kind()) != (layer, format.kind()));
        self.known.push((layer, format.codec));
        out.push(Demuxed::Format { layer, format });
    }
}

/// The tracks in what follows the first byte of an extended header.
fn extended(mut packet_type: u8, multitrack: u8, mut data: Bytes) -> Option<Vec<Body>> {
    while packet_type == MOD_EX {
        let size = match data.try_get_u8().ok()? {
            u8::MAX => data.try_get_u16().ok()?.into(),
            size => usize::from(size),
        };
        take(&mut data, size + 1)?;
        packet_type = data.try_get_u8().ok()? & 0xf;
    }
    let fourcc = |data: &mut Bytes| data.try_get_u32().ok().map(u32::to_be_bytes);
    if packet_type != multitrack {
        return Some(vec![Body { fourcc: fourcc(&mut data)?, track: 0, packet_type, data }]);
    }
    let types = data.try_get_u8().ok()?;
    let (layout, packet_type) = (types >> 4, types & 0xf);
    let common = if layout == MANY_CODECS { None } else { Some(fourcc(&mut data)?) };
    let track = || {
        let (fourcc, track) = (common.or_else(|| fourcc(&mut data))?, data.try_get_u8().ok()?);
        let size =
            if layout == ONE_TRACK { data.len() } else { data.try_get_uint(3).ok()? as usize };
        Some(Body { fourcc, track, packet_type, data: take(&mut data, size)? })
    };
    // A track's id is one byte.
    Some(std::iter::from_fn(track).take(256).collect())
}

fn take(data: &mut Bytes, size: usize) -> Option<Bytes> {
    (size <= data.len()).then(|| data.split_to(size))
}

fn unsupported(kind: Kind, codec: &str) -> String {
    let taken = if kind == Kind::Video { "H.264, H.265, AV1 or VP9" } else { "AAC, Opus or G.711" };
    format!("its {kind} is {codec}, which is not supported; send {taken}")
}
