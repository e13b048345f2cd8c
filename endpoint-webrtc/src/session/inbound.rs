//! What one media section receives from a publisher.

use std::task::{self, Poll, Waker};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tympan_engine::{Codec, Feedback, Kind, Pause, TrackWriter};
use tympan_rtp::bitstream::opus_ticks;
use tympan_rtp::{Ingest, Received, SenderClock};

use super::ladder::Layers;
use super::liveness::Liveness;
use super::spatial::Splitter;
use super::speech::SpeechDetector;
use super::{Report, Reports};
use crate::layering::Layering;
use crate::rtc::{Connection, IncomingRtp, Line, LineId, PayloadTypes};

/// Audio goes to every listener unpaced, so what is beyond Opus's highest rate, with headers, is
/// dropped. A burst may run ahead of that by this much.
const MAX_AUDIO_BITRATE: u64 = 600_000;
const MAX_AUDIO_BURST: Duration = Duration::from_secs(2);
const HEADER_BYTES: u64 = 60;
const OPUS_RATE: u32 = 48_000;

/// Writing fails only once the track has ended. Its endpoint then closes the session, so there is
/// nothing to do about it here.
pub(super) struct Inbound {
    pub(super) line: LineId,
    payload_types: Option<PayloadTypes>,
    layers: Vec<Layer>,
    form: Form,
    splitter: Splitter,
    /// The smallest of the layers that can be counted on.
    lowest: Option<usize>,
    muted: bool,
    disabled: Vec<usize>,
    /// The layers that the peer has been told to switch off.
    reported_off: Vec<usize>,
    /// When the audio so far would have been sent at the highest rate.
    audio_sent_by: Option<Instant>,
    speech: SpeechDetector,
    speaking: bool,
}

/// How the streams that arrive map to the track's variants.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    /// One to one.
    Simulcast,
    /// The same with one of each, while that shows no spatial layers.
    Single,
    /// It has shown them, and the endpoint has been told.
    Outgrown,
    /// One stream, and a variant for each of its spatial layers.
    Spatial,
}

struct Layer {
    ingest: Ingest,
    codec: Codec,
    liveness: Liveness,
    muted: bool,
}

impl Form {
    fn stream_of(self, variant: usize) -> usize {
        if self == Self::Spatial { 0 } else { variant }
    }
}

impl Inbound {
    pub(super) fn new(line: LineId) -> Self {
        Self {
            line,
            payload_types: None,
            layers: Vec::new(),
            form: Form::Single,
            splitter: Splitter::default(),
            lowest: None,
            muted: false,
            disabled: Vec::new(),
            reported_off: Vec::new(),
            audio_sent_by: None,
            speech: SpeechDetector::default(),
            speaking: false,
        }
    }

    pub(super) fn set_writers(
        &mut self,
        line: Line,
        writers: Vec<TrackWriter>,
        clock: &SenderClock,
        now: Instant,
    ) {
        let layers = writers.into_iter().map(|writer| Layer {
            codec: writer.format().codec,
            ingest: Ingest::new(writer, clock),
            liveness: Liveness::awaited(now),
            muted: false,
        });
        self.layers = layers.collect();
        self.form = match (line.layers.len(), self.layers.len()) {
            (1, 2..) => Form::Spatial,
            (1, _) => Form::Single,
            _ => Form::Simulcast,
        };
        self.splitter = Splitter::default();
        (self.payload_types, self.lowest, self.speaking) = (Some(line.payload_types), None, false);
        self.apply_mutes(now);
    }

    /// Asks for one on each layer that is being sent already.
    pub(super) fn request_keyframes(&self, connection: &mut Connection) {
        let video = self.layers.iter().filter(|layer| layer.codec.kind() == Kind::Video);
        (0..video.count())
            .for_each(|it| connection.request_keyframe(self.line, self.form.stream_of(it)));
    }

    pub(super) fn mute(&mut self, muted: bool, now: Instant) {
        (self.muted, self.speech) = (muted, SpeechDetector::default());
        self.report_speech(now);
        self.apply_mutes(now);
    }

