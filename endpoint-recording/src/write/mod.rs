//! The side of a recorder that waits for the disk.

mod cutter;
mod file;
mod holes;
mod pieces;
mod track;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use tympan_engine::{Clock, Kind, RoomTime, TrackId};
use tympan_rtp::Frame;

use self::file::OpenFile;
pub(crate) use self::pieces::Pieces;
use self::track::TrackLog;
use crate::folder::{self, Claim};
use crate::reader::{Change, Input};
use crate::report::{Report, State};
use crate::{Error, Notice};

/// A longer hole in a track ends its file.
const LONGEST_HOLE: Duration = Duration::from_secs(30 * 60);
/// Shorter than a live room's batches are apart, so it spares only rooms that outrun real time.
const SYNC_INTERVAL: Duration = Duration::from_millis(100);
/// How old the report's sizes, durations and losses may get. All else is saved as it changes.
const REPORT_INTERVAL: Duration = Duration::from_secs(2);
/// The interval grows with the report, which would else outweigh a camera after some weeks.
const REPORT_INTERVAL_PER_FILE: Duration = Duration::from_millis(10);

/// What came of a batch.
#[derive(Default)]
pub(crate) struct Written {
    pub(crate) notices: Vec<Notice>,
    pub(crate) bytes: u64,
    pub(crate) closed_a_file: bool,
    /// Whether the disk works, and a video waits for a keyframe to go on with.
    pub(crate) wants_keyframes: bool,
}

pub(crate) struct Writer {
    folder: PathBuf,
    /// `None` once it has finished.
    claim: Option<Claim>,
    /// All but the tracks.
    report: Report,
    clock: Clock,
    /// The time of the latest batch.
    now: RoomTime,
    tracks: BTreeMap<TrackId, TrackLog>,
    tracks_begun: u64,
    saved_milestones: usize,
    /// When the report is to be saved; `None` for at once.
    next_save: Option<Instant>,
    /// Why the report could not be saved, until it has been.
    fault: Option<Error>,
    synced: Instant,
}

impl Writer {
    pub(crate) fn new(mut claim: Claim, mut report: Report, clock: Clock, start: RoomTime) -> Self {
        claim.keep();
        report.offset = start;
        Self {
            folder: claim.folder().to_owned(),
            claim: Some(claim),
            report,
            clock,
            now: start,
            tracks: BTreeMap::new(),
            tracks_begun: 0,
            saved_milestones: 0,
            next_save: None,
            fault: None,
            synced: Instant::now(),
        }
    }

    /// Puts a batch on the disk, or as much of it as that takes.
    pub(crate) fn write(
        &mut self,
        mut batch: Vec<Input>,
        now: RoomTime,
        pieces: Pieces,
    ) -> Written {
        self.now = now;
        self.tracks.retain(|_, track| !track.has_ended || track.files().next().is_some());
        // What kept a track from being written has been told, and is over with the track.
        self.tracks.values_mut().filter(|track| track.has_ended).for_each(|it| it.fault = None);
        let (files, bytes) = self.totals();
        let pieces = pieces.shared_by(self.tracks.values().filter(|it| it.is_open()).count());
        // Video goes first, since its keyframe says where the audio is cut.
        let is_audio = |id| self.tracks.get(&id).is_some_and(|it| it.kind == Kind::Audio);
        batch.sort_by_cached_key(|input| matches!(input, Input::Track(id, _) if is_audio(*id)));
        let notices = batch.into_iter().filter_map(|input| self.take(input, pieces)).collect();
        self.tracks.values_mut().for_each(|track| track.flush(now));

        let milestones = self.tracks.values().map(TrackLog::milestones).sum();
        let saves = std::mem::replace(&mut self.saved_milestones, milestones) != milestones
            || self.next_save.is_none_or(|due| due <= Instant::now())
            || self.fault().is_some();
        if saves {
            self.save();
        } else if self.synced.elapsed() >= SYNC_INTERVAL {
            self.sync();
        }
        let waits = |track: &TrackLog| track.fault.is_some() && !track.is_open();
        let (files_now, bytes_now) = self.totals();
        Written {
            notices,
            bytes: bytes_now - bytes,
            closed_a_file: files_now > files,
            wants_keyframes: saves && self.fault.is_none() && self.tracks.values().any(waits),
        }
    }

