//! Drops temporal layers, and takes them up again only where a decoder can.

use tympan_engine::Codec;
use tympan_rtp::VpxDescriptor;

use super::allocator::ALL_FRAMES;
use super::feed::Forwarded;

/// How many frames may go by without a point to step up at. Browsers mark one in every eight.
const PATIENCE: u32 = 30;

/// What a frame promises about the frames that follow it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum UpSwitch {
    #[default]
    None,
    /// VP8's Y bit: it refers only to the base layer, so its own layer can begin with it.
    OwnLayer,
    /// VP9's U bit, or a dependency descriptor's switch indication: later frames of higher layers do not refer to those before it.
    HigherLayers,
}

impl UpSwitch {
    pub(crate) fn parse(codec: Codec, payload: &[u8]) -> Self {
        let found = VpxDescriptor::parse(codec, payload).is_some_and(|it| it.is_switching_point);
        match codec {
            _ if !found => Self::None,
            Codec::Vp8 => Self::OwnLayer,
            _ => Self::HigherLayers,
        }
    }
}

/// Begins at a keyframe.
pub(super) struct TemporalFilter {
    limit: u8,
    /// The time of the frame at which the limit last changed, and the limit before it.
    changed: (i64, u8),
    newest: i64,
    /// Frames since it has been waiting to step up.
    waited: u32,
}

impl Default for TemporalFilter {
    fn default() -> Self {
        Self { limit: ALL_FRAMES, changed: (i64::MIN, ALL_FRAMES), newest: i64::MIN, waited: 0 }
    }
}

impl TemporalFilter {
    /// Whether `packet` is sent, on the way to sending the layers up to `wanted`. A frame passes
    /// whole or not at all.
    pub(super) fn passes(&mut self, packet: &Forwarded, wanted: u8) -> bool {
        if packet.time > self.newest {
            self.newest = packet.time;
            self.begin_frame(packet, wanted);
        }
        let (changed_at, before) = self.changed;
        packet.temporal_layer <= if packet.time < changed_at { before } else { self.limit }
    }

    /// Whether the stream offers no other way up.
    pub(super) fn needs_keyframe(&self) -> bool {
        self.waited > PATIENCE
    }

    fn begin_frame(&mut self, packet: &Forwarded, wanted: u8) {
        let layer = packet.temporal_layer;
        let decodable = match packet.up_switch {
            _ if packet.keyframe => ALL_FRAMES,
            UpSwitch::OwnLayer if layer.checked_sub(1) == Some(self.limit) => layer,
            UpSwitch::HigherLayers if layer <= self.limit => ALL_FRAMES,
            _ => self.limit,
        };
        let limit = decodable.min(wanted);
        if limit != self.limit {
            (self.changed, self.limit, self.waited) = ((packet.time, self.limit), limit, 0);
        } else if limit == wanted {
            self.waited = 0;
        } else if layer > limit {
            self.waited = self.waited.saturating_add(1);
        }
    }
}