    pub(super) fn enable(&mut self, layer: usize, enabled: bool, now: Instant) {
        self.disabled.retain(|disabled| *disabled != layer);
        self.disabled.extend((!enabled).then_some(layer));
        self.apply_mutes(now);
    }

    fn apply_mutes(&mut self, now: Instant) {
        let mut unmuted = Vec::new();
        for (index, layer) in self.layers.iter_mut().enumerate() {
            let muted = self.muted || self.disabled.contains(&self.form.stream_of(index));
            if muted {
                _ = layer.ingest.writer().pause(Pause::Muted);
            } else if layer.muted {
                unmuted.push(index);
                if !layer.liveness.is_off() {
                    layer.liveness = Liveness::awaited(now);
                }
            }
            layer.muted = muted;
        }
        // The lowest layer comes back first. The others can be chosen at once, and waited for.
        self.find_lowest();
        unmuted.sort_by_key(|index| self.lowest != Some(*index));
        for index in unmuted {
            let writer = self.layers[index].ingest.writer();
            _ = if self.lowest == Some(index) {
                writer.resume()
            } else {
                writer.pause(Pause::Unread)
            };
        }
    }

    pub(super) fn receive(&mut self, mut rtp: IncomingRtp, reports: &Reports) {
        let codec = self.payload_types.as_ref().and_then(|types| types.codec_of(rtp.payload_type));
        if self.layers.first().is_none_or(|layer| codec != Some(layer.codec)) {
            return;
        }
        let layering = match rtp.layering.take() {
            _ if codec == Some(Codec::Vp9) => Layering::of_vp9(&rtp.payload),
            Some(None) if self.form == Form::Spatial && !rtp.payload.is_empty() => return,
            described => described.flatten(),
        };
        let layering = layering.unwrap_or(Layering { needed_by: 1, ..Layering::default() });
        let temporal = layering.temporal;
        self.splitter.observe(&layering);
        match self.form {
            Form::Single if self.splitter.has_layers() => {
                if reports.send(Report::SpatialLayers(self.line)) {
                    self.form = Form::Outgrown;
                }
            }
            Form::Single | Form::Simulcast => self.write(rtp, temporal),
            Form::Outgrown => {}
            Form::Spatial => {
                let layers = self.splitter.split(self.layers[0].codec, rtp, layering);
                layers.for_each(|it| self.write(it, temporal));
            }
        }
    }

    fn write(&mut self, rtp: IncomingRtp, temporal: Option<(u8, bool)>) {
        let Some(layer) = self.layers.get_mut(rtp.layer).filter(|layer| !layer.muted) else {
            return;
        };
        if layer.codec.kind() == Kind::Audio {
            let start = self.audio_sent_by.map_or(rtp.arrival, |by| by.max(rtp.arrival));
            if start > rtp.arrival + MAX_AUDIO_BURST {
                return;
            }
            let bits = 8 * (rtp.payload.len() as u64 + HEADER_BYTES);
            self.audio_sent_by =
                Some(start + Duration::from_micros(bits * 1_000_000 / MAX_AUDIO_BITRATE));
        }
        let is_lowest = self.lowest.is_none_or(|lowest| lowest == rtp.layer);
        let admitted = match rtp.payload.is_empty() {
            true => layer.liveness.is_open(),
            false => layer.liveness.admit(is_lowest, rtp.arrival),
        };
        if admitted {
            let arrival = layer.ingest.writer().clock().time_at(rtp.arrival);
            // A microphone's packet leaves at its end, and a file's at its start. Until reports tell
            // which this is, its middle is wrong by the least.
            let length = (layer.codec == Codec::Opus).then(|| opus_ticks(&rtp.payload));
            let arrival =
                arrival.add_ticks(-i64::from(length.flatten().unwrap_or(0) / 2), OPUS_RATE);
            let payload = Bytes::from_owner(rtp.payload);
            let received = Received::new(payload, rtp.ssrc, rtp.sequence, rtp.timestamp, arrival);
            let size = self.splitter.size_of(rtp.layer).filter(|_| self.form == Form::Spatial);
            let received =
                received.marker(rtp.marker).audio_level(rtp.audio_level).layer_size(size);
            _ = layer.ingest.push(match temporal {
                Some((layer, up_switch)) => received.temporal_layer(layer, up_switch),
                None => received,
            });
        }
        if rtp.marker {
            // The lowest layer is the measure of the others, and they all are its measure.
            for (index, other) in self.layers.iter_mut().enumerate() {
                if index != rtp.layer && (is_lowest || self.lowest == Some(index)) {
                    other.liveness.miss_frame();
                }
            }
        }
        if let Some(level) = rtp.audio_level {
            self.speech.hear(level, rtp.arrival);
            self.report_speech(rtp.arrival);
        }
    }

