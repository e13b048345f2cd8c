//! Takes a stream with spatial layers (SVC) apart, into one stream for each that decodes alone.
//!
//! Each is a variant of the track, so that viewers, HLS and recorders choose among them as among
//! simulcast layers. A packet that one does not need leaves an empty one in its place.

use std::sync::Arc;

use tympan_engine::Codec;
use tympan_rtp::fit_av1_to_layer;

use crate::layering::{Layering, SPATIAL_LAYERS};
use crate::rtc::IncomingRtp;

pub(super) struct Splitter {
    /// A bit for each layer that is being sent.
    active: u8,
    sizes: Vec<Option<(u32, u32)>>,
}

impl Default for Splitter {
    fn default() -> Self {
        Self { active: 1, sizes: Vec::new() }
    }
}

impl Splitter {
    pub(super) fn observe(&mut self, layering: &Layering) {
        self.active = layering.active.unwrap_or(self.active);
        if let Some(sizes) = &layering.sizes {
            self.sizes.clone_from(sizes);
        }
    }

    pub(super) fn has_layers(&self) -> bool {
        self.active > 1
    }

    /// `None` for a stream of one layer, whose keyframes tell it.
    pub(super) fn size_of(&self, layer: usize) -> Option<(u32, u32)> {
        *self.sizes.get(layer).filter(|_| self.sizes.len() > 1)?
    }

    /// What `rtp` is in each layer that is being sent.
    pub(super) fn split(
        &self,
        codec: Codec,
        rtp: IncomingRtp,
        layering: Layering,
    ) -> impl Iterator<Item = IncomingRtp> + use<> {
        let active = self.active;
        let layers = (0..SPATIAL_LAYERS.len()).filter(move |layer| active >> layer & 1 == 1);
        layers.map(move |layer| {
            let is_needed = layering.needed_by >> layer & 1 == 1;
            let ends_picture = layering.ends_layer && usize::from(layering.spatial) == layer;
            let marker = is_needed && (rtp.marker || ends_picture);
            let payload = match codec {
                _ if !is_needed => Arc::default(),
                Codec::Av1 => {
                    let is_followed = layering.ends_layer && !marker;
                    fit_av1_to_layer(&rtp.payload, layer as u8, layering.follows_layer, is_followed)
                        .map_or_else(|| rtp.payload.clone(), Into::into)
                }
                _ => rtp.payload.clone(),
            };
            IncomingRtp { layer, payload, marker, layering: None, ..rtp }
        })
    }
}