    /// Why something is not being written, if so.
    pub(crate) fn fault(&self) -> Option<&Error> {
        self.tracks.values().find_map(|track| track.fault.as_ref()).or(self.fault.as_ref())
    }

    /// Closes every file that can be closed, and saves the last report.
    pub(crate) fn finish(&mut self, now: RoomTime) -> Result<Report, Error> {
        self.now = now;
        self.tracks.values_mut().for_each(|track| track.end(now));
        let failure = self.tracks.values_mut().find_map(|track| track.fault.take());
        let failure = failure.or(self.fault.take().filter(|_| self.clock.is_offline()));
        let mut report = self.report();
        report.state = if failure.is_some() { State::Failed } else { State::Finished };
        report.error = failure.as_ref().map(Error::brief);
        let saved = self.claim.take().map_or(Ok(()), |claim| claim.close(&report));
        failure.map_or(saved.map(|()| report), Err)
    }

    pub(crate) fn has_finished(&self) -> bool {
        self.claim.is_none()
    }

    /// Deletes files that it has closed.
    pub(crate) fn remove_files(&mut self, names: &BTreeSet<String>) -> Result<(), Error> {
        folder::remove_files(&self.folder, names.iter().map(String::as_str))?;
        self.tracks.values_mut().for_each(|track| track.forget(names));
        self.save();
        Ok(())
    }

    pub(crate) fn report(&self) -> Report {
        let mut report = self.report.clone();
        // Dated anew each time, since the system's clock may have been corrected.
        report.started = self.clock.wall_time_of(report.offset);
        report.tracks.extend(self.tracks.values().filter_map(|it| it.entry(&self.clock, self.now)));
        report.duration = self.now.since(report.offset);
        report.add_up();
        report
    }

    fn sync(&mut self) {
        self.synced = Instant::now();
        self.tracks.values_mut().for_each(|track| track.attempt(OpenFile::sync));
    }

    fn save(&mut self) {
        // The report never tells of bytes that could still be lost.
        self.sync();
        let report = self.report();
        self.fault = folder::save_report(&self.folder, &report).err();
        let interval = REPORT_INTERVAL_PER_FILE.mul_f64(report.files().count() as f64);
        self.next_save = Some(Instant::now() + interval.max(REPORT_INTERVAL));
    }

    /// The files that have been closed, and the bytes that have been written.
    fn totals(&self) -> (usize, u64) {
        let tracks = || self.tracks.values();
        (tracks().map(TrackLog::files_closed).sum(), tracks().map(TrackLog::bytes_written).sum())
    }

    fn take(&mut self, input: Input, pieces: Pieces) -> Option<Notice> {
        let (id, change) = match input {
            Input::Began(track, began) => {
                self.tracks_begun += 1;
                let began = if self.clock.is_offline() { self.report.offset } else { began };
                self.tracks.insert(track.id(), TrackLog::new(self.tracks_begun, &track, began));
                return None;
            }
            Input::Track(id, change) => (id, change),
        };
        let track = self.tracks.get_mut(&id)?;
        match change {
            Change::Frame(frame) => return self.push(id, &frame, pieces),
            Change::Format(format) => track.format = format,
            Change::Muted(heard) => track.mute(heard),
            Change::Resumed(heard) => track.resumed = heard,
            Change::Interrupted => track.was_interrupted = true,
            Change::Metadata { own, origin } => {
                (track.metadata, track.origin_metadata, self.next_save) = (own, origin, None);
            }
            Change::Ended(time) => track.end(time),
        }
        None
    }

    /// A stream is cut as one: its video at a keyframe once either track is due, and its audio
    /// there.
    fn push(&mut self, id: TrackId, frame: &Frame, pieces: Pieces) -> Option<Notice> {
        let track = self.tracks.get(&id)?;
        let mut ends_piece = track.ends_piece(frame, pieces);
        let (kind, source) = (track.kind, &track.source);
        if ends_piece
            && kind != Kind::Text
            && (kind == Kind::Video || !track.ends_piece(frame, pieces.for_audio_with_video()))
        {
            let source = source.clone();
            let others = self.tracks.values_mut().filter(|it| {
                it.is_open() && ![kind, Kind::Text].contains(&it.kind) && it.source == source
            });
            for other in others {
                other.cut_from(frame.room_decode_time);
                ends_piece = kind == Kind::Video;
            }
        }
        self.tracks.get_mut(&id)?.push(frame, ends_piece, &self.folder)
    }
}