    pub(super) fn sender_report(
        &mut self,
        stream: usize,
        ssrc: u32,
        ntp_time: u64,
        timestamp: u32,
    ) {
        for (index, layer) in self.layers.iter_mut().enumerate() {
            if self.form.stream_of(index) == stream {
                layer.ingest.sender_report(ssrc, ntp_time, timestamp);
            }
        }
    }

    /// Passes on the readers' requests for keyframes. `waker` is woken for the next, and when a
    /// layer's first reader comes.
    pub(super) fn pass_on_feedback(&mut self, connection: &mut Connection, waker: &Waker) {
        let mut cx = task::Context::from_waker(waker);
        for (index, layer) in self.layers.iter_mut().enumerate() {
            while let Poll::Ready(Some(feedback)) = layer.ingest.writer().poll_feedback(&mut cx) {
                if feedback == Feedback::KeyframeWanted && !layer.muted {
                    connection.request_keyframe(self.line, self.form.stream_of(index));
                }
            }
        }
    }

    pub(super) fn notice_silence(&mut self, now: Instant) {
        self.report_speech(now);
        self.find_lowest();
        for (index, layer) in self.layers.iter_mut().enumerate().filter(|(_, layer)| !layer.muted) {
            if layer.liveness.notice_silence(self.lowest == Some(index), now) {
                _ = layer.ingest.writer().pause(Pause::Inactive);
            }
        }
    }

    /// Has the peer send only the lowest layer and those that are read.
    pub(super) fn switch_layers(&mut self, reports: &Reports, now: Instant) {
        if self.form == Form::Spatial {
            return;
        }
        for (index, layer) in self.layers.iter_mut().enumerate().filter(|(_, layer)| !layer.muted) {
            let writer = layer.ingest.writer();
            if layer.liveness.set_needed(writer.is_read() || self.lowest == Some(index), now) {
                _ = writer.pause(Pause::Unread);
            }
        }
        let wanted = || self.layers.iter().map(|layer| !layer.liveness.is_off());
        let off = || wanted().enumerate().filter(|(_, on)| !on).map(|(index, _)| index);
        if !self.layers.is_empty()
            && !off().eq(self.reported_off.iter().copied())
            && reports.send(Report::WantedLayers(self.line, wanted().collect()))
        {
            self.reported_off = off().collect();
        }
    }

    fn find_lowest(&mut self) {
        let Some(first) = self.layers.first_mut() else { return };
        let track = first.ingest.writer().track().clone();
        let is_usable = |layer: &Layer| !layer.muted && !layer.liveness.is_inactive();
        let sent = Layers::of(&track).ids().map(|id| id.0).find(|at| is_usable(&self.layers[*at]));
        self.lowest = sent.or_else(|| self.layers.iter().position(is_usable));
    }

    fn report_speech(&mut self, now: Instant) {
        let speaking = self.speech.is_speaking(now);
        if std::mem::replace(&mut self.speaking, speaking) != speaking {
            for layer in &mut self.layers {
                _ = layer.ingest.writer().set_speaking(speaking);
            }
        }
    }
}
