//! What can go wrong.

use std::time::Duration;

/// Why a call was refused. A refused call changes nothing, so the muxer can go on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings are out of range, or contradict each other.
    #[error("invalid muxer settings: {0}")]
    Config(&'static str),
    /// This codec cannot be carried.
    #[error("an MP4 cannot hold {0}")]
    Codec(String),
    /// A decoder configuration cannot be read, or is of a kind that cannot be carried.
    #[error("unusable {codec} format: {reason}")]
    #[non_exhaustive]
    Format {
        /// The codec's name.
        codec: &'static str,
        /// What is wrong.
        reason: String,
    },
    /// A sample is not what its track's format says.
    #[error("malformed sample: {0}")]
    Sample(&'static str),
    /// A time is more than an hour from the latest one.
    #[error("time jumps by {} s, and the limit is an hour", .0.as_secs())]
    Jump(Duration),
    /// The muxer has no such track or output.
    #[error("the track or output belongs to another muxer")]
    UnknownId,
    /// An output was given a second video track.
    #[error("an output holds at most one video track")]
    SecondVideo,
    /// An audio track was given a video format, or the reverse.
    #[error("a track cannot change between audio and video")]
    KindChanged,
    /// Too much waits for its chunk to end.
    #[error(
        "1 GiB of samples is waiting: pop the muxer's events, or set chunks or a maximum segment"
    )]
    Full,
    /// The input has ended.
    #[error("the muxer has finished")]
    Finished,
}
