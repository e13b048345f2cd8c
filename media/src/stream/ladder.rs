//! Which layer of the video feeds which rendition.

use std::sync::Arc;
use std::time::Duration;

use tympan_engine::{Codec, EndpointError, Format, RoomTime};
use tympan_rtp::Frame;

use super::Sink;
use super::black::black_keyframe;
use super::input::Flow;
use super::layers::{Layer, best_for};
use super::rendition::Rendition;

/// How long video may be missing unannounced before its picture is frozen. That costs the rest of
/// its GOP, so it waits nearly as long as Chromium plays audio without video: 3 s.
const STALL: Duration = Duration::from_millis(2500);
/// How often a frozen or black picture is repeated.
const STILL_INTERVAL: Duration = Duration::from_millis(500);
/// Where video is required, black has a usual frame rate, which a server waits for before it plays.
const BLACK_INTERVAL: Duration = Duration::from_millis(30);
const AT_ONCE: RoomTime = RoomTime::from_nanos(i64::MIN);

/// A rendition for each layer that has sent a keyframe. A rendition
/// never ends: while its own layer is away it shows another, or else a frozen picture.
pub(super) struct Ladder {
    pub(super) layers: Vec<Layer>,
    /// Whether there is a picture even if the stream has no video.
    pub(super) is_required: bool,
    renditions: Vec<Rendition>,
    /// The codec of the present video, or else of the last.
    codec: Codec,
    /// How often keyframes are wanted; `None` where nobody can be asked for them.
    keyframe_interval: Option<Duration>,
    /// When the next GOP should begin, in all renditions.
    keyframe_due: RoomTime,
    /// The decode time of the newest frame, from this source or an earlier one.
    pub(super) newest: Option<RoomTime>,
}

impl Ladder {
    pub(super) fn new(keyframe_interval: Option<Duration>) -> Self {
        Self {
            layers: Vec::new(),
            is_required: false,
            renditions: vec![Rendition::new(0)],
            codec: Codec::H264,
            keyframe_interval,
            keyframe_due: AT_ONCE,
            newest: None,
        }
    }

    /// How early a keyframe may come and still count as the one that is due.
    fn tolerance(&self) -> Duration {
        self.keyframe_interval.unwrap_or_default() / 10
    }

    /// Asks for keyframes now, and starts the cadence anew from them.
    pub(super) fn hurry_keyframes(&mut self) {
        self.keyframe_due = AT_ONCE;
        self.layers.iter_mut().for_each(|layer| layer.requested = None);
    }

    /// Changes to another video track, with this many layers.
    pub(super) fn set_source(&mut self, layers: usize) {
        self.layers = (0..layers).map(|_| Layer::default()).collect();
        self.renditions.iter_mut().for_each(|rendition| rendition.source = None);
    }

    pub(super) fn set_video_format(&mut self, layer: usize, format: Arc<Format>) {
        self.codec = format.codec;
        self.layers[layer].set_format(format);
    }

    pub(super) fn push_video(
        &mut self,
        layer: usize,
        frame: &Frame,
        sink: &mut impl Sink,
    ) -> Result<(), EndpointError> {
        self.layers[layer].newest = Some(frame.room_decode_time);
        self.newest = self.newest.max(Some(frame.room_decode_time));
        if frame.keyframe {
            self.open_gop(layer, frame.room_decode_time, sink)?;
        }
        for rendition in self.renditions.iter_mut().filter(|r| r.source == Some(layer)) {
            // Nothing can be decoded after a frame that was refused, up to the next keyframe.
            rendition.push(frame, sink).inspect_err(|_| rendition.source = None)?;
        }
        Ok(())
    }

