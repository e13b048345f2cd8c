//! Pictures as a track.

use std::fmt;
use std::future::poll_fn;
use std::task::{Context, Poll};

use tympan_engine::{Feedback, RoomTime, TrackWriter};
use tympan_rtp::{Frame, FrameWriter};

use super::worker::Worker;
use crate::{Error, VideoEncoder, VideoFrame, VideoSettings};

/// Encodes pictures of any size, and writes them at once with their own room times.
///
/// The codec is the one that the track was published with: H.264 or VP8. It answers keyframe
/// requests by itself, and keeps the track's format in step with the pictures.
///
/// It must be used within a tokio runtime, on whose blocking threads it encodes.
pub struct VideoWriter {
    frames: FrameWriter,
    worker: Worker<Encoding>,
    latest: Option<RoomTime>,
    keyframe_wanted: bool,
    /// Whether the caller was last told that the track is read.
    told_of_readers: bool,
}

struct Encoding {
    encoder: VideoEncoder,
    frame: Option<Frame>,
}

impl VideoWriter {
    /// Writes with the default [`VideoSettings`].
    pub fn new(writer: TrackWriter) -> Result<Self, Error> {
        Self::with_settings(writer, VideoSettings::new())
    }

    /// Writes with these settings.
    pub fn with_settings(writer: TrackWriter, settings: VideoSettings) -> Result<Self, Error> {
        let encoder = VideoEncoder::new(writer.format().codec, settings)?;
        Ok(Self {
            frames: FrameWriter::new(writer),
            worker: Worker::new(Encoding { encoder, frame: None }),
            latest: None,
            keyframe_wanted: false,
            told_of_readers: false,
        })
    }

    /// Encodes and writes a picture, once an offline room is ready for it. One that is not later
    /// than the one before is dropped. If this is cancelled, the picture is either not taken or
    /// written by the next call.
    pub async fn send(&mut self, picture: VideoFrame) -> Result<(), Error> {
        self.write_what_is_ready().await?;
        self.wants_keyframe().await;
        self.start(picture).await?;
        self.write_what_is_ready().await
    }

    /// Takes the readers' requests, and says whether the next picture will answer one.
    pub(super) async fn wants_keyframe(&mut self) -> bool {
        poll_fn(|cx| Poll::Ready(_ = self.take_requests(cx))).await;
        self.keyframe_wanted
    }

    /// Begins to encode a picture.
    pub(super) async fn start(&mut self, picture: VideoFrame) -> Result<(), Error> {
        self.write_what_is_ready().await?;
        if self.latest.is_some_and(|latest| picture.time().ticks_since(latest, 90_000) < 2) {
            return Ok(());
        }
        self.latest = Some(picture.time());
        let keyframe_wanted = std::mem::take(&mut self.keyframe_wanted);
        self.worker.start(move |Encoding { encoder, frame }| {
            if keyframe_wanted {
                encoder.request_keyframe();
            }
            *frame = Some(encoder.encode(&picture)?);
            Ok(())
        });
        Ok(())
    }

    /// Makes the next picture a keyframe.
    pub fn request_keyframe(&mut self) {
        self.keyframe_wanted = true;
    }

    /// Frees the encoder's memory until the next picture, which will be a keyframe.
    pub async fn rest(&mut self) -> Result<(), Error> {
        self.write_what_is_ready().await?;
        self.worker.codec()?.encoder.close();
        Ok(())
    }

    /// What [`TrackWriter::feedback`] tells. A keyframe request needs no more than a next picture.
    /// Safe to cancel.
    pub async fn feedback(&mut self) -> Option<Feedback> {
        poll_fn(|cx| self.poll_feedback(cx)).await
    }

    pub(super) fn poll_feedback(&mut self, cx: &mut Context<'_>) -> Poll<Option<Feedback>> {
        let feedback = self.take_requests(cx);
        let is_read = self.frames.writer().is_read();
        if feedback.is_pending() && std::mem::replace(&mut self.told_of_readers, is_read) != is_read
        {
            return Poll::Ready(Some(if is_read { Feedback::Read } else { Feedback::Unread }));
        }
        feedback
    }

    pub(super) async fn change(&mut self, settings: VideoSettings) -> Result<(), Error> {
        self.write_what_is_ready().await?;
        self.worker.codec()?.encoder.change(settings);
        Ok(())
    }

    /// The writer, to pause it and to see whether it is read. Leave its feedback to this type.
    pub fn writer(&mut self) -> &mut TrackWriter {
        self.frames.writer()
    }

    /// Ready with a keyframe request or the end of the track.
    fn take_requests(&mut self, cx: &mut Context<'_>) -> Poll<Option<Feedback>> {
        loop {
            match self.frames.writer().poll_feedback(cx) {
                Poll::Ready(Some(Feedback::KeyframeWanted)) => {
                    self.keyframe_wanted = true;
                    return Poll::Ready(Some(Feedback::KeyframeWanted));
                }
                Poll::Ready(Some(_)) => {}
                other => return other,
            }
        }
    }

    pub(super) async fn write_what_is_ready(&mut self) -> Result<(), Error> {
        self.frames.writer().ready().await?;
        if let Some(frame) = self.worker.idle().await?.frame.take() {
            self.frames.write(&frame)?;
        }
        Ok(())
    }
}

impl fmt::Debug for VideoWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("VideoWriter").field(&self.frames).finish()
    }
}
