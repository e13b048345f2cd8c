//! An audio track: copied for as long as that works, and else encoded as AAC.

use std::io::{self, Read};
use std::sync::Arc;
use std::time::Duration;

use tympan_engine::{Codec, Format, RoomTime};
use tympan_media::{AacConverter, UnbrokenAudio};
use tympan_rtp::Frame;

use super::spool::{Scratch, Spool, TOO_FAR_APART, describe, unfit};

const AAC_RATE: u32 = 48_000;
const AAC_BITRATE: u32 = 160_000;
/// As for pictures, whose 32 bits of duration hold no more.
const LONGEST_HOLE: Duration = Duration::from_secs(13 * 3_600);

#[derive(Debug, Default)]
pub(super) struct AudioTrack {
    pub(super) always_aac: bool,
    /// The format of the latest frame.
    input: Option<Arc<Format>>,
    converter: Option<AacConverter>,
    run: Option<Run>,
    /// Frames that could not be decoded, or that an earlier run found malformed.
    damaged: u64,
}

/// Frames of one format, end to end from time zero or before.
#[derive(Debug)]
struct Run {
    spool: Spool,
    audio: UnbrokenAudio,
}

impl AudioTrack {
    pub(super) fn push(
        &mut self,
        format: &Arc<Format>,
        frame: &Frame,
        scratch: &Scratch,
    ) -> io::Result<()> {
        if self.input.replace(format.clone()).as_ref() != Some(format) {
            if self.converter.is_none() && !self.copies(format) {
                self.begin_converting(scratch)?;
            }
            self.converter.iter_mut().try_for_each(|it| it.set_format(format)).map_err(unfit)?;
        }
        match self.converter {
            Some(_) => self.convert(scratch, |it| it.push(&frame.data, frame.room_time)),
            None => Run::append(&mut self.run, format, frame, scratch),
        }
    }

    pub(super) fn finish(mut self, scratch: &Scratch) -> io::Result<Option<Spool>> {
        self.convert(scratch, AacConverter::finish)?;
        Ok(self.run.map(|run| run.spool))
    }

    /// How many frames have been left out because they were damaged.
    pub(super) fn damaged(&self) -> u64 {
        self.damaged + self.run.as_ref().map_or(0, |run| run.audio.malformed())
    }

    fn copies(&self, format: &Format) -> bool {
        let fits = |trak| self.run.as_ref().is_none_or(|run| run.spool.trak == trak);
        (format.codec == Codec::Aac || !self.always_aac)
            && UnbrokenAudio::new(format).fills_holes()
            && describe(format).is_ok_and(fits)
    }

    /// A track has one format, so what has been copied until now is converted too.
    fn begin_converting(&mut self, scratch: &Scratch) -> io::Result<()> {
        self.converter = Some(AacConverter::open(AAC_RATE, 2, AAC_BITRATE).map_err(unfit)?);
        let Some(Run { mut spool, audio }) = self.run.take() else { return Ok(()) };
        self.damaged += audio.malformed();
        self.convert(scratch, |it| it.set_format(&spool.format))?;
        let (mut bytes, mut data) = (spool.read()?, Vec::new());
        for (ticks, sample) in spool.timed() {
            data.resize(sample.size as usize, 0);
            bytes.read_exact(&mut data)?;
            self.convert(scratch, |it| {
                it.push(&data, spool.origin.add_ticks(ticks, spool.rate()))
            })?;
        }
        Ok(())
    }

    /// Takes one step with the converter, if there is one, and keeps what it makes.
    fn convert(
        &mut self,
        scratch: &Scratch,
        step: impl FnOnce(&mut AacConverter) -> Result<(), tympan_media::Error>,
    ) -> io::Result<()> {
        let Some(converter) = &mut self.converter else { return Ok(()) };
        match step(converter) {
            Ok(()) => {}
            Err(tympan_media::Error::Frame(_)) => self.damaged += 1,
            Err(error) => return Err(unfit(error)),
        }
        let format = Arc::new(converter.format().clone());
        while let Some(made) = converter.pop() {
            let frame = Frame::new(made.data().clone(), 0, made.time());
            Run::append(&mut self.run, &format, &frame, scratch)?;
        }
        Ok(())
    }
}

impl Run {
    fn append(
        run: &mut Option<Self>,
        format: &Arc<Format>,
        frame: &Frame,
        scratch: &Scratch,
    ) -> io::Result<()> {
        let Self { spool, audio } = match run {
            Some(run) => run,
            // Not every player honours a late start, so silence leads up to it.
            none => none.insert(Self {
                spool: Spool::new(format, frame.room_time.min(RoomTime::ZERO), scratch)?,
                audio: UnbrokenAudio::new(format),
            }),
        };
        let (due, is_first) = (frame.room_time.since(spool.origin), spool.samples.is_empty());
        if due > audio.position() + LONGEST_HOLE {
            return Err(unfit(TOO_FAR_APART));
        }
        for (data, place) in audio.fit(frame, due) {
            let ticks = |time| (RoomTime::ZERO + time).ticks_since(RoomTime::ZERO, spool.rate());
            spool.push(&data, (ticks(place.end) - ticks(place.start)) as u32, 0, true)?;
            // Silence comes in whole frames, and the first sound is to lie exactly at its time.
            if is_first && data == frame.data {
                spool.origin = frame.room_time - place.start;
            }
        }
        Ok(())
    }
}
