//! A track's layers as they stand, and the ways to send it that they give.

use tympan_engine::{Kind, Pause, Track, Variant, VariantId};

use super::allocator::{ALL_FRAMES, OperatingPoint};

/// What a layer is taken to need until it has been measured.
const GUESSED_BITS_PER_PIXEL: u64 = 2;
/// RTP, SRTP, UDP and IP headers on fifty small packets a second.
const AUDIO_OVERHEAD: u64 = 30_000;
/// The same on video's large packets, as one part in this many.
const VIDEO_OVERHEAD: u64 = 16;
/// No browser makes more.
const TEMPORAL_LAYERS: u8 = 3;

#[derive(Clone, Copy)]
struct Layer<'a> {
    variant: &'a Variant,
    pixels: u64,
    bitrate: u64,
    paused: Option<Pause>,
}

impl Layer<'_> {
    /// An unread layer is: it starts again when someone reads it.
    fn is_available(&self) -> bool {
        matches!(self.paused, None | Some(Pause::Unread))
    }

    /// Whether its whole picture spans the box one way or the other. Scaling up by a tenth does not
    /// show, and the next layer has four times the pixels.
    fn fills(&self, [width, height]: [u32; 2]) -> bool {
        let format = self.variant.format();
        let spans = |own: u32, wanted: u32| own >= wanted - wanted / 10;
        spans(format.width, width) || spans(format.height, height)
    }
}

/// The layers that have ever been sent, from the smallest picture to the largest.
pub(super) struct Layers<'a>(Vec<Layer<'a>>);

impl<'a> Layers<'a> {
    pub(super) fn of(track: &'a Track) -> Self {
        let layers = track.variants().iter().map(|variant| {
            let format = variant.format();
            let pixels = u64::from(format.width) * u64::from(format.height);
            Layer { variant, pixels, bitrate: variant.bitrate(), paused: variant.paused() }
        });
        let mut layers: Vec<_> = layers.collect();
        let is_known = |layer: &Layer| layer.pixels > 0 || layer.bitrate > 0;
        if layers.iter().any(is_known) {
            layers.retain(is_known);
        } else {
            layers.truncate(1);
        }
        // Only a keyframe tells the size, and it may have been lost.
        let by_size = layers.iter().all(|layer| layer.pixels > 0);
        layers.sort_by_key(|layer| (by_size.then_some(layer.pixels), layer.bitrate));
        Self(layers)
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = VariantId> {
        self.0.iter().map(|layer| layer.variant.id())
    }

    /// Whether the whole track is muted or has gone quiet.
    pub(super) fn are_resting(&self) -> bool {
        !self.0.iter().any(Layer::is_available)
    }

    pub(super) fn is_flowing(&self, id: VariantId) -> bool {
        self.0.iter().any(|layer| layer.variant.id() == id && layer.paused.is_none())
    }

    /// What to show until `wanted` flows: the best layer up to it that does.
    pub(super) fn stand_in_for(&self, wanted: VariantId) -> VariantId {
        let mut downwards = self.0.iter().rev().skip_while(|layer| layer.variant.id() != wanted);
        downwards.find(|layer| layer.paused.is_none()).map_or(wanted, |layer| layer.variant.id())
    }

    /// The ways to send the track, none of them above `target` or larger than a box of `size` needs,
    /// unless all are. Frames are dropped only from the smallest picture. There is at least one point.
    pub(super) fn ladder(
        &self,
        target: Option<VariantId>,
        size: Option<[u32; 2]>,
    ) -> Vec<OperatingPoint> {
        let resting = self.are_resting();
        let ceiling = self.0.iter().position(|layer| {
            Some(layer.variant.id()) == target
                || size.is_some_and(|size| layer.is_available() && layer.fills(size))
        });
        let usable = self.0.iter().enumerate().filter(|(_, layer)| resting || layer.is_available());
        let mut ladder = Vec::new();
        for (place, layer) in usable {
            if ladder.is_empty() {
                ladder.extend(thinned(layer));
            } else if ceiling.is_some_and(|ceiling| place > ceiling) {
                break;
            }
            let guess = layer.pixels * GUESSED_BITS_PER_PIXEL;
            let bitrate = if layer.bitrate == 0 { guess } else { layer.bitrate };
            ladder.push(point(layer.variant, ALL_FRAMES, bitrate));
        }
        ladder
    }
}

fn thinned(layer: &Layer) -> Vec<OperatingPoint> {
    let rates = (0..TEMPORAL_LAYERS - 1).map(|up_to| (up_to, layer.variant.bitrate_up_to(up_to)));
    let fewer = rates.filter(|(_, bitrate)| (1..layer.bitrate).contains(bitrate));
    fewer.map(|(temporal, bitrate)| point(layer.variant, temporal, bitrate)).collect()
}

fn point(variant: &Variant, temporal: u8, payload_bitrate: u64) -> OperatingPoint {
    let overhead = match variant.format().kind() {
        Kind::Audio => AUDIO_OVERHEAD,
        _ => payload_bitrate / VIDEO_OVERHEAD,
    };
    OperatingPoint { layer: variant.id(), temporal, bitrate: payload_bitrate + overhead }
}
