//! What one media section receives from a publisher.

use std::task::{self, Poll, Waker};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tympan_engine::{Feedback, Pause, TrackWriter};
use tympan_rtp::{Ingest, Received, SenderClock};

use super::speech::SpeechDetector;
use crate::rtc::{Connection, IncomingRtp, LineId, PayloadTypes};

/// Longer than the second between the frames of a still screen share.
const INACTIVE_AFTER: Duration = Duration::from_secs(2);

/// Writing fails only once the track has ended. Its endpoint then closes the session, so there is
/// nothing to do about it here.
pub(super) struct Inbound {
    pub(super) line: LineId,
    payload_types: Option<PayloadTypes>,
    layers: Vec<Layer>,
    muted: bool,
    disabled: Vec<usize>,
    speech: SpeechDetector,
    speaking: bool,
}

struct Layer {
    ingest: Ingest,
    /// When it last had media, unless it has been found inactive since.
    active_at: Option<Instant>,
}

impl Inbound {
    pub(super) fn new(line: LineId) -> Self {
        Self {
            line,
            payload_types: None,
            layers: Vec::new(),
            muted: false,
            disabled: Vec::new(),
            speech: SpeechDetector::default(),
            speaking: false,
        }
    }

    pub(super) fn set_writers(
        &mut self,
        payload_types: PayloadTypes,
        writers: Vec<TrackWriter>,
        clock: &SenderClock,
        now: Instant,
    ) {
        let layer = |writer| Layer { ingest: Ingest::new(writer, clock), active_at: Some(now) };
        self.layers = writers.into_iter().map(layer).collect();
        (self.payload_types, self.speaking) = (Some(payload_types), false);
        self.pause_muted();
    }

    pub(super) fn mute(&mut self, muted: bool) {
        self.muted = muted;
        self.pause_muted();
    }

    pub(super) fn enable(&mut self, layer: usize, enabled: bool) {
        self.disabled.retain(|disabled| *disabled != layer);
        self.disabled.extend((!enabled).then_some(layer));
        self.pause_muted();
    }

    fn pause_muted(&mut self) {
        for (index, layer) in self.layers.iter_mut().enumerate() {
            if self.muted || self.disabled.contains(&index) {
                layer.active_at = None;
                _ = layer.ingest.writer().pause(Pause::Muted);
            }
        }
    }

    pub(super) fn receive(&mut self, rtp: IncomingRtp) {
        if self.muted || self.disabled.contains(&rtp.layer) {
            return;
        }
        if let Some(level) = rtp.audio_level {
            self.speech.hear(level, rtp.arrival);
            self.report_speech(rtp.arrival);
        }
        let Some(layer) = self.layers.get_mut(rtp.layer) else { return };
        let codec = self.payload_types.as_ref().and_then(|types| types.codec_of(rtp.payload_type));
        if codec != Some(layer.ingest.writer().format().codec) {
            return;
        }
        if !rtp.payload.is_empty() {
            layer.active_at = Some(rtp.arrival);
        }
        let arrival = layer.ingest.writer().clock().time_at(rtp.arrival);
        let payload = Bytes::from_owner(rtp.payload);
        let received = Received::new(payload, rtp.ssrc, rtp.sequence, rtp.timestamp, arrival);
        _ = layer.ingest.push(received.marker(rtp.marker).audio_level(rtp.audio_level));
    }

    pub(super) fn sender_report(&mut self, layer: usize, ssrc: u32, ntp_time: u64, timestamp: u32) {
        if let Some(layer) = self.layers.get_mut(layer) {
            layer.ingest.sender_report(ssrc, ntp_time, timestamp);
        }
    }

    /// Passes on the readers' requests for keyframes. `waker` is woken for the next.
    pub(super) fn pass_on_feedback(&mut self, connection: &mut Connection, waker: &Waker) {
        let mut cx = task::Context::from_waker(waker);
        for (index, layer) in self.layers.iter_mut().enumerate() {
            while let Poll::Ready(Some(feedback)) = layer.ingest.writer().poll_feedback(&mut cx) {
                if feedback == Feedback::KeyframeWanted {
                    connection.request_keyframe(self.line, index);
                }
            }
        }
    }

    pub(super) fn notice_silence(&mut self, now: Instant) {
        self.report_speech(now);
        for layer in &mut self.layers {
            if layer.active_at.take_if(|at| now >= *at + INACTIVE_AFTER).is_some() {
                _ = layer.ingest.writer().pause(Pause::Inactive);
            }
        }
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
