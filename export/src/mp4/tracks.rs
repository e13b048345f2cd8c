//! The tracks of an ordinary MP4, from their frames to the file.

use std::io::{self, BufWriter};
use std::sync::Arc;

use tympan_engine::{Format, Kind, RoomTime};
use tympan_media::unblock;
use tympan_rtp::{Cue, Frame};

use super::audio::AudioTrack;
use super::spool::{Scratch, Spool, VideoTrack};
use super::target::{Draft, Target};
use super::{assemble, index};
use crate::{Error, subtitles};

/// Frames of one track, each with its format.
pub(crate) type Batch = Vec<(Arc<Format>, Frame)>;

/// All that is not `async` here blocks.
#[derive(Debug)]
pub(crate) struct Tracks {
    pictures: VideoTrack,
    audio: AudioTrack,
    pub(crate) cues: Vec<Cue>,
    scratch: Scratch,
    /// Whether it has been cut out of a longer stream.
    pub(crate) is_cut: bool,
}

impl Tracks {
    /// `always_aac` encodes Opus as AAC too, which more players know.
    pub(crate) fn new(scratch: Scratch, always_aac: bool) -> Self {
        let mut audio = AudioTrack::default();
        audio.always_aac = always_aac;
        Self { pictures: VideoTrack::default(), audio, cues: Vec::new(), scratch, is_cut: false }
    }

    pub(crate) fn push(&mut self, batch: &Batch) -> io::Result<()> {
        batch.iter().try_for_each(|(format, frame)| match format.kind() {
            Kind::Video => self.pictures.push(format, frame, &self.scratch),
            _ => self.audio.push(format, frame, &self.scratch),
        })
    }

    /// How many frames of audio have been left out because they were damaged.
    pub(crate) fn damaged(&self) -> u64 {
        self.audio.damaged()
    }

    /// Writes the file under a hidden name. The copying stops when this is dropped.
    pub(crate) async fn draft(self, target: Target) -> Result<Draft, Error> {
        let wanted = Arc::new(());
        let still_wanted = Arc::downgrade(&wanted);
        unblock(move || {
            let mut spools = self.finish(|error| target.failed(error))?;
            target.draft(|file| {
                let file = BufWriter::with_capacity(1 << 20, file);
                assemble::write(&mut spools, file, || still_wanted.strong_count() > 0)
            })
        })
        .await
    }

    pub(crate) fn into_bytes(self) -> Result<Vec<u8>, Error> {
        let (mut spools, mut bytes) = (self.finish(Error::failed)?, Vec::new());
        assemble::write(&mut spools, &mut bytes, || true).map_err(Error::failed)?;
        Ok(bytes)
    }

    fn finish(self, failed: impl Fn(io::Error) -> Error) -> Result<Vec<Spool>, Error> {
        let audio = self.audio.finish(&self.scratch).map_err(&failed)?;
        let text = (!self.cues.is_empty()).then(|| spool_of(self.cues));
        let pictures = self.pictures.finish();
        // FFmpeg moves the first picture of an edit to its start, so the edit starts at one.
        let late = pictures.iter().filter(|_| self.is_cut).find_map(Spool::first_after_lead_in);
        let mut spools: Vec<_> =
            pictures.into_iter().chain(audio).chain(text.transpose().map_err(failed)?).collect();
        spools.iter_mut().for_each(|spool| spool.origin = spool.origin - late.unwrap_or_default());
        spools.retain(|spool| index::span(spool).is_some());
        if spools.is_empty() { Err(Error::Empty) } else { Ok(spools) }
    }
}

fn spool_of(cues: Vec<Cue>) -> io::Result<Spool> {
    let mut spool = Spool::new(&Arc::new(Format::text()), RoomTime::ZERO, &Scratch::Memory)?;
    for (span, data) in subtitles::samples(cues) {
        spool.push(&data, (span.end - span.start) as u32, 0, true)?;
    }
    Ok(spool)
}
