//! One stream of a file, which can be read again and again.

use std::time::Duration;

use ffmpeg_next::format::context::Input;
use tympan_engine::Kind;

use crate::Fault;
use crate::audio::Audio;
use crate::container::{Demuxer, MediaFile, streams};
use crate::interleave::Samples;
use crate::sample::Sample;
use crate::video::Video;

/// A looped stream of up to this many bytes is kept in memory. Opening a file costs FFmpeg a few
/// decoded frames, which for a very short loop would be most of the work.
const MAX_KEPT: usize = 2 << 20;

pub(crate) struct Track {
    file: MediaFile,
    kind: Kind,
    /// Its place among the file's streams.
    index: usize,
    origin: Origin,
    /// The sample that showed that the stream can be played.
    first: Option<Sample>,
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
    /// The best stream of this kind that has frames, or the one of this `number`. `left_out` is told
    /// of all others, and of why they are not played.
    pub(crate) fn choose(
        file: &MediaFile,
        probe: Input,
        (kind, number): (Kind, Option<usize>),
        looped: bool,
        left_out: &mut Vec<(Kind, String)>,
    ) -> Result<Option<Self>, Fault> {
        let (listed, mut input) = (streams::list(&probe, kind), Some(probe));
        if let Some(number) = number.filter(|number| listed.iter().all(|it| it.number != *number)) {
            return Err(Fault::NoSuchAudio(number));
        }
        let (mut chosen, mut fault) = (None, None);
        for stream in listed {
            let why = if chosen.is_some() || number.is_some_and(|number| number != stream.number) {
                format!("only one {kind} stream is played")
            } else {
                let mut demuxer = Demuxer::new(
                    file,
                    input.take().map_or_else(|| file.probe(), Ok)?,
                    stream.index,
                );
                match demuxer.has_packets(1)?.then(|| Self::open(file, demuxer, kind, looped)) {
                    None => "it has no frames".into(),
                    // A still picture is cover art.
                    Some(Ok(track)) => {
                        chosen = track;
                        continue;
                    }
                    Some(Err(failure)) => fault.insert(failure).to_string(),
                }
            };
            left_out.push((kind, format!("{stream} is left out: {why}")));
        }
        fault.filter(|_| chosen.is_none()).map_or(Ok(chosen), Err)
    }

    /// `None` if the stream has nothing to play.
    fn open(
        file: &MediaFile,
        demuxer: Demuxer,
        kind: Kind,
        looped: bool,
    ) -> Result<Option<Self>, Fault> {
        let (duration, may_jump) = (demuxer.duration(), demuxer.format_is(&["mpegts", "mpeg"]));
        let index = demuxer.stream().index();
        let origin = match kind {
            Kind::Video => Video::new(demuxer)?.map(Box::new).map(Origin::Video),
            _ => Audio::new(demuxer)?.map(Box::new).map(Origin::Audio),
        };
        let Some(origin) = origin else { return Ok(None) };
        let (file, kept) = (file.clone(), looped.then(Vec::new));
        let mut track = Self {
            file,
            kind,
            index,
            origin,
            first: None,
            kept,
            kept_bytes: 0,
            duration,
            may_jump,
        };
        track.first = track.next()?;
        Ok(Some(track))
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
        if self.first.is_some() {
            return Ok(self.first.take());
        }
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
            None => {
                let demuxer = Demuxer::new(&self.file, self.file.probe()?, self.index);
                *self = Self::open(&self.file, demuxer, self.kind, false)?.ok_or(Fault::NoMedia)?;
            }
        }
        Ok(())
    }
}
