//! What containers and codecs need to know of a frame's insides.

pub(crate) mod aac;
pub(crate) mod av1;
pub(crate) mod bits;
mod h264;
mod h265;
pub(crate) mod nal;
pub(crate) mod opus;
pub(crate) mod sets;
mod silence;
mod silent_aac;
pub(crate) mod tracker;
pub(crate) mod vpx;

pub use aac::aac_ticks;
use bytes::Bytes;
pub use opus::opus_ticks;
pub use silence::Silence;
pub use silent_aac::SilentAac;
use tympan_engine::{Codec, Format};

use self::nal::Syntax;
use self::sets::ParameterSets;
use self::tracker::FormatTracker;
use crate::FrameError;

/// What a video stream says of itself.
#[derive(Debug, PartialEq, Eq)]
struct Description {
    width: u32,
    height: u32,
    profile: u8,
    reorder_depth: u32,
    config: Vec<u8>,
}

impl Description {
    fn apply(&self, format: &mut Format) {
        format.width = self.width;
        format.height = self.height;
        format.profile = Some(self.profile);
        format.b_frames = self.reorder_depth > 0;
        format.config = self.config.clone().into();
    }
}

/// Turns H.264 or H.265 with start codes into the length-prefixed form of
/// [`Frame::data`](crate::Frame::data).
pub fn from_annex_b(stream: &[u8]) -> Bytes {
    let mut frame = Vec::with_capacity(stream.len() + 8);
    nal::annex_b_units(stream).for_each(|unit| nal::put_unit(&mut frame, unit));
    frame.into()
}

/// Turns a length-prefixed H.264 or H.265 frame into one with start codes.
pub fn to_annex_b(frame: &[u8]) -> Bytes {
    nal::units(frame).flat_map(|unit| [&[0, 0, 0, 1], unit]).collect::<Vec<_>>().concat().into()
}

/// The format that a decoder configuration describes.
///
/// `config` is as [`Format::config`] has it. H.264 and H.265 parameter sets may also come with
/// start codes, and an AV1 sequence header bare. A `vpcC` does not tell the picture's size.
pub fn format_from_config(codec: Codec, config: &[u8]) -> Result<Format, FrameError> {
    let video = |description: Description| {
        let mut format = Format::video(codec);
        description.apply(&mut format);
        format
    };
    let format = match (codec, Syntax::of(codec)) {
        (_, Some(syntax)) => ParameterSets::from_config(syntax, config).describe().map(video),
        (Codec::Av1, _) => av1::describe_record(config).map(video),
        (Codec::Vp8 | Codec::Vp9, _) if config.len() >= 12 && config[0] == 1 => {
            let (profile, config) = (config[4], config.to_vec());
            Some(video(Description { width: 0, height: 0, profile, reorder_depth: 0, config }))
        }
        (Codec::Aac, _) => aac::format(config),
        (Codec::Opus, _) if config.len() >= 19 && config.starts_with(b"OpusHead") => (config[9]
            > 0)
        .then(|| Format::audio(codec, 48_000, config[9]).with_config(config.to_vec())),
        _ => None,
    };
    format.ok_or(FrameError::Config(codec))
}

/// The format of a video keyframe that carries its own parameter sets or sequence header.
pub fn format_from_keyframe(codec: Codec, frame: &[u8]) -> Result<Format, FrameError> {
    let mut tracker = FormatTracker::new(Format::video(codec));
    tracker.observe(frame, true).then_some(tracker.format).ok_or(FrameError::Config(codec))
}

/// A frame without the H.264 or H.265 parameter sets that `format` already holds, as `avc1` and
/// `hvc1` samples should be. Other sets stay, since the frames that follow need them.
pub fn strip_parameter_sets(format: &Format, frame: &Bytes) -> Bytes {
    let has_sets =
        |syntax: &Syntax| nal::units(frame).any(|unit| syntax.role(unit).is_parameter_set());
    let Some(syntax) = Syntax::of(format.codec).filter(has_sets) else { return frame.clone() };
    let sets = ParameterSets::from_config(syntax, &format.config);
    let mut stripped = Vec::with_capacity(frame.len());
    for unit in nal::units(frame).filter(|unit| !sets.contains(unit)) {
        nal::put_unit(&mut stripped, unit);
    }
    stripped.into()
}
