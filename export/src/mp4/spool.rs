//! The samples of one track, kept until the file is put together.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Cursor, ErrorKind, Read, Seek, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use mp4_atom::{Decode, Ftyp, Moov, Trak};
use tympan_cmaf::Fragmenter;
use tympan_engine::{Format, Kind, RoomTime};
use tympan_rtp::Frame;

const BUFFER: usize = 256 << 10;
/// How long a picture is taken to last where nothing tells: 1/30 s.
const USUAL_TICKS: u32 = 3_000;
pub(super) const TOO_FAR_APART: &str = "two of its frames are over 13 hours apart";

/// Its times are in the ticks of its track.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub(super) size: u32,
    pub(super) duration: u32,
    /// From its decoding until it is shown.
    pub(super) delay: u32,
    pub(super) keyframe: bool,
}

#[derive(Debug)]
pub(super) struct Spool {
    /// The track's boxes, without its tables.
    pub(super) trak: Trak,
    pub(super) format: Arc<Format>,
    /// When the first sample is decoded.
    pub(super) origin: RoomTime,
    pub(super) samples: Vec<Sample>,
    data: Data,
}

/// Where samples wait.
#[derive(Clone, Debug)]
pub(crate) enum Scratch {
    /// In files without names, which not even a crash leaves behind.
    Folder(PathBuf),
    Memory,
}

#[derive(Debug)]
enum Data {
    File(BufWriter<File>),
    Memory(Vec<u8>),
}

pub(super) fn unfit(reason: impl ToString) -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, reason.to_string())
}

/// The boxes that describe a track of this format.
pub(super) fn describe(format: &Format) -> io::Result<Trak> {
    let format = match format.kind() {
        Kind::Text => tympan_cmaf::Format::timed_text(),
        _ => format.try_into().map_err(unfit)?,
    };
    let header = Fragmenter::new(format).header();
    let mut boxes = &header[..];
    let moov = Ftyp::decode(&mut boxes).and_then(|_| Moov::decode(&mut boxes)).map_err(unfit)?;
    moov.trak.into_iter().next().ok_or_else(|| unfit("its header has no track"))
}

impl Spool {
    pub(super) fn new(
        format: &Arc<Format>,
        origin: RoomTime,
        scratch: &Scratch,
    ) -> io::Result<Self> {
        let trak = describe(format)?;
        let data = match scratch {
            Scratch::Folder(folder) => {
                Data::File(BufWriter::with_capacity(BUFFER, tempfile::tempfile_in(folder)?))
            }
            Scratch::Memory => Data::Memory(Vec::new()),
        };
        Ok(Self { trak, format: format.clone(), origin, samples: Vec::new(), data })
    }

    /// Its ticks in a second.
    pub(super) fn rate(&self) -> u32 {
        self.trak.mdia.mdhd.timescale
    }

    pub(super) fn push(
        &mut self,
        data: &[u8],
        duration: u32,
        delay: u32,
        keyframe: bool,
    ) -> io::Result<()> {
        let size = u32::try_from(data.len()).map_err(unfit)?;
        self.samples.push(Sample { size, duration, delay, keyframe });
        match &mut self.data {
            Data::File(file) => file.write_all(data),
            Data::Memory(bytes) => bytes.write_all(data),
        }
    }

    /// Each sample with the tick at which it is decoded.
    pub(super) fn timed(&self) -> impl Iterator<Item = (i64, &Sample)> {
        self.samples.iter().scan(0, |next, sample| {
            Some((std::mem::replace(next, *next + i64::from(sample.duration)), sample))
        })
    }

    /// How long after time zero the next sample is shown, if some are shown before.
    pub(super) fn first_after_lead_in(&self) -> Option<Duration> {
        let ticks = self.timed().map(|(ticks, sample)| ticks + i64::from(sample.delay));
        let shown = ticks.map(|ticks| self.origin.add_ticks(ticks, self.rate()));
        let (before, after): (Vec<_>, Vec<_>) = shown.partition(|time| *time < RoomTime::ZERO);
        after.into_iter().min().filter(|_| !before.is_empty()).map(|it| it.since(RoomTime::ZERO))
    }

    /// The bytes of all samples, end to end. Nothing may be pushed after this.
    pub(super) fn read(&mut self) -> io::Result<Box<dyn Read>> {
        Ok(match &mut self.data {
            Data::File(file) => {
                file.rewind()?;
                Box::new(BufReader::with_capacity(BUFFER, file.get_ref().try_clone()?))
            }
            Data::Memory(bytes) => Box::new(Cursor::new(std::mem::take(bytes))),
        })
    }
}

/// A video track. Parameter sets stay in its keyframes, so they may change on the way.
#[derive(Debug, Default)]
pub(super) struct VideoTrack {
    spool: Option<Spool>,
    /// The tick at which the newest picture is decoded.
    newest: i64,
}

impl VideoTrack {
    pub(super) fn push(
        &mut self,
        format: &Arc<Format>,
        frame: &Frame,
        scratch: &Scratch,
    ) -> io::Result<()> {
        let spool = match &mut self.spool {
            Some(spool) => spool,
            none => none.insert(Spool::new(format, frame.room_decode_time, scratch)?),
        };
        if (format.codec, format.rotation) != (spool.format.codec, spool.format.rotation) {
            return Err(unfit("its video changes codec or rotation on the way"));
        }
        let (origin, rate) = (spool.origin, spool.rate());
        let span = |ticks: i64| u32::try_from(ticks).map_err(|_| unfit(TOO_FAR_APART));
        let mut duration = USUAL_TICKS;
        if let Some(last) = spool.samples.last_mut() {
            let decoded = frame.room_decode_time.ticks_since(origin, rate).max(self.newest + 1);
            last.duration = span(decoded - std::mem::replace(&mut self.newest, decoded))?;
            // The last picture of all lasts as long as the one before it, unless that was a pause.
            duration = if last.duration <= rate { last.duration } else { USUAL_TICKS };
        }
        let delay = span((frame.room_time.ticks_since(origin, rate) - self.newest).max(0))?;
        spool.push(&frame.data, duration, delay, frame.keyframe)
    }

    pub(super) fn finish(self) -> Option<Spool> {
        self.spool
    }
}
