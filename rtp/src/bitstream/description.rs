//! What a video stream says of itself.

use tympan_engine::{Chroma, ColourSpace, Format, Ratio};

#[derive(Debug, Default)]
pub(super) struct Description {
    pub(super) width: u32,
    pub(super) height: u32,
    pub(super) profile: u8,
    pub(super) reorder_depth: u32,
    pub(super) bit_depth: u8,
    pub(super) chroma: Chroma,
    pub(super) interlaced: bool,
    pub(super) pixel_aspect: Option<Ratio>,
    pub(super) colour: ColourSpace,
    /// The bit of the first SPS, after its NAL unit header, that says whether it has a VUI.
    pub(super) vui_at: Option<usize>,
    pub(super) config: Vec<u8>,
    /// The bits of H.264's parameter sets without their ids, which OpenH264 counts up at each keyframe.
    pub(super) unnumbered: Option<Vec<bool>>,
}

impl Description {
    /// Whether a decoder that is set up for one takes the other, given its keyframe's own headers.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        (self.width, self.height) == (other.width, other.height)
            && (self.config == other.config
                || self.unnumbered.is_some() && self.unnumbered == other.unnumbered)
    }

    /// What the format had from its container stays, where the stream states nothing and did not
    /// `before`.
    pub(super) fn apply(&self, format: &mut Format, before: Option<&Self>) {
        if before.is_some_and(|before| before.pixel_aspect.is_some()) {
            format.pixel_aspect = Ratio::ONE;
        }
        if before.is_some_and(|before| before.colour != self.colour) {
            format.colour = ColourSpace::default();
        }
        (format.width, format.height) = (self.width, self.height);
        (format.bit_depth, format.chroma) = (self.bit_depth, self.chroma);
        format.interlaced = self.interlaced;
        format.pixel_aspect = self.pixel_aspect.unwrap_or(format.pixel_aspect);
        format.colour = self.colour.or(format.colour);
        format.profile = Some(self.profile);
        format.b_frames = self.reorder_depth > 0;
        format.config = self.config.clone().into();
    }
}

/// For the `chroma_format_idc` of H.264 and H.265.
pub(super) fn chroma_of(idc: u8) -> Chroma {
    [Chroma::Monochrome, Chroma::Yuv420, Chroma::Yuv422, Chroma::Yuv444][usize::from(idc & 3)]
}
