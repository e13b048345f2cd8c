//! One stream of a room, kept continuous for an output that cannot bear a hole.
//!
//! A [`StreamReader`] reads one video track with all its simulcast layers, and one audio track, and
//! can be pointed at others at any time. [`LiveStream`] or [`OfflineStream`] takes what it has read
//! and gives a [`Sink`] audio and video that start together, with gapless AAC. A live one also
//! fills stalls with a frozen or black picture, and asks for keyframes at a steady interval.
//!
//! Those two take the time as an argument and do no I/O. They convert audio, so they belong on a
//! thread that may block. All times are the room's.

mod audio;
mod black;
mod delay;
mod input;
mod ladder;
mod layers;
mod live;
mod offline;
mod reader;
mod rendition;
mod startup_buffer;
mod tracks;

use std::time::Duration;

use tympan_engine::{EndpointError, Format};
use tympan_rtp::Frame;

pub use self::input::Batch;
pub use self::live::LiveStream;
pub use self::offline::OfflineStream;
pub use self::reader::StreamReader;

/// How far one track of a file may be stored ahead of the other.
const OFFLINE_WAIT: Duration = Duration::from_secs(60);

/// Where a continuous stream goes, such as a muxer.
///
/// There is a rendition for each simulcast layer that has sent a keyframe. They are numbered from 0
/// as they begin, never end, and all have the same audio. An error leaves out the media that it is
/// for, and becomes the stream's trouble.
pub trait Sink {
    /// Says why a format cannot be written, if it cannot.
    fn check(&self, format: &Format) -> Result<(), EndpointError>;

    /// Sets the format of a rendition's video, before a keyframe.
    fn set_video_format(&mut self, rendition: usize, format: &Format) -> Result<(), EndpointError>;

    /// Takes a rendition's next frame of video.
    fn push_video(&mut self, rendition: usize, frame: &Frame) -> Result<(), EndpointError>;

    /// Takes a keyframe that stands in for missing video.
    fn push_still(&mut self, rendition: usize, frame: &Frame) -> Result<(), EndpointError> {
        self.push_video(rendition, frame)
    }

    /// Learns that a rendition of an offline stream has no video to wait for.
    fn end_video(&mut self, _rendition: usize) -> Result<(), EndpointError> {
        Ok(())
    }

    /// Sets the format of the audio, which is AAC.
    fn set_audio_format(&mut self, format: &Format) -> Result<(), EndpointError>;

    /// Takes the next frame of audio.
    fn push_audio(&mut self, frame: &Frame) -> Result<(), EndpointError>;
}
