//! A stream of an offline room, which goes by its media and not by a clock.

use std::fmt;

use tympan_engine::{EndpointError, RoomTime};

use super::input::Flow;
use super::tracks::Tracks;
use super::{Batch, OFFLINE_WAIT, Sink};

/// Makes the tracks of an offline room one stream. It loses nothing, so any trouble is an error.
pub struct OfflineStream(Tracks);

impl OfflineStream {
    /// Audio that is not AAC is converted to it at `audio_bitrate`.
    pub fn new(audio_bitrate: u32) -> Result<Self, EndpointError> {
        Tracks::new(None, audio_bitrate).map(Self)
    }

    /// Where its timeline starts, once that is known.
    pub fn start(&self) -> Option<RoomTime> {
        self.0.start
    }

    /// Passes on what has been read. Once it has started, it returns the time up to which the sink
    /// has all media.
    pub fn push(
        &mut self,
        Batch(inputs): Batch,
        sink: &mut impl Sink,
    ) -> Result<Option<RoomTime>, EndpointError> {
        self.0.push(inputs, |startup| startup.offline_start(false), sink);
        self.fail_on_trouble()?;
        let tracks = &mut self.0;
        if tracks.start.is_none() {
            return Ok(None);
        }
        tracks.video.announce_video(sink)?;
        let video = tracks.video.newest.unwrap_or(tracks.complete);
        tracks.complete = tracks.complete.max(video.max(tracks.audio.end()) - OFFLINE_WAIT);
        tracks.audio.fill_to(if tracks.audio.flow == Flow::Stopped {
            video
        } else {
            tracks.complete
        })?;
        tracks.pass_audio(sink)?;
        tracks.video.release_ended(sink)?;
        Ok(Some(tracks.complete))
    }

    /// Ends the input, and gives the sink all that is held back.
    pub fn finish(&mut self, sink: &mut impl Sink) -> Result<(), EndpointError> {
        self.0.push(Vec::new(), |startup| startup.offline_start(true), sink);
        self.0.finish(sink);
        self.fail_on_trouble()
    }

    fn fail_on_trouble(&mut self) -> Result<(), EndpointError> {
        self.0.take_trouble().map_or(Ok(()), |reason| Err(reason.into()))
    }
}

impl fmt::Debug for OfflineStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OfflineStream").field("start", &self.0.start).finish_non_exhaustive()
    }
}
