//! What travels on a track.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Format, RoomTime};

/// One piece of media in its codec's RTP payload format, with the facts that readers would
/// otherwise each parse again.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet {
    /// The RTP payload, of at most [`Packet::MAX_PAYLOAD`] bytes in a live room.
    /// An empty one carries no media
    /// and only fills its place in the sequence, as a sender's padding does.
    pub payload: Bytes,
    /// Counts up by one per packet sent on this variant, and never starts over. Packets are read
    /// in the order they arrived, so a gap is a loss that a later packet may still fill.
    pub sequence: u64,
    /// When the frame is shown, in ticks of [`Format::clock_rate`] from any origin.
    pub time: i64,
    /// When the frame is decoded, in the same ticks, where that is known and differs from `time`.
    pub decode_time: Option<i64>,
    /// When the frame is shown, on the room's timeline.
    pub room_time: RoomTime,
    /// Whether this is the first packet of its frame.
    pub frame_start: bool,
    /// Whether this is the last packet of its frame.
    pub frame_end: bool,
    /// Whether a video decoder can start at this packet. One packet of a keyframe has it: the
    /// first that the decoder needs, which for H.264 and H.265 holds the first parameter set.
    /// It means nothing for audio, where a decoder can start at any frame.
    pub keyframe: bool,
    /// The temporal layer; 0 where there are none.
    pub temporal_layer: u8,
    /// Whether its sender says that later frames of higher temporal layers refer to none before
    /// this one, so that a reader can take those up again here.
    pub up_switch: bool,
    /// How loud the audio is, in decibels below full scale: 0 is the loudest and 127 silence.
    pub audio_level: Option<u8>,
}

impl Packet {
    /// The largest payload in a live room, in bytes. It fits what any sender puts in one
    /// Ethernet frame; whoever cuts frames into packets should stay near 1,200.
    pub const MAX_PAYLOAD: usize = 1_500;
    /// The largest in an offline room, which feeds no network. Most frames need not be cut there.
    pub const MAX_OFFLINE_PAYLOAD: usize = 65_535;

    /// A packet that holds a whole frame. Set the other fields as needed.
    pub fn new(payload: impl Into<Bytes>, sequence: u64, time: i64, room_time: RoomTime) -> Self {
        Self {
            payload: payload.into(),
            sequence,
            time,
            decode_time: None,
            room_time,
            frame_start: true,
            frame_end: true,
            keyframe: false,
            temporal_layer: 0,
            up_switch: false,
            audio_level: None,
        }
    }
}

/// Why a variant is paused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Pause {
    /// It went quiet, and nobody said why.
    Inactive,
    /// Its publisher stopped it on purpose.
    Muted,
    /// Its publisher stopped it because nobody read it, and resumes it when someone does.
    Unread,
}

/// Names one variant, or simulcast layer, of a track: its place in
/// [`Track::variants`](crate::Track::variants).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VariantId(pub usize);

/// The next thing on a track: media, or a change that takes effect at this point in it.
///
/// `M` is the unit of media: a [`Packet`], unless a reader has put them together into frames.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Item<M = Packet> {
    /// Media.
    Media(M),
    /// The format of what follows. A reader gets one before its first media.
    Format(Arc<Format>),
    /// The publisher's timestamps jumped. Room time and sequence numbers still run on.
    Discontinuity,
    /// Expect no media until [`Item::Resumed`].
    Paused(Pause),
    /// The pause is over.
    Resumed,
    /// Someone began, or ceased, to speak.
    Speaking(bool),
    /// What follows is from this variant, or from a transcoded track, which has sequence numbers and
    /// media times of its own.
    /// Video goes on with a keyframe; the frame before it may have been cut short.
    Switched(VariantId),
    /// The reader fell behind and lost this many packets. Video goes on with a keyframe.
    Missed(u64),
}

impl<M> Item<M> {
    /// Takes out the media, or else gives the same change for another unit of media.
    pub fn into_media<N>(self) -> Result<M, Item<N>> {
        Err(match self {
            Self::Media(media) => return Ok(media),
            Self::Format(format) => Item::Format(format),
            Self::Discontinuity => Item::Discontinuity,
            Self::Paused(pause) => Item::Paused(pause),
            Self::Resumed => Item::Resumed,
            Self::Speaking(speaking) => Item::Speaking(speaking),
            Self::Switched(variant) => Item::Switched(variant),
            Self::Missed(packets) => Item::Missed(packets),
        })
    }
}
