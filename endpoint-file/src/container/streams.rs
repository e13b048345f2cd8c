//! The streams that a file lists.

use std::{fmt, mem};

use ffmpeg_next::format::context::Input;
use ffmpeg_next::format::stream::Disposition;
use ffmpeg_next::media;
use parking_lot::Mutex;
use tympan_engine::Kind;

use super::ffi;

#[derive(Clone, Debug)]
pub(crate) struct Listed {
    /// Its place among all of the file's streams, and among those of its kind.
    pub(crate) index: usize,
    pub(crate) number: usize,
    kind: Kind,
    pub(crate) codec: ffmpeg_next::codec::Id,
    pub(crate) language: Option<String>,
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
        Listed { index: stream.index(), number, kind, codec: stream.parameters().id(), language }
    });
    listed.collect()
}

/// Streams that began after the tracks were chosen. FLV, MPEG-PS and MPEG-TS need not list theirs
/// at the start.
#[derive(Default)]
pub(crate) struct LateStreams {
    /// Each with whether it has been taken.
    found: Mutex<Vec<(Listed, bool)>>,
}

impl LateStreams {
    /// Notes the stream at `index`, which each of the file's demuxers comes upon.
    pub(super) fn note(&self, input: &Input, index: usize) {
        let mut found = self.found.lock();
        if found.iter().all(|(known, _)| known.index != index) {
            let all = [Kind::Video, Kind::Audio].into_iter().flat_map(|kind| list(input, kind));
            found.extend(all.filter(|it| it.index == index).map(|it| (it, false)));
        }
    }

    /// Those that have been noted since the last call.
    pub(crate) fn take(&self) -> Vec<Listed> {
        let mut found = self.found.lock();
        let new =
            found.iter_mut().filter_map(|(it, taken)| (!mem::replace(taken, true)).then_some(it));
        new.map(|it| it.clone()).collect()
    }

    pub(crate) fn has_video(&self) -> bool {
        self.found.lock().iter().any(|(it, _)| it.kind == Kind::Video)
    }
}

impl fmt::Display for Listed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self { kind, number, .. }, codec) = (self, self.codec.name());
        let language =
            self.language.as_ref().map(|it| format!(", {}", it.escape_debug())).unwrap_or_default();
        write!(f, "{kind} stream {number} ({codec}{language})")
    }
}
