//! Opening a file so that FFmpeg sees its bytes and nothing else.

mod demuxer;
pub(crate) mod ffi;
pub(crate) mod header;
pub(crate) mod streams;

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};

use ffmpeg_next::format::context::{Input, StreamIo};
use ffmpeg_next::{Dictionary, Error, log};

pub(crate) use self::demuxer::Demuxer;
use self::streams::LateStreams;
use crate::Fault;

/// FFmpeg's names for the formats that are read. Each holds its own media, as playlists and
/// concat lists do not.
const FORMATS: &str = "aac,ac3,aiff,asf,au,avi,caf,eac3,flac,flv,h264,hevc,ivf,loas,matroska,mov,\
                       mp3,mpeg,mpegts,obu,ogg,w64,wav";
/// The score that FFmpeg gives a format for which nothing speaks but the file's extension.
const BY_NAME_ALONE: i32 = 1;

/// An open file. It stays the same file whatever happens to its name.
#[derive(Clone)]
pub(crate) struct MediaFile {
    file: Arc<File>,
    /// The name that FFmpeg is told: only the extension is real, as a hint of the format.
    alias: String,
    has_signature: bool,
    cancelled: Arc<AtomicBool>,
    pub(crate) late_streams: Arc<LateStreams>,
}

impl MediaFile {
    /// Opens `path`. Reading fails from the moment that `cancelled` is set.
    pub(crate) fn open(path: &Path, cancelled: Arc<AtomicBool>) -> Result<Self, Fault> {
        // Asked before opening, because opening a pipe waits for its writer.
        let metadata = path.metadata().map_err(|error| match error.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => Fault::Missing,
            _ => Fault::Unreadable(error),
        })?;
        match metadata.len() {
            _ if metadata.is_dir() => return Err(Fault::Folder),
            _ if !metadata.is_file() => return Err(Fault::Special),
            0 => return Err(Fault::Empty),
            _ => {}
        }
        let mut file = File::open(path).map_err(Fault::Unreadable)?;
        let has_signature = header::inspect(&mut file, metadata.len())?;
        let extension = path.extension().unwrap_or_default().to_string_lossy();
        let alias = format!("file.{}", extension.replace(|c: char| !c.is_ascii_alphanumeric(), ""));
        Ok(Self {
            file: Arc::new(file),
            alias,
            has_signature,
            cancelled,
            late_streams: Arc::default(),
        })
    }

    /// The file from its start, for a [`Demuxer`].
    ///
    /// Each stream has a demuxer of its own, so that nothing piles up in memory however far
    /// apart the file stores them.
    pub(crate) fn probe(&self) -> Result<Input, Fault> {
        let input = self.input().map_err(|error| match error {
            Error::InvalidData | Error::Eof if self.has_signature => {
                Fault::Damaged("its header cannot be read".into())
            }
            _ if self.has_signature => Fault::Damaged(error.to_string()),
            _ => Fault::NotMedia,
        })?;
        if input.probe_score() <= BY_NAME_ALONE {
            return Err(Fault::NotMedia);
        }
        Ok(input)
    }

    fn input(&self) -> Result<Input, Error> {
        static SILENCE: Once = Once::new();
        SILENCE.call_once(|| log::set_level(log::Level::Quiet));

        let mut options = Dictionary::new();
        options.set("format_whitelist", FORMATS);
        // No protocol has this name, so whatever a demuxer tries to open is refused.
        options.set("protocol_whitelist", "none");
        let bytes = StreamIo::from_read_seek(Cursor { file: self.file.clone(), position: 0 })?;
        let cancelled = self.cancelled.clone();
        ffmpeg_next::format::input_from_stream_with_interrupt(
            bytes,
            Some(&self.alias),
            Some(options),
            move || cancelled.load(Ordering::Relaxed),
        )
    }
}

/// A position of its own in a file that other cursors read too.
struct Cursor {
    file: Arc<File>,
    position: u64,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read_at(buffer, self.position)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
            SeekFrom::End(by) => self.file.metadata()?.len().checked_add_signed(by),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