    /// At a keyframe, lets the renditions that should show its layer change to it.
    fn open_gop(
        &mut self,
        layer: usize,
        time: RoomTime,
        sink: &mut impl Sink,
    ) -> Result<(), EndpointError> {
        if let Some(interval) = self.keyframe_interval
            && time + self.tolerance() >= self.keyframe_due
        {
            self.keyframe_due = time + interval;
            // The other layers must keep in step with it, whether or not it was asked for.
            self.layers.iter_mut().for_each(|layer| layer.owes_keyframe = true);
        }
        let opened = self.layers[layer].keyframe(time, self.keyframe_interval.is_some(), sink);
        let format = opened.inspect_err(|_| {
            self.renditions.iter_mut().for_each(|r| r.source = r.source.filter(|of| *of != layer));
        })?;
        if self.renditions.iter().all(|rendition| rendition.home != Some(layer)) {
            if self.renditions[0].home.is_some() {
                self.renditions.push(Rendition::new(self.renditions.len()));
            }
            let newest = self.renditions.len() - 1;
            self.renditions[newest].home = Some(layer);
        }
        for rendition in &mut self.renditions {
            if rendition.home == Some(layer) {
                rendition.pixels = self.layers[layer].pixels;
            }
            let best = best_for(&self.layers, rendition.home, rendition.pixels);
            if [best, rendition.home, rendition.source].contains(&Some(layer)) {
                rendition.source = Some(layer);
                rendition.set_format(&format, sink)?;
            }
        }
        Ok(())
    }

    /// Tells the sink of video that has not begun, since a player cannot add a track once it plays.
    pub(super) fn announce_video(&mut self, sink: &mut impl Sink) -> Result<(), EndpointError> {
        let awaited = self.layers.first().filter(|_| !self.renditions[0].has_video());
        let Some(layer) = awaited else { return Ok(()) };
        match layer.format.as_ref().filter(|format| sink.check(format).is_ok()) {
            Some(format) => self.renditions[0].set_format(format, sink),
            // An encoder gives its format only with its first frame.
            None if layer.flow != Flow::Stopped => {
                self.renditions[0].set_format(&Arc::new(black_keyframe(self.codec).0), sink)
            }
            None => Ok(()),
        }
    }

    /// Shows black from `time` if video is announced or required, and has not begun.
    pub(super) fn cover_missing_video(
        &mut self,
        time: RoomTime,
        sink: &mut impl Sink,
    ) -> Result<(), EndpointError> {
        let first = &mut self.renditions[0];
        if (self.is_required || !self.layers.is_empty()) && !first.has_video() {
            first.show_black(self.codec, time, sink)?;
        }
        Ok(())
    }

    /// Keeps a picture in every rendition up to `time`, because players stop the audio too when
    /// they run out of pictures. It is black where the stream goes on without video on purpose.
    pub(super) fn cover_stalls(
        &mut self,
        time: RoomTime,
        has_audio: bool,
        sink: &mut impl Sink,
    ) -> Result<(), EndpointError> {
        let switched_off = self.layers.iter().all(|layer| layer.flow == Flow::Stopped)
            && (has_audio || !self.layers.is_empty());
        for rendition in &mut self.renditions {
            let may_go_on =
                rendition.source.is_some_and(|of| self.layers[of].flow != Flow::Stopped);
            let patience = match (may_go_on, switched_off && self.is_required) {
                (true, _) => STALL,
                (false, true) if rendition.is_still() => BLACK_INTERVAL,
                (false, _) => STILL_INTERVAL,
            };
            match rendition.has_stalled(time, patience) {
                true if switched_off => rendition.show_black(self.codec, time, sink)?,
                true => rendition.freeze(time, sink)?,
                false => {}
            }
        }
        Ok(())
    }

    /// Stops the sink from waiting for layers that have ended.
    pub(super) fn release_ended(&self, sink: &mut impl Sink) -> Result<(), EndpointError> {
        for rendition in &self.renditions {
            if rendition.source.is_none_or(|of| self.layers[of].flow == Flow::Stopped) {
                sink.end_video(rendition.number)?;
            }
        }
        Ok(())
    }

    /// The layers to ask for a keyframe, when media is complete up to `time`.
    pub(super) fn keyframe_requests(&mut self, time: RoomTime) -> Vec<usize> {
        let waiting = self.renditions.iter().filter_map(|rendition| {
            best_for(&self.layers, rendition.home, rendition.pixels)
                .filter(|best| rendition.source != Some(*best))
        });
        let needed: Vec<_> = waiting.collect();
        let time = self.newest.map_or(time, |newest| newest.max(time));
        // Layers are asked together and early, before one's own keyframe cuts the others short.
        let early = if self.layers.len() > 1 { self.tolerance() / 2 } else { Duration::ZERO };
        let due = time + early > self.keyframe_due;
        let layers = self.layers.iter_mut().enumerate();
        layers
            .filter_map(|(index, layer)| {
                layer.should_request(due || needed.contains(&index), time).then_some(index)
            })
            .collect()
    }
}
