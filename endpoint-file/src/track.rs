//! One stream of a file, which can be read again and again.

use std::time::Duration;

use tympan_engine::Kind;

use crate::Fault;
use crate::audio::Audio;
use crate::container::MediaFile;
use crate::interleave::Samples;
use crate::sample::Sample;
use crate::video::Video;

/// A looped stream of up to this many bytes is kept in memory. Opening a file costs FFmpeg a few
/// decoded frames, which for a very short loop would be most of the work.
const MAX_KEPT: usize = 2 << 20;

pub(crate) struct Track {
    file: MediaFile,
    kind: Kind,
    origin: Origin,
    /// All samples so far, while they are few and will be needed again.
    kept: Option<Vec<Sample>>,
    kept_bytes: usize,
    /// The length of the whole file.
    pub(crate) duration: Option<Duration>,
    /// Whether the file's clock may jump ahead, as that of a broadcast does.
    pub(crate) may_jump: bool,
}

enum Origin {
    Video(Box<Video>),
    Audio(Box<Audio>),
    Kept { next: usize },
}

impl Track {
    /// `None` if the file has no stream of this kind.
    pub(crate) fn open(file: &MediaFile, kind: Kind, looped: bool) -> Result<Option<Self>, Fault> {
        let Some(demuxer) = file.demux(kind)? else { return Ok(None) };
        let (duration, may_jump) = (demuxer.duration(), demuxer.format_is(&["mpegts", "mpeg"]));
        let origin = match kind {
            Kind::Video => Video::new(demuxer)?.map(Box::new).map(Origin::Video),
            _ => Audio::new(demuxer)?.map(Box::new).map(Origin::Audio),
        };
        let (file, kept) = (file.clone(), looped.then(Vec::new));
        Ok(origin.map(|origin| Self {
            file,
            kind,
            origin,
            kept,
            kept_bytes: 0,
            duration,
            may_jump,
        }))
    }

    fn keep(&mut self, sample: &Sample) {
        let Some(kept) = &mut self.kept else { return };
        kept.push(sample.clone());
        self.kept_bytes += size_of::<Sample>() + sample.data.len();
        if self.kept_bytes > MAX_KEPT {
            self.kept = None;
        }
    }
}

impl Samples for Track {
    fn next(&mut self) -> Result<Option<Sample>, Fault> {
        let sample = match &mut self.origin {
            Origin::Video(video) => video.next()?,
            Origin::Audio(audio) => audio.next()?,
            Origin::Kept { next } => {
                *next += 1;
                return Ok(self.kept.as_ref().and_then(|kept| kept.get(*next - 1).cloned()));
            }
        };
        Ok(sample.inspect(|sample| self.keep(sample)))
    }

    /// Opens the stream anew, because seeking does not reach the very start in every format.
    fn rewind(&mut self) -> Result<(), Fault> {
        match self.kept {
            Some(_) => self.origin = Origin::Kept { next: 0 },
            None => *self = Self::open(&self.file, self.kind, false)?.ok_or(Fault::NoMedia)?,
        }
        Ok(())
    }
}
