//! One unbroken video, made of whichever layer is sending.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{Codec, EndpointError, Format, RoomTime};
use tympan_rtp::Frame;

use super::Sink;
use super::black::black_keyframe;

#[derive(Debug, Default)]
pub(super) struct Rendition {
    /// What the sink knows it by.
    pub(super) number: usize,
    /// The layer that it is for, and that layer's size.
    pub(super) home: Option<usize>,
    pub(super) pixels: u64,
    /// The layer whose frames it can take now, having had its keyframe.
    pub(super) source: Option<usize>,
    format: Option<Arc<Format>>,
    keyframe: Option<Bytes>,
    newest: RoomTime,
}

impl Rendition {
    pub(super) fn new(number: usize) -> Self {
        Self { number, ..Self::default() }
    }

    pub(super) fn set_format(
        &mut self,
        format: &Arc<Format>,
        sink: &mut impl Sink,
    ) -> Result<(), EndpointError> {
        if self.format.as_ref() != Some(format) {
            sink.set_video_format(self.number, format)?;
            self.format = Some(format.clone());
        }
        Ok(())
    }

    pub(super) fn has_video(&self) -> bool {
        self.format.is_some()
    }

    pub(super) fn push(
        &mut self,
        frame: &Frame,
        sink: &mut impl Sink,
    ) -> Result<(), EndpointError> {
        sink.push_video(self.number, frame)?;
        self.newest = frame.room_time;
        if frame.keyframe {
            self.keyframe = Some(frame.data.clone());
        }
        Ok(())
    }

    /// Whether it shows no layer.
    pub(super) fn is_still(&self) -> bool {
        self.source.is_none()
    }

    /// Whether it has had video, and none for `patience` before `time`.
    pub(super) fn has_stalled(&self, time: RoomTime, patience: Duration) -> bool {
        self.keyframe.is_some() && time.since(self.newest) >= patience
    }

    /// Repeats the last keyframe at `time`. Only another keyframe can follow it.
    pub(super) fn freeze(
        &mut self,
        time: RoomTime,
        sink: &mut impl Sink,
    ) -> Result<(), EndpointError> {
        let (Some(keyframe), Some(format)) = (&self.keyframe, &self.format) else { return Ok(()) };
        let ticks = time.ticks_since(RoomTime::ZERO, format.clock_rate);
        self.source = None;
        sink.push_still(
            self.number,
            &Frame::new(keyframe.clone(), ticks, time).with_keyframe(true),
        )?;
        self.newest = time;
        Ok(())
    }

    pub(super) fn show_black(
        &mut self,
        codec: Codec,
        time: RoomTime,
        sink: &mut impl Sink,
    ) -> Result<(), EndpointError> {
        let (format, keyframe) = black_keyframe(codec);
        self.set_format(&Arc::new(format), sink)?;
        self.keyframe = Some(keyframe);
        self.freeze(time, sink)
    }
}
