//! One media file that is being written.

use std::fs::File;
use std::io::{self, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tympan_engine::{Codec, Format, RoomTime};
use tympan_rtp::Frame;

use super::cutter::{Cutter, Sink};
use crate::Error;
use crate::container::{self, Fragment, Muxer, Totals};
use crate::error::failed_to;
use crate::report::MediaFile;

/// WAV counts its bytes in 32 bits.
const LARGEST_WAV: u64 = 4_000_000_000;
/// An upload has at most 10,000 parts of 5 MiB.
const LARGEST_FILE: u64 = 50_000_000_000;

pub(super) struct OpenFile {
    format: Arc<Format>,
    cutter: Cutter,
    output: Output,
}

struct Output {
    muxer: Box<dyn Muxer>,
    folder: PathBuf,
    stem: String,
    entry: MediaFile,
    /// Made with the first fragment, so that no file is empty.
    file: Option<File>,
    unsynced: bool,
    /// Nothing may follow a fragment that was not written.
    broken: bool,
}

impl OpenFile {
    /// A file that begins at `origin`, or why `format` cannot be stored.
    pub(super) fn new(
        folder: &Path,
        stem: String,
        format: Arc<Format>,
        origin: RoomTime,
    ) -> Result<Self, String> {
        let (muxer, entry) = (container::muxer(&format)?, MediaFile::new(&format, origin));
        let folder = folder.to_owned();
        let output =
            Output { muxer, folder, stem, entry, file: None, unsynced: false, broken: false };
        Ok(Self { cutter: Cutter::new(&format, origin), format, output })
    }

    /// What to report of it, once it has media.
    pub(super) fn entry(&self) -> Option<&MediaFile> {
        Some(&self.output.entry).filter(|entry| entry.bytes > 0)
    }

    pub(super) fn reached(&self) -> RoomTime {
        self.cutter.reached()
    }

    /// Where it begins in the room.
    pub(super) fn origin(&self) -> RoomTime {
        self.output.entry.offset
    }

    /// Where what has been written ends.
    pub(super) fn written_until(&self) -> RoomTime {
        self.output.entry.end()
    }

    /// Whether the file can go on with this frame, at which another file could begin.
    pub(super) fn takes(&self, format: &Format, frame: &Frame) -> bool {
        let coding = |it: &Format| (it.codec, it.profile, it.look(), it.clock_rate, it.channels);
        // Their keyframes carry the parameter sets, which some encoders number anew each time.
        let in_band = matches!(format.codec, Codec::H264 | Codec::H265);
        let largest = if format.codec == Codec::Pcm { LARGEST_WAV } else { LARGEST_FILE };
        coding(format) == coding(&self.format)
            && (in_band || format.config == self.format.config)
            && self.output.entry.bytes < largest
            && self.cutter.is_near(frame)
    }

    pub(super) fn push(&mut self, frame: &Frame) -> Result<(), Error> {
        self.cut(|cutter, sink| cutter.push(frame, sink))
    }

    pub(super) fn flush(&mut self) -> Result<(), Error> {
        self.cut(Cutter::flush)
    }

    pub(super) fn sync(&mut self) -> Result<(), Error> {
        let unsynced = std::mem::take(&mut self.output.unsynced);
        let synced = self.output.file.as_ref().filter(|_| unsynced).map_or(Ok(()), File::sync_data);
        synced.map_err(failed_to("write", &self.output.path()))
    }

    /// Writes the rest if it can, and in any case gives the header its totals.
    pub(super) fn close(&mut self) -> Result<(), Error> {
        let finished = self.cut(Cutter::finish);
        finished.and(self.output.seal().map_err(failed_to("write", &self.output.path())))
    }

    fn cut(&mut self, step: impl FnOnce(&mut Cutter, Sink) -> io::Result<()>) -> Result<(), Error> {
        if self.output.broken {
            return Ok(());
        }
        step(&mut self.cutter, &mut |fragment| self.output.append(&fragment)).map_err(|error| {
            self.output.broken = true;
            failed_to("write", &self.output.path())(error)
        })
    }
}

impl Output {
    fn path(&self) -> PathBuf {
        self.folder.join(&self.entry.name)
    }

    /// Makes the file, under the first name that is free.
    fn create(&mut self) -> io::Result<File> {
        let extension = self.muxer.extension();
        self.entry.name = format!("{}.{extension}", self.stem);
        for number in 2_u64.. {
            match File::create_new(self.path()) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                created => return created,
            }
            self.entry.name = format!("{}-{number}.{extension}", self.stem);
        }
        Err(ErrorKind::AlreadyExists.into())
    }

    fn append(&mut self, fragment: &Fragment) -> io::Result<()> {
        let mut data = self.muxer.fragment(fragment)?;
        if self.file.is_none() {
            self.file = Some(self.create()?);
            data = [self.muxer.header(None), data].concat().into();
        }
        self.file.iter_mut().try_for_each(|file| file.write_all(&data))?;
        self.entry.bytes += data.len() as u64;
        self.entry.duration = self.entry.duration.max(fragment.shown_until());
        self.unsynced = true;
        Ok(())
    }

    fn seal(&mut self) -> io::Result<()> {
        let Some(mut file) = self.file.take() else { return Ok(()) };
        let MediaFile { bytes, duration, .. } = self.entry;
        if bytes == 0 {
            return std::fs::remove_file(self.path());
        }
        // Whatever fails from here on, nothing more is written to it.
        self.entry.complete = true;
        // A write that failed may have left part of a fragment.
        file.set_len(bytes)?;
        let header = self.muxer.header(Some(Totals { bytes, duration }));
        if header != self.muxer.header(None) {
            file.rewind()?;
            file.write_all(&header)?;
        }
        file.sync_data()
    }
}
