//! Choosing among the streams that a camera describes.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use tympan_engine::{Codec, Format, Kind};
use tympan_rtp::G722;
use tympan_rtp::bitstream::format_from_config;

use crate::audio::{Conversion, latm_config};
use crate::description::Stream;
use crate::g726::G726;
use crate::message::parameter;

/// A stream that a track can carry.
#[derive(Clone, Debug)]
pub(crate) struct Media {
    /// Its place among the camera's streams.
    pub(crate) index: usize,
    pub(crate) format: Format,
    pub(crate) conversion: Conversion,
}

/// The first usable stream of this kind, if any is offered. The error names those that are.
pub(crate) fn choose(streams: &[Stream], kind: Kind) -> Result<Option<Media>, String> {
    let name = kind.to_string();
    let mut unusable = Vec::new();
    for (index, stream) in streams.iter().enumerate().filter(|(_, it)| it.media == name) {
        let format = format(stream, &Parameters(&stream.parameters));
        if let Some(format) = format.filter(|format| format.kind() == kind) {
            return Ok(Some(Media { index, format, conversion: Conversion::of(&stream.encoding) }));
        }
        unusable.push(format!("{:.32}", stream.encoding.to_uppercase()));
    }
    match unusable.first() {
        Some(codec) => Err(format!("its {name} is {codec}, in a form that is not supported")),
        None => Ok(None),
    }
}

fn format(stream: &Stream, parameters: &Parameters) -> Option<Format> {
    let is_absent_or =
        |name, allowed: &[&str]| parameters.get(name).is_none_or(|value| allowed.contains(&value));
    let aac = |config: &[u8], rate| {
        let mut format = format_from_config(Codec::Aac, config).ok()?;
        format.clock_rate = rate;
        Some(format)
    };
    // Video that states another clock rate than 90 kHz is put right by its arrival.
    match (stream.encoding.as_str(), stream.clock_rate) {
        ("h264", _) if is_absent_or("packetization-mode", &["0", "1"]) => {
            Some(video(Codec::H264, parameters, &["sprop-parameter-sets"]))
        }
        ("h265", _) if is_absent_or("sprop-max-don-diff", &["0"]) => {
            Some(video(Codec::H265, parameters, &["sprop-vps", "sprop-sps", "sprop-pps"]))
        }
        ("opus", 48_000) => Some(Format::audio(Codec::Opus, 48_000, 2)),
        ("mpeg4-generic", rate @ 8_000..=96_000) if is_absent_or("sizelength", &["13"]) => {
            aac(&from_hex(parameters.get("config")?)?, rate)
        }
        ("mp4a-latm", rate @ 8_000..=96_000) if is_absent_or("cpresent", &["0"]) => {
            aac(&latm_config(&from_hex(parameters.get("config")?)?)?, rate)
        }
        ("jpeg", _) => Some(Format::video(Codec::Jpeg)),
        ("vp8", 90_000) => Some(Format::video(Codec::Vp8)),
        ("vp9", 90_000) => Some(Format::video(Codec::Vp9)),
        ("av1", 90_000) => Some(Format::video(Codec::Av1)),
        ("g722", 8_000) => Some(Format::audio(Codec::Pcm, G722::RATE, 1)),
        (name, rate @ 8_000..=96_000) if G726::named(name).is_some() => {
            Some(Format::audio(Codec::Pcm, rate, 1))
        }
        ("pcma" | "pcmu" | "l16", rate @ 8_000..=96_000) => (1..=2)
            .contains(&stream.channels)
            .then(|| Format::audio(Codec::Pcm, rate, stream.channels as u8)),
        _ => None,
    }
}

/// Sets that are missing or invalid are left for the stream to bring.
pub(crate) fn video(codec: Codec, parameters: &Parameters, names: &[&str]) -> Format {
    let sets = names.iter().filter_map(|name| parameters.get(name)).flat_map(|it| it.split(','));
    let sets = sets.filter_map(|set| STANDARD_NO_PAD.decode(set.trim_end_matches('=')).ok());
    let annex_b: Vec<u8> = sets.flat_map(|set| [0, 0, 0, 1].into_iter().chain(set)).collect();
    format_from_config(codec, &annex_b).unwrap_or_else(|_| Format::video(codec))
}

pub(crate) fn from_hex(text: &str) -> Option<Vec<u8>> {
    let byte = |at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok();
    (0..text.len()).step_by(2).map(byte).collect()
}

/// A stream's `a=fmtp` line.
pub(crate) struct Parameters<'a>(pub(crate) &'a str);

impl<'a> Parameters<'a> {
    pub(crate) fn get(&self, name: &str) -> Option<&'a str> {
        parameter(self.0, name)
    }
}
