//! Reading a recording.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::{fmt, io, vec};

use tympan_engine::{Format, RoomTime};
use tympan_media::unblock;
use tympan_rtp::{Cue, Frame};

use crate::Error;
use crate::container::{Demuxer, Sample, cut_short, is_damage};
use crate::error::failed_to;
use crate::folder::{self, UPLOADING, WRITING};
use crate::report::{MediaFile, Report, State};

/// A recording as it stood when it was opened.
#[derive(Clone, Debug)]
pub struct Recording {
    folder: PathBuf,
    report: Report,
    awaits_upload: bool,
    /// Whether the report on disk still claims to be under way, though its writer is dead.
    outdated: bool,
}

impl Recording {
    /// Opens the recording in `folder`, and changes nothing in it.
    ///
    /// If its writer has died, the report is brought up to date with the whole fragments that the
    /// files hold, and has the state [`State::Crashed`].
    pub async fn open(folder: impl Into<PathBuf>) -> Result<Self, Error> {
        let folder = folder.into();
        unblock(|| Self::read(folder)).await
    }

    /// Its folder.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// What it holds.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Whether it is meant for a bucket that has not yet confirmed all of it.
    pub fn awaits_upload(&self) -> bool {
        self.awaits_upload
    }

    /// The frames of one of its files, in decoding order and with their times in the room.
    ///
    /// This and the iterator wait for the disk, so keep them off async threads.
    pub fn frames(&self, file: &MediaFile) -> Result<Frames, Error> {
        self.frames_from(file, file.offset)
    }

    /// The same from the last keyframe that is decoded by `time`. What lies before is not read.
    pub fn frames_from(&self, file: &MediaFile, time: RoomTime) -> Result<Frames, Error> {
        let (path, (demuxer, format)) = (self.folder.join(&file.name), self.open_at(file, time)?);
        let (offset, rate, samples) = (file.offset, format.clock_rate, Vec::new().into_iter());
        Ok(Frames { path, demuxer: Some(demuxer), bytes: file.bytes, offset, rate, samples })
    }

    /// The cues of one of its files of text, with their times in the room. It waits for the disk.
    pub fn cues(&self, file: &MediaFile) -> Result<Vec<Cue>, Error> {
        let path = self.folder.join(&file.name);
        let text = read_text(&path).map_err(failed_to("read", &path))?;
        Ok(Cue::from_webvtt(&text, file.offset).collect())
    }

    /// When the keyframes of a video file are decoded, from the last by the start of `span` until
    /// its end. It reads no pictures, but waits for the disk.
    pub fn keyframes(
        &self,
        file: &MediaFile,
        span: Range<RoomTime>,
    ) -> Result<Vec<RoomTime>, Error> {
        let (path, (mut demuxer, _)) =
            (self.folder.join(&file.name), self.open_at(file, span.start)?);
        let mut times = Vec::new();
        while let Some(head) = demuxer.skim().map_err(failed_to("read", &path))?
            && file.offset + head.time < span.end
        {
            times.extend(head.keyframe.then_some(file.offset + head.time));
        }
        Ok(times)
    }

    fn open_at(&self, file: &MediaFile, time: RoomTime) -> Result<(Demuxer, Format), Error> {
        let path = self.folder.join(&file.name);
        let open = || {
            let format = file.format().ok_or(io::ErrorKind::Unsupported)?;
            let mut demuxer = Demuxer::open(&path, &format, file.bytes)?;
            if time > file.offset {
                demuxer.seek(time.since(file.offset))?;
            }
            Ok((demuxer, format))
        };
        open().map_err(failed_to("read", &path))
    }

    /// Whether nobody writes it, and its report on the disk is true.
    pub(crate) fn is_at_rest(&self) -> bool {
        self.report.state != State::Recording && !self.outdated
    }

    /// With the report that its writer has in memory, which is newer than the one on the disk.
    pub(crate) fn with_report(self, report: Report) -> Self {
        Self { report, outdated: false, ..self }
    }

    /// Counts the fragments that have been written since the report was.
    pub(crate) fn catch_up(&mut self) -> Result<(), Error> {
        let is_live = self.report.state == State::Recording;
        let files = self.report.tracks.iter_mut().flat_map(|track| &mut track.files);
        for file in files.filter(|file| !(is_live && file.complete)) {
            let path = self.folder.join(&file.name);
            measure(&path, file).map_err(failed_to("read", &path))?;
        }
        let empty = self.report.files().filter(|file| file.bytes == 0);
        self.report.forget(&empty.map(|file| file.name.clone()).collect());
        Ok(())
    }

