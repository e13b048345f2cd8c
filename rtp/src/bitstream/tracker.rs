//! Keeps a video format in step with what the stream says of itself.

use tympan_engine::{Codec, Format};

use super::nal::{self, Syntax};
use super::sets::ParameterSets;
use super::{Description, av1, h264, superframe, vpx};
use crate::payload::jpeg;

#[derive(Debug)]
pub(crate) struct FormatTracker {
    pub(crate) format: Format,
    /// That of the highest spatial layer, where a keyframe tells that of another.
    pub(crate) layer_size: Option<(u32, u32)>,
    sets: Option<ParameterSets>,
    /// What the stream last said, so that a format changes only when that does. A container's
    /// record may be spelt differently from ours, and is kept for as long as it is true.
    described: Option<Description>,
}

impl FormatTracker {
    pub(crate) fn new(format: Format) -> Self {
        let sets = Syntax::of(format.codec);
        let sets = sets.map(|syntax| ParameterSets::from_config(syntax, &format.config));
        let described = match &sets {
            Some(sets) => sets.describe(),
            None if format.codec == Codec::Av1 => av1::describe_record(&format.config),
            None => None,
        };
        Self { format, layer_size: None, sets, described }
    }

    pub(crate) fn sets(&self) -> Option<&ParameterSets> {
        self.sets.as_ref()
    }

    /// How many frames the stream says may be sent before one that is shown earlier.
    pub(crate) fn reorder_depth(&self) -> u32 {
        self.described.as_ref().map_or(0, |described| described.reorder_depth)
    }

    /// Reads a frame, or only its head, and says whether the format changed. Parameter sets may
    /// come with any frame, and take effect at the next keyframe.
    pub(crate) fn observe(&mut self, frame: &[u8], keyframe: bool) -> bool {
        if let Some(sets) = &mut self.sets {
            sets.learn(nal::units(frame));
        }
        if !keyframe {
            return false;
        }
        let before = self.format.clone();
        self.format.intra_refresh |= before.codec == Codec::H264 && h264::is_predicted(frame);
        self.describe(frame);
        self.format != before
    }

    fn describe(&mut self, frame: &[u8]) {
        let description = match self.format.codec {
            Codec::Jpeg => {
                let size = jpeg::size_of_frame(frame);
                return (self.format.width, self.format.height) = size.unwrap_or_default();
            }
            Codec::Vp8 => vpx::describe_vp8(frame),
            Codec::Vp9 => {
                vpx::describe_vp9(frame, self.layer_size.or_else(|| superframe::last_size(frame)))
            }
            Codec::Av1 => av1::describe(frame).map(|whole| {
                // The sequence header gives only the largest size that may come.
                let (width, height) = self.layer_size.unwrap_or((whole.width, whole.height));
                Description { width, height, ..whole }
            }),
            _ => self.sets.as_ref().and_then(ParameterSets::describe),
        };
        let Some(description) = description else { return };
        let format = &self.format;
        let unchanged = match &self.described {
            Some(described) => described.is_same_as(&description) && format.width != 0,
            // A container's `vpcC` knows more of the colours than a keyframe does.
            None => {
                matches!(format.codec, Codec::Vp8 | Codec::Vp9)
                    && !format.config.is_empty()
                    && (format.width, format.height) == (description.width, description.height)
            }
        };
        if !unchanged {
            description.apply(&mut self.format, self.described.as_ref());
            self.described = Some(description);
        }
    }
}
