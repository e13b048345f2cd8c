//! Where a packet stands among the layers of one stream (SVC).

use tympan_engine::Codec;
use tympan_rtp::VpxDescriptor;

/// The variants of a track with spatial layers, from the smallest. No encoder for WebRTC makes more.
pub(crate) const SPATIAL_LAYERS: [&str; 3] = ["s0", "s1", "s2"];

/// In a VP9 payload's first byte (RFC 9628 §4.2).
const ENDS_FRAME: u8 = 0x04;
const UNUSED_ABOVE: u8 = 0x01;

/// Sets of spatial layers have a bit for each.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layering {
    pub(crate) spatial: u8,
    /// Its temporal layer, and whether higher ones can be taken up here, where its payload does not say.
    pub(crate) temporal: Option<(u8, bool)>,
    /// Whether it begins a spatial layer that builds on the one before it in this picture. VP9 does not tell.
    pub(crate) follows_layer: bool,
    /// Whether it is the last of its spatial layer in this picture.
    pub(crate) ends_layer: bool,
    /// The spatial layers that cannot be decoded without it.
    pub(crate) needed_by: u8,
    /// The spatial layers that are sent from now on, and their sizes, if it tells.
    pub(crate) active: Option<u8>,
    pub(crate) sizes: Option<Vec<Option<(u32, u32)>>>,
}

impl Layering {
    /// VP9's payload descriptor says all that a dependency descriptor would, and is always there.
    pub(crate) fn of_vp9(payload: &[u8]) -> Option<Self> {
        let descriptor = VpxDescriptor::parse(Codec::Vp9, payload)?;
        let (spatial, sizes) = (descriptor.spatial_layer, VpxDescriptor::vp9_layers(payload));
        Some(Self {
            spatial,
            temporal: None,
            follows_layer: false,
            ends_layer: descriptor.flags & ENDS_FRAME != 0,
            needed_by: if descriptor.flags & UNUSED_ABOVE == 0 { u8::MAX } else { 1 } << spatial,
            active: sizes.as_ref().map(|sizes| u8::MAX >> (8 - sizes.len())),
            sizes,
        })
    }
}