    pub(crate) fn read(folder: PathBuf) -> Result<Self, Error> {
        // A writer locks before its first report and lets go after its last.
        let was_written = folder::is_locked(&folder, WRITING);
        let report = folder::load_report(&folder)?;
        let outdated = report.state == State::Recording
            && !was_written
            && !folder::is_locked(&folder, WRITING);
        let awaits_upload = folder.join(UPLOADING).exists();
        let mut recording = Self { awaits_upload, folder, report, outdated };
        if outdated {
            recording.report.state = State::Crashed;
            recording.catch_up()?;
        }
        Ok(recording)
    }

    /// After a crash, cuts the torn fragment off each file and saves the true report.
    pub(crate) fn repair(&self) -> Result<(), Error> {
        if !self.outdated {
            return Ok(());
        }
        let _lock = folder::lock(&self.folder, WRITING)?;
        for file in self.report.files().filter(|file| !file.complete) {
            let path = self.folder.join(&file.name);
            let cut = File::options().write(true).open(&path).and_then(|it| it.set_len(file.bytes));
            cut.map_err(failed_to("repair", &path))?;
        }
        folder::save_report(&self.folder, &self.report)?;
        _ = std::fs::remove_file(self.folder.join(WRITING));
        Ok(())
    }

    /// Deletes these of its files. Only then may the disk have room for the report, and the inner
    /// result is that of saving it.
    pub(crate) fn remove_files(
        &mut self,
        names: &BTreeSet<String>,
    ) -> Result<Result<(), Error>, Error> {
        folder::remove_files(&self.folder, names.iter().map(String::as_str))?;
        self.report.forget(names);
        Ok(folder::save_report(&self.folder, &self.report))
    }

    pub(crate) fn remove(&self) -> Result<(), Error> {
        folder::remove(&self.folder, self.report.files().map(|file| file.name.as_str()))
    }
}

/// Sets a file's size and duration to those of its whole fragments.
fn measure(path: &Path, file: &mut MediaFile) -> io::Result<()> {
    if file.content_type() == "text/vtt" {
        return measure_text(path, file);
    }
    let Some(format) = file.format() else { return Ok(()) };
    let reported = std::mem::take(&mut file.bytes);
    let mut scan = || {
        let mut demuxer = Demuxer::open(path, &format, u64::MAX)?;
        // What the report knows of had been synced, so only the rest needs reading.
        if demuxer.skip_to(reported)? {
            file.bytes = reported;
        } else {
            (file.duration, file.complete) = Default::default();
        }
        while let Some(fragment) = demuxer.next()? {
            file.bytes = demuxer.position();
            file.duration = file.duration.max(fragment.shown_until());
        }
        Ok(())
    };
    scan().or_else(|error| match is_damage(&error) || folder::is_absent(&error) {
        true => Ok(()),
        false => Err(error),
    })
}

fn measure_text(path: &Path, file: &mut MediaFile) -> io::Result<()> {
    let text = match read_text(path) {
        Err(error) if folder::is_absent(&error) => String::new(),
        text => text?,
    };
    let ends = Cue::from_webvtt(&text, file.offset).map(|cue| cue.end());
    file.duration = ends.max().unwrap_or(file.offset).since(file.offset);
    file.bytes = text.rfind("\n\n").map_or(0, |end| end as u64 + 2);
    Ok(())
}

/// A crash may have cut its last character in two.
fn read_text(path: &Path) -> io::Result<String> {
    /// Far beyond the speech of a piece's hour.
    const LARGEST: u64 = 64 << 20;
    let mut bytes = Vec::new();
    File::open(path)?.take(LARGEST).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// The frames of one file. It ends after an error, which a file that is cut short gives too.
pub struct Frames {
    path: PathBuf,
    demuxer: Option<Demuxer>,
    /// Its size by the report.
    bytes: u64,
    offset: RoomTime,
    rate: u32,
    samples: vec::IntoIter<Sample>,
}

impl Frames {
    fn frame_of(&self, sample: Sample) -> Frame {
        let ticks = |time| (self.offset + time).ticks_since(self.offset, self.rate);
        Frame::new(sample.data, ticks(sample.shown), self.offset + sample.shown)
            .with_decode_time(ticks(sample.decoded), self.rate)
            .with_keyframe(sample.keyframe)
    }
}

impl Iterator for Frames {
    type Item = Result<Frame, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(sample) = self.samples.next() {
                return Some(Ok(self.frame_of(sample)));
            }
            let demuxer = self.demuxer.as_mut()?;
            let next = match demuxer.next() {
                Ok(None) if demuxer.position() < self.bytes => Err(cut_short()),
                next => next,
            };
            match next {
                Ok(fragment) => self.samples = fragment?.samples.into_iter(),
                Err(error) => {
                    self.demuxer = None;
                    return Some(Err(failed_to("read", &self.path)(error)));
                }
            }
        }
    }
}

impl fmt::Debug for Frames {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Frames").field(&self.path).finish()
    }
}
