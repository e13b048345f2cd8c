//! A camera and a microphone.

use std::time::{Duration, Instant};

use str0m::Rtc;
use str0m::media::{Mid, Rid};
use str0m::rtp::RtpWrite;
use tympan_engine::Codec;

use super::encoder::{Encoder, Label};

pub(crate) struct Camera {
    pub(crate) codec: Codec,
    pub(crate) layers: Vec<Encoder>,
    pub(crate) frame_every: Duration,
    pub(crate) sound_every: Duration,
    pub(crate) answers_keyframe_requests: bool,
    /// Whether each frame is followed by a packet without media.
    pub(crate) pads: bool,
    /// How long after its capture video is sent.
    pub(crate) latency: Duration,
}

impl Camera {
    pub(crate) fn new(layers: impl Into<Vec<Encoder>>) -> Self {
        Self {
            codec: Codec::Vp8,
            layers: layers.into(),
            frame_every: Duration::from_secs(1) / 30,
            sound_every: Duration::from_millis(20),
            answers_keyframe_requests: true,
            pads: false,
            latency: Duration::ZERO,
        }
    }

    /// The layers that browsers are commonly asked for.
    pub(crate) fn simulcast() -> Self {
        let layers = [("l", 180, 150_000), ("m", 360, 500_000), ("h", 720, 1_700_000)];
        Self::new(layers.map(|(rid, height, bitrate)| Encoder::new(rid, height, bitrate)))
    }

    /// Stops or starts each layer. One that starts does so with a keyframe.
    pub(crate) fn run_layers(&mut self, running: &[bool]) {
        for (layer, running) in self.layers.iter_mut().zip(running) {
            layer.keyframe_wanted |= *running && !layer.running;
            layer.running = *running;
        }
    }

    /// One layer, in which every frame is needed.
    pub(crate) fn single(bitrate: u64) -> Self {
        let mut layer = Encoder::new("", 720, bitrate);
        layer.has_temporal_layers = false;
        Self::new([layer])
    }
}

pub(crate) struct Publisher {
    pub(crate) camera: Camera,
    /// Of the audio section and the video section.
    mids: [Mid; 2],
    /// The audio's, and then each layer's.
    counters: Vec<Counters>,
    epoch: Instant,
    next_sound: Instant,
    next_frame: Instant,
}

struct Counters {
    sequence: u64,
    first_timestamp: u32,
}

impl Publisher {
    pub(super) fn new(camera: Camera, mids: [Mid; 2], epoch: Instant, now: Instant) -> Self {
        let counters = (0..=camera.layers.len()).map(|_| Counters {
            sequence: fastrand::u64(..0xff00),
            first_timestamp: fastrand::u32(..),
        });
        Self { counters: counters.collect(), camera, mids, epoch, next_sound: now, next_frame: now }
    }

    pub(super) fn next_due(&self) -> Instant {
        self.next_sound.min(self.next_frame)
    }

    pub(super) fn request_keyframe(&mut self, rid: Option<Rid>) {
        let mut layers = self.camera.layers.iter_mut();
        if let Some(layer) = layers.find(|layer| rid_of(layer) == rid) {
            layer.keyframe_wanted |= self.camera.answers_keyframe_requests;
        }
    }

    /// Writes what is due.
    pub(super) fn produce(&mut self, rtc: &mut Rtc, now: Instant) {
        if now >= self.next_sound {
            let every = self.camera.sound_every;
            self.next_sound = self.next_sound.max(now - every / 2) + every;
            let payload = Label::of_sound(now - self.epoch).payload(vec![0x78], 80);
            self.write(rtc, None, payload, false, now);
        }
        if now < self.next_frame {
            return;
        }
        self.next_frame = now + self.camera.frame_every;
        let captured = now - self.camera.latency;
        for index in 0..self.camera.layers.len() {
            let layer = &mut self.camera.layers[index];
            if !layer.running {
                continue;
            }
            let payloads = layer.encode(self.camera.codec, captured - self.epoch);
            let count = payloads.len();
            for (part, payload) in payloads.into_iter().enumerate() {
                self.write(rtc, Some(index), payload, part + 1 == count, captured);
            }
            if self.camera.pads {
                self.write(rtc, Some(index), Vec::new(), false, captured);
            }
        }
    }

    /// Writes a packet of a video layer, or else of audio.
    fn write(
        &mut self,
        rtc: &mut Rtc,
        layer: Option<usize>,
        payload: Vec<u8>,
        marker: bool,
        captured: Instant,
    ) {
        let (mid, rate) = if layer.is_some() { (self.mids[1], 90) } else { (self.mids[0], 48) };
        let payload_type = rtc.media(mid).unwrap().remote_pts()[0];
        let counters = &mut self.counters[layer.map_or(0, |layer| layer + 1)];
        counters.sequence += 1;
        let ticks = (captured - self.epoch).as_micros() * rate / 1_000;
        let timestamp = counters.first_timestamp.wrapping_add(ticks as u32);
        let sequence = counters.sequence.into();
        let packet = RtpWrite::new(payload_type, sequence, timestamp, captured, payload);
        let rid = layer.and_then(|layer| rid_of(&self.camera.layers[layer]));
        let mut api = rtc.direct_api();
        api.stream_tx_by_mid(mid, rid).unwrap().write_rtp(packet.marker(marker).nackable(true));
    }
}

fn rid_of(layer: &Encoder) -> Option<Rid> {
    (!layer.rid.is_empty()).then(|| layer.rid.into())
}
