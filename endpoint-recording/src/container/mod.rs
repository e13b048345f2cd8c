//! The file formats. Each is a header and then fragments, and plays if it is cut anywhere.

mod mp4;
mod seek;
mod wav;
mod webm;
mod webvtt;

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read, Seek, SeekFrom, Take};
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{Codec, Format};

/// How long a picture is taken to last where nothing tells.
pub(crate) const USUAL_INTERVAL: Duration = Duration::from_nanos(33_333_333);

/// A frame, with times that count from the start of its file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Sample {
    pub(crate) data: Bytes,
    pub(crate) decoded: Duration,
    pub(crate) shown: Duration,
    pub(crate) keyframe: bool,
}

/// Samples that are written together. Each lasts until the next, and the last until `end`.
#[derive(Debug)]
pub(crate) struct Fragment {
    pub(crate) samples: Vec<Sample>,
    pub(crate) end: Duration,
}

impl Fragment {
    pub(crate) fn shown_until(&self) -> Duration {
        let Some(last) = self.samples.last() else { return self.end };
        let latest = self.samples.iter().map(|sample| sample.shown).max().unwrap_or(last.shown);
        latest + self.end.saturating_sub(last.decoded)
    }
}

/// How a fragment begins.
#[derive(Clone, Copy)]
pub(crate) struct Head {
    position: u64,
    /// When its first sample is decoded.
    pub(crate) time: Duration,
    /// Whether that is a keyframe. Every keyframe of a video begins a fragment.
    pub(crate) keyframe: bool,
}

/// Makes the bytes of one file.
pub(crate) trait Muxer: Send {
    fn extension(&self) -> &'static str;

    /// The header, which has the same length with and without the totals of a finished file.
    fn header(&self, totals: Option<Totals>) -> Bytes;

    fn fragment(&mut self, fragment: &Fragment) -> io::Result<Bytes>;
}

#[derive(Clone, Copy)]
pub(crate) struct Totals {
    pub(crate) bytes: u64,
    pub(crate) duration: Duration,
}

/// The muxer for a format, or why there is none.
pub(crate) fn muxer(format: &Format) -> Result<Box<dyn Muxer>, String> {
    Ok(match format.codec {
        Codec::Vp8 => Box::new(webm::Webm(format.clone())),
        Codec::Pcm => Box::new(wav::Wav::new(format)?),
        Codec::Text => Box::new(webvtt::WebVtt),
        _ => Box::new(mp4::fragmenter(format)?),
    })
}

/// What is left of a file. Nothing that it claims makes a reader allocate more than that.
type Source = Take<BufReader<File>>;

/// About the head of a fragment, so that passing over one reads no more. Payloads go past it.
const BUFFER: usize = 512;

/// Reads the fragments of a file that one of our muxers made.
pub(crate) struct Demuxer {
    source: Source,
    /// Where the header ends.
    start: u64,
    length: u64,
    layout: Layout,
}

enum Layout {
    Mp4 { timescale: u32 },
    Webm,
    Wav(wav::Wav),
}

impl Demuxer {
    /// Reads the header, and will read no further than `limit`.
    pub(crate) fn open(path: &Path, format: &Format, limit: u64) -> io::Result<Self> {
        let file = File::open(path)?;
        let length = file.metadata()?.len().min(limit);
        let mut source = BufReader::with_capacity(BUFFER, file).take(length);
        let layout = match path.extension().and_then(|extension| extension.to_str()) {
            Some("mp4") => Layout::Mp4 { timescale: mp4::read_timescale(&mut source)? },
            Some("webm") => webm::read_header(&mut source).map(|()| Layout::Webm)?,
            Some("wav") => Layout::Wav(wav::Wav::read(&mut source, format)?),
            _ => return Err(ErrorKind::Unsupported.into()),
        };
        Ok(Self { start: length - source.limit(), source, length, layout })
    }

    pub(crate) fn position(&self) -> u64 {
        self.length - self.source.limit()
    }

    /// Goes on at `position`, where a fragment ends, if the file is that long.
    pub(crate) fn skip_to(&mut self, position: u64) -> io::Result<bool> {
        let within = (self.start..=self.length).contains(&position);
        if within {
            self.source.get_mut().seek(SeekFrom::Start(position))?;
            self.source.set_limit(self.length - position);
        }
        Ok(within)
    }

    /// The next fragment; `None` at the end.
    pub(crate) fn next(&mut self) -> io::Result<Option<Fragment>> {
        if self.source.limit() == 0 {
            return Ok(None);
        }
        let position = self.position();
        let fragment = match &self.layout {
            Layout::Mp4 { timescale } => mp4::read_fragment(&mut self.source, *timescale),
            Layout::Webm => webm::read_cluster(&mut self.source),
            Layout::Wav(wav) => wav.read_samples(&mut self.source, position),
        };
        fragment.map(Some)
    }
}

/// Whether this error tells of a cut or of damage, and not of the disk.
pub(crate) fn is_damage(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::InvalidData)
}

fn damaged() -> io::Error {
    io::Error::new(ErrorKind::InvalidData, "it is damaged")
}

pub(crate) fn cut_short() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "it is cut short")
}

fn read_bytes(source: &mut Source, count: u64) -> io::Result<Bytes> {
    let count = usize::try_from(count).ok().filter(|_| count <= source.limit());
    let mut bytes = vec![0; count.ok_or_else(cut_short)?];
    source.read_exact(&mut bytes)?;
    Ok(bytes.into())
}

fn pass_over(source: &mut Source, count: u64) -> io::Result<()> {
    let left = source.limit().checked_sub(count).ok_or_else(cut_short)?;
    source.get_mut().seek_relative(count.try_into().map_err(|_| damaged())?)?;
    source.set_limit(left);
    Ok(())
}

/// How long `ticks` of a clock of this rate last.
pub(crate) fn duration_of(ticks: u64, rate: u32) -> Duration {
    let nanos = u128::from(ticks) * 1_000_000_000 / u128::from(rate.max(1));
    Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX))
}
