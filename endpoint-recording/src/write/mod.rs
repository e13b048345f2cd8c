//! The side of a recorder that waits for the disk.

mod cutter;
mod file;
mod track;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use tympan_engine::{Clock, RoomTime, TrackId};

use self::file::OpenFile;
use self::track::TrackLog;
use crate::feed::{Change, Input};
use crate::folder::{self, Claim};
use crate::report::{Report, State};
use crate::{Error, Notice};

/// A longer hole in a track ends its file.
const LONGEST_HOLE: Duration = Duration::from_secs(30 * 60);
/// Shorter than a live room's batches are apart, so it spares only rooms that outrun real time.
const SYNC_INTERVAL: Duration = Duration::from_millis(100);
/// How old the report's sizes, durations and losses may get. All else is saved as it changes.
const REPORT_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) struct Writer {
    claim: Claim,
    /// All but the tracks.
    report: Report,
    clock: Clock,
    tracks: BTreeMap<TrackId, TrackLog>,
    tracks_begun: u64,
    saved_milestones: usize,
    /// When the report was saved; `None` if it has to be saved at once.
    saved: Option<Instant>,
    synced: Instant,
}

impl Writer {
    pub(crate) fn new(mut claim: Claim, mut report: Report, clock: Clock, start: RoomTime) -> Self {
        claim.keep();
        (report.offset, report.started) = (start, clock.wall_time_of(start));
        let (tracks, synced) = (BTreeMap::new(), Instant::now());
        Self {
            claim,
            report,
            clock,
            tracks,
            tracks_begun: 0,
            saved_milestones: 0,
            saved: None,
            synced,
        }
    }

    /// Puts a batch on the disk.
    pub(crate) fn write(&mut self, batch: Vec<Input>, now: RoomTime) -> Result<Vec<Notice>, Error> {
        let mut notices = Vec::new();
        for input in batch {
            notices.extend(self.take(input)?);
        }
        self.open_files().try_for_each(OpenFile::flush)?;

        let milestones = self.tracks.values().map(TrackLog::milestones).sum();
        let saves = milestones != self.saved_milestones
            || self.saved.is_none_or(|saved| saved.elapsed() >= REPORT_INTERVAL);
        // The report never tells of bytes that could still be lost.
        if saves || self.synced.elapsed() >= SYNC_INTERVAL {
            self.synced = Instant::now();
            self.open_files().try_for_each(OpenFile::sync)?;
        }
        if saves {
            folder::save_report(self.claim.folder(), &self.report_at(now))?;
            (self.saved, self.saved_milestones) = (Some(Instant::now()), milestones);
        }
        Ok(notices)
    }

    /// Closes every file that can be closed, and saves the last report.
    pub(crate) fn finish(mut self, now: RoomTime, failure: Option<Error>) -> Result<Report, Error> {
        let ends = self.tracks.values_mut().map(|track| track.end(now).err());
        let failure = ends.fold(failure, Option::or);
        let mut report = self.report_at(now);
        report.state = if failure.is_some() { State::Failed } else { State::Finished };
        // Reports travel, so they do not say where on this machine they were.
        report.error = failure.as_ref().map(|failure| match failure {
            Error::Io { action, source, .. } => format!("cannot {action}: {source}"),
            other => other.to_string(),
        });
        let saved = self.claim.close(&report);
        failure.map_or(saved.map(|()| report), Err)
    }

    fn take(&mut self, input: Input) -> Result<Option<Notice>, Error> {
        let (id, change) = match input {
            Input::Began(track) => {
                self.tracks_begun += 1;
                self.tracks.insert(track.id(), TrackLog::new(self.tracks_begun, &track));
                return Ok(None);
            }
            Input::Track(id, change) => (id, change),
        };
        let Some(track) = self.tracks.get_mut(&id) else { return Ok(None) };
        match change {
            Change::Frame(frame) => return track.push(&frame, self.claim.folder()),
            Change::Format(format) => track.format = format,
            Change::Muted(heard) => track.mute(heard),
            Change::Resumed(heard) => track.resumed = heard,
            Change::Metadata { own, origin } => {
                (track.metadata, track.origin_metadata, self.saved) = (own, origin, None);
            }
            Change::Ended(time) => {
                track.end(time)?;
                if track.milestones() == 0 {
                    self.tracks.remove(&id);
                }
            }
        }
        Ok(None)
    }

    fn open_files(&mut self) -> impl Iterator<Item = &mut OpenFile> {
        self.tracks.values_mut().filter_map(|track| track.file.as_mut())
    }

    fn report_at(&self, now: RoomTime) -> Report {
        let mut report = self.report.clone();
        report.tracks.extend(self.tracks.values().filter_map(|it| it.entry(&self.clock, now)));
        report.duration = now.since(report.offset);
        report.add_up();
        report
    }
}
