//! The streams that a file lists.

use std::fmt;

use ffmpeg_next::format::context::Input;
use ffmpeg_next::format::stream::Disposition;
use ffmpeg_next::media;
use tympan_engine::Kind;

use super::ffi;

#[derive(Clone, Debug)]
pub(crate) struct Listed {
    /// Its place among all of the file's streams, and among those of its kind.
    pub(crate) index: usize,
    pub(crate) number: usize,
    kind: Kind,
    codec: &'static str,
    language: Option<String>,
}

/// The streams of a kind, best first: those that have shown media, and among them the default.
pub(crate) fn list(input: &Input, kind: Kind) -> Vec<Listed> {
    let medium = match kind {
        Kind::Video => media::Type::Video,
        Kind::Audio => media::Type::Audio,
        _ => media::Type::Subtitle,
    };
    let streams = input.streams().filter(|stream| stream.parameters().medium() == medium);
    let mut streams: Vec<_> = streams.enumerate().collect();
    streams.retain(|(_, stream)| !stream.disposition().contains(Disposition::ATTACHED_PIC));
    streams.sort_by_key(|(_, stream)| {
        (
            !ffi::is_probed(&stream.parameters()),
            !stream.disposition().contains(Disposition::DEFAULT),
        )
    });
    let listed = streams.into_iter().map(|(number, stream)| {
        let language = stream
            .metadata()
            .get("language")
            .filter(|it| *it != "und")
            .map(|it| format!("{it:.8}"));
        Listed {
            index: stream.index(),
            number,
            kind,
            codec: stream.parameters().id().name(),
            language,
        }
    });
    listed.collect()
}

impl fmt::Display for Listed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, number, codec, .. } = self;
        let language =
            self.language.as_ref().map(|it| format!(", {}", it.escape_debug())).unwrap_or_default();
        write!(f, "{kind} stream {number} ({codec}{language})")
    }
}
