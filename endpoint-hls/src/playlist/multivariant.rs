//! The playlist that lists the renditions.

use m3u8_rs::{MasterPlaylist, QuotedOrUnquoted, Resolution, VariantStream};

use super::bitrate::Bitrate;
use super::render::Uri;
use super::{Playlist, VideoRange};

/// A multivariant playlist. What it says of each rendition is measured from its media playlist.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Multivariant<'a> {
    variants: Vec<(&'a str, &'a Playlist)>,
    audio: Vec<(&'a str, &'a Playlist)>,
    i_frames: Vec<(&'a str, &'a Playlist)>,
    /// With its language.
    subtitles: Option<(&'a str, Option<&'a str>)>,
}

const AUDIO_GROUP: &str = "audio";
const SUBTITLES_GROUP: &str = "subtitles";
/// How the RFC 6381 strings of video codecs begin.
const VIDEO_CODECS: [&str; 5] = ["avc", "hvc", "hev", "av01", "vp09"];

impl<'a> Multivariant<'a> {
    /// A playlist of no renditions.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a rendition, stored as `name`, that a player may choose for its bit rate.
    pub fn variant(mut self, name: &'a str, playlist: &'a Playlist) -> Self {
        self.variants.push((name, playlist));
        self
    }

    /// Adds a separate audio rendition that goes with every variant. The first is the default.
    pub fn audio(mut self, name: &'a str, playlist: &'a Playlist) -> Self {
        self.audio.push((name, playlist));
        self
    }

    /// Adds a rendition's [I-frame playlist](super::View::i_frames), stored as `name`.
    pub fn i_frames(mut self, name: &'a str, playlist: &'a Playlist) -> Self {
        self.i_frames.push((name, playlist));
        self
    }

    /// Adds a rendition of WebVTT, stored as `name`, that a viewer can turn on.
    pub(crate) fn subtitles(self, name: &'a str, language: Option<&'a str>) -> Self {
        Self { subtitles: Some((name, language)), ..self }
    }

    /// The playlist's text.
    pub fn render(&self) -> String {
        let audio = self.audio.iter().enumerate().map(|(index, (name, playlist))| {
            m3u8_rs::AlternativeMedia {
                media_type: m3u8_rs::AlternativeMediaType::Audio,
                uri: Some(Uri(name).to_string()),
                group_id: AUDIO_GROUP.into(),
                name: quotable(&playlist.settings.name),
                default: index == 0,
                autoselect: true,
                ..Default::default()
            }
        });
        let subtitles = self.subtitles.map(|(name, language)| m3u8_rs::AlternativeMedia {
            media_type: m3u8_rs::AlternativeMediaType::Subtitles,
            uri: Some(Uri(name).to_string()),
            group_id: SUBTITLES_GROUP.into(),
            name: "Captions".into(),
            // Apple asks for a language, even where it is undetermined.
            language: Some(quotable(language.unwrap_or("und"))),
            ..Default::default()
        });
        let variants = self.variants.iter().map(|&(name, of)| self.describe(name, of));
        let i_frames = self.i_frames.iter().map(|&(name, of)| self.describe_i_frames(name, of));
        let playlist = MasterPlaylist {
            version: Some(6),
            independent_segments: !self.variants.is_empty()
                && self.variants.iter().all(|(_, it)| it.is_independent),
            alternatives: audio.chain(subtitles).collect(),
            variants: i_frames.chain(variants).collect(),
            ..Default::default()
        };
        let mut text = Vec::new();
        playlist.write_to(&mut text).expect("writing to a vector cannot fail");
        String::from_utf8_lossy(&text).into_owned()
    }

