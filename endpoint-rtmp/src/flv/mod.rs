//! The bodies of FLV's audio and video tags (FLV 10.1, annex E.4), which RTMP's messages carry.

mod demux;
mod mux;

pub(crate) use self::demux::Demuxer;
pub(crate) use self::mux::Muxer;

/// `CodecID` and `SoundFormat`.
const AVC: u8 = 7;
const AAC: u8 = 10;
/// `FrameType`.
const KEYFRAME: u8 = 1;
const INTER_FRAME: u8 = 2;
/// Packet types, which the old tags and those of Enhanced RTMP have in common.
const SEQUENCE_START: u8 = 0;
const CODED_FRAMES: u8 = 1;
