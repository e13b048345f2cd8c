//! What containers and codecs need to know of a frame's insides.

pub(crate) mod aac;
mod adts;
pub(crate) mod av1;
pub(crate) mod bits;
mod description;
pub(crate) mod h264;
mod h265;
pub(crate) mod nal;
pub(crate) mod opus;
pub(crate) mod sets;
mod silence;
mod silent_aac;
pub(crate) mod superframe;
pub(crate) mod tracker;
pub(crate) mod vpx;
mod vui;

pub use aac::aac_ticks;
pub use adts::Adts;
use bytes::Bytes;
pub use opus::opus_ticks;
pub use silence::Silence;
pub use silent_aac::SilentAac;
use tympan_engine::{Codec, Format, Ratio};

use self::description::Description;
use self::nal::{Role, Syntax};
use self::sets::ParameterSets;
use self::tracker::FormatTracker;
use crate::FrameError;
use crate::payload::h26x;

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

/// Whether a frame of H.264 or H.265 is a keyframe across which nothing refers back.
pub fn is_idr(codec: Codec, frame: &[u8]) -> bool {
    Syntax::of(codec).is_some_and(|syntax| syntax.is_idr(frame))
}

/// Whether a frame of H.264 or H.265 has a picture that refers to no other.
pub fn has_key_picture(codec: Codec, frame: &[u8]) -> bool {
    Syntax::of(codec)
        .is_some_and(|it| nal::units(frame).any(|unit| it.role(unit) == Role::KeySlice))
}

/// Appends a frame of H.264 or H.265 with start codes, after the access unit delimiter that MPEG-TS
/// demands (H.222.0 §2.14.1).
pub fn put_delimited(out: &mut Vec<u8>, codec: Codec, frame: &[u8]) {
    let Some(syntax) = Syntax::of(codec) else { return };
    let delimiter: &[u8] = if syntax == Syntax::H264 { &[0x09, 0xf0] } else { &[0x46, 0x01, 0x50] };
    let units = nal::units(frame).filter(|unit| syntax.role(unit) != Role::Delimiter);
    for unit in [delimiter].into_iter().chain(units) {
        out.extend([0, 0, 0, 1]);
        out.extend_from_slice(unit);
    }
}

/// The H.264 or H.265 parameter sets of `format`, in the order that a decoder needs them.
pub fn parameter_sets(format: &Format) -> Vec<Vec<u8>> {
    let sets = Syntax::of(format.codec).map(|it| ParameterSets::from_config(it, &format.config));
    sets.iter().flat_map(ParameterSets::iter).map(<[u8]>::to_vec).collect()
}

/// A keyframe with the H.264 or H.265 parameter sets of `format` in it, unless it has its own.
pub fn with_parameter_sets(format: &Format, frame: &Bytes) -> Bytes {
    let Some(syntax) = Syntax::of(format.codec) else { return frame.clone() };
    let (sets, mut whole) = (ParameterSets::from_config(syntax, &format.config), Vec::new());
    let separated = nal::separated(frame);
    h26x::with_sets(syntax, separated.as_deref().unwrap_or(frame), sets.iter())
        .for_each(|it| nal::put_unit(&mut whole, it));
    whole.into()
}

/// A keyframe of H.264 or H.265 whose parameter sets state this pixel aspect ratio, for a container
/// that overrules them: players that are built on FFmpeg read no other in HLS.
pub fn with_pixel_aspect(format: &Format, frame: &Bytes, aspect: Ratio) -> Option<Bytes> {
    let (syntax, frame) = (Syntax::of(format.codec)?, with_parameter_sets(format, frame));
    let mut sets = ParameterSets::from_config(syntax, &[]);
    sets.learn(nal::units(&frame));
    let old = sets.with_role(Role::Sps).next()?;
    let new = vui::restate(syntax, old, sets.describe()?.vui_at?, aspect)?;
    let mut whole = Vec::with_capacity(frame.len() + new.len());
    for unit in nal::units(&frame) {
        nal::put_unit(
            &mut whole,
            if nal::without_trailing_zeros(unit) == old { &new } else { unit },
        );
    }
    Some(whole.into())
}

/// The format that a decoder configuration describes.
///
/// `config` is as [`Format::config`] has it. H.264 and H.265 parameter sets may also come with
/// start codes, and an AV1 sequence header bare. A `vpcC` does not tell the picture's size.
pub fn format_from_config(codec: Codec, config: &[u8]) -> Result<Format, FrameError> {
    let video = |description: Description| {
        let mut format = Format::video(codec);
        description.apply(&mut format, None);
        format
    };
    let format = match (codec, Syntax::of(codec)) {
        (_, Some(syntax)) => ParameterSets::from_config(syntax, config).describe().map(video),
        (Codec::Av1, _) => av1::describe_record(config).map(video),
        (Codec::Vp8 | Codec::Vp9, _) if config.len() >= 12 && config[0] == 1 => {
            Some(video(vpx::describe_record(config.to_vec(), 0, 0)))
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