    fn describe(&self, name: &str, playlist: &Playlist) -> VariantStream {
        let audio = || self.audio.iter().map(|&(_, audio)| audio);
        let with_audio = |rate: fn(&Playlist) -> u64| {
            rate(playlist).saturating_add(audio().map(rate).max().unwrap_or(0))
        };
        let formats = [playlist].into_iter().chain(audio()).flat_map(Playlist::headers);
        let resolution = playlist.headers().filter_map(|header| header.resolution);
        let range = |of: &Playlist| of.headers().map(|header| header.video_range).max();
        let video_range = match range(playlist) {
            Some(VideoRange::Pq) => Some("PQ"),
            Some(VideoRange::Hlg) => Some("HLG"),
            _ if self.variants.iter().any(|(_, of)| range(of) > Some(VideoRange::Sdr)) => {
                Some("SDR")
            }
            Some(VideoRange::Sdr) | None => None,
        };
        let video_range =
            video_range.map(|it| ("VIDEO-RANGE".into(), QuotedOrUnquoted::Unquoted(it.into())));
        VariantStream {
            other_attributes: video_range.map(|attribute| [attribute].into()),
            uri: Uri(name).to_string(),
            bandwidth: with_audio(|of| of.bitrate.peak()).max(1),
            average_bandwidth: Some(with_audio(|of| of.average(&of.bitrate)).max(1)),
            codecs: Some(covering(formats.flat_map(|header| &header.codecs))),
            resolution: resolution
                .map(|(width, height)| Resolution { width: width.into(), height: height.into() })
                .max_by_key(|size| size.width * size.height),
            frame_rate: playlist.frame_rate.map(|rate| (rate * 1e3).round() / 1e3),
            audio: (!self.audio.is_empty()).then(|| AUDIO_GROUP.into()),
            subtitles: self.subtitles.map(|_| SUBTITLES_GROUP.into()),
            ..Default::default()
        }
    }

    fn describe_i_frames(&self, name: &str, playlist: &Playlist) -> VariantStream {
        let codecs = playlist.headers().flat_map(|header| &header.codecs);
        let is_video = |codec: &&String| VIDEO_CODECS.iter().any(|it| codec.starts_with(it));
        VariantStream {
            is_i_frame: true,
            bandwidth: playlist.i_frame_bitrate.peak().max(1),
            average_bandwidth: Some(playlist.average(&playlist.i_frame_bitrate).max(1)),
            codecs: Some(covering(codecs.filter(is_video))),
            frame_rate: None,
            audio: None,
            subtitles: None,
            ..self.describe(name, playlist)
        }
    }
}

impl Playlist {
    pub(crate) fn has_video(&self) -> bool {
        self.headers().any(|header| header.resolution.is_some())
    }

    pub(crate) fn is_of_subtitles(&self) -> bool {
        self.headers().all(|header| header.codecs.is_empty())
    }

    /// While live it has two digits, so that the playlist does not change with every part.
    fn average(&self, bitrate: &Bitrate) -> u64 {
        let exact = bitrate.average();
        let step = if self.finished { 1 } else { 10_u64.pow(exact.max(10).ilog10() - 1) };
        exact / step * step
    }

    /// The init segments that the listed segments and the next one need, some more than once.
    fn headers(&self) -> impl Iterator<Item = &super::media::NamedHeader> {
        let listed = self.segments.range(self.unlisted..).map(|segment| &segment.header);
        listed.chain(&self.header).map(|header| &**header)
    }
}

/// Lists each codec once. Of H.264's it keeps the highest profile and level, whose decoder also
/// takes the others.
fn covering<'a>(codecs: impl Iterator<Item = &'a String>) -> String {
    let mut kept: Vec<String> = Vec::new();
    for codec in codecs {
        if let Some((profile, level)) = avc_profile_and_level(codec)
            && let Some(other) = kept.iter_mut().find(|other| other.starts_with("avc1."))
            && let Some((other_profile, other_level)) = avc_profile_and_level(other)
        {
            *other = format!("avc1.{}{}", profile.max(other_profile), level.max(other_level));
        } else if !kept.contains(codec) {
            kept.push(codec.clone());
        }
    }
    quotable(&kept.join(","))
}

fn avc_profile_and_level(codec: &str) -> Option<(&str, &str)> {
    codec.strip_prefix("avc1.")?.split_at_checked(4)
}

/// A quoted string has no escapes, so what cannot be in one is left out.
fn quotable(text: &str) -> String {
    text.replace(|c: char| c == '"' || c.is_control(), "")
}
