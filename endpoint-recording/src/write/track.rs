//! One track that is being recorded: its files, and how it goes on when one cannot be written.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tympan_engine::{Clock, Format, Kind, RoomTime, Track};
use tympan_rtp::Frame;

use super::file::OpenFile;
use super::holes::Holes;
use super::{LONGEST_HOLE, Pieces};
use crate::report::{Loss, MediaFile, RecordedTrack};
use crate::{Error, Notice};

/// Media that ends this shortly before a mute is heard of ran right up to it.
const MUTE_DELAY: Duration = Duration::from_secs(1);
/// Media from this long before an unmute is heard of was left over in the sender's encoder, as
/// happens in Chromium, and does not end the mute.
const UNMUTE_DELAY: Duration = Duration::from_millis(250);
/// How long to wait after a file that took nothing at all.
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// A track that has sent nothing for this long has nothing that the disk could refuse.
const QUIET: Duration = Duration::from_secs(5);
/// Audio this near to the end of the last piece goes on from exactly there.
const SEAM: Duration = Duration::from_millis(26);

pub(super) struct TrackLog {
    /// What its files' names begin with.
    stem: String,
    pub(super) kind: Kind,
    /// Its origin and its stream.
    pub(super) source: Arc<(String, String)>,
    pub(super) origin_metadata: Value,
    pub(super) metadata: Value,
    pub(super) format: Arc<Format>,
    /// Where the first file of text begins, so that it plays in step with the audio that came with it.
    text_origin: Option<RoomTime>,
    file: Option<OpenFile>,
    closed: Vec<MediaFile>,
    /// Retention takes files off the list, and their names are not used again.
    files_closed: usize,
    bytes_closed: u64,
    holes: Holes,
    /// Where its latest frame ends, written or not.
    reached: Option<RoomTime>,
    /// When a live room last told of the end of a pause.
    pub(super) resumed: Option<RoomTime>,
    /// Whether its sender has broken off since its latest frame.
    pub(super) was_interrupted: bool,
    /// From when on the other track of its stream wants it cut.
    cut_at: Option<RoomTime>,
    /// Why it is not being written, until it is again.
    pub(super) fault: Option<Error>,
    retry_at: Option<RoomTime>,
    refused: bool,
    pub(super) has_ended: bool,
}

impl TrackLog {
    pub(super) fn new(number: u64, track: &Track, began: RoomTime) -> Self {
        Self {
            stem: format!("{number:03}-{}", track.kind()),
            kind: track.kind(),
            source: Arc::new((track.origin().to_string(), track.stream().into())),
            origin_metadata: Value::Null,
            metadata: Value::Null,
            format: track.format(),
            text_origin: (track.kind() == Kind::Text).then_some(began),
            file: None,
            closed: Vec::new(),
            files_closed: 0,
            bytes_closed: 0,
            holes: Holes::default(),
            reached: None,
            resumed: None,
            was_interrupted: false,
            cut_at: None,
            fault: None,
            retry_at: None,
            refused: false,
            has_ended: false,
        }
    }

    pub(super) fn is_open(&self) -> bool {
        self.file.is_some()
    }

    pub(super) fn cut_from(&mut self, time: RoomTime) {
        let origin = self.file.as_ref().map(OpenFile::origin);
        self.cut_at = self.cut_at.filter(|pending| Some(*pending) > origin).or(Some(time));
    }

    /// Whether a new piece is to begin with this frame.
    pub(super) fn ends_piece(&self, frame: &Frame, pieces: Pieces) -> bool {
        let time = frame.room_decode_time;
        let is_due = |file: &OpenFile| {
            pieces.ends(file, time)
                || self.cut_at.is_some_and(|at| file.origin() < at && at <= time)
        };
        frame.keyframe && self.file.as_ref().is_some_and(is_due)
    }

    /// Writes a frame. The first of a stretch that no file can hold gives a notice.
    pub(super) fn push(
        &mut self,
        frame: &Frame,
        ends_piece: bool,
        folder: &Path,
    ) -> Option<Notice> {
        let (time, mut notice) = (frame.room_decode_time, None);
        self.note_holes_before(frame);
        let goes_on = self.file.as_ref().is_some_and(|it| it.takes(&self.format, frame));
        if frame.keyframe && (ends_piece || !goes_on) {
            let is_seam = |end: &RoomTime| {
                goes_on && self.kind == Kind::Audio && (*end - SEAM..*end + SEAM).contains(&time)
            };
            let began =
                self.text_origin.take().filter(|it| *it <= time && time <= *it + LONGEST_HOLE);
            let origin = self.reached.filter(is_seam).or(began).unwrap_or(time);
            self.close_file();
            if self.retry_at.is_none_or(|retry| retry <= time) {
                notice = self.open_file(origin, folder);
            }
        }
        self.attempt(|file| file.push(frame));
        self.reached = Some(self.file.as_ref().map_or(time, OpenFile::reached));
        notice
    }

    fn note_holes_before(&mut self, frame: &Frame) {
        let (time, was_interrupted) =
            (frame.room_decode_time, std::mem::take(&mut self.was_interrupted));
        // What is dropped during a mute is no loss, and what is not written is one already.
        let counts = self.holes.muted_since.or(self.holes.unwritten_since).is_none();
        if let Some(reached) = self.reached.filter(|_| counts)
            && (frame.after_loss || was_interrupted && time.since(reached) >= Loss::OUTAGE)
        {
            self.holes.note_loss(reached, time, false);
        }
        if self.resumed.is_none_or(|heard| heard.since(frame.room_time) <= UNMUTE_DELAY) {
            self.holes.unmute(time);
        }
    }

    fn open_file(&mut self, origin: RoomTime, folder: &Path) -> Option<Notice> {
        let stem = match self.files_closed {
            0 => self.stem.clone(),
            before => format!("{}-{}", self.stem, before + 1),
        };
        let opened = OpenFile::new(folder, stem, self.format.clone(), origin);
        let refused_before = std::mem::replace(&mut self.refused, opened.is_err());
        let reason = opened.map(|file| self.file = Some(file)).err().filter(|_| !refused_before)?;
        let reason = format!("{} of {:?}: {reason}", self.kind, self.source.0);
        Some(Notice::LeftOut { reason })
    }

    /// Takes a step with the open file. If that fails, the file ends at its last whole fragment.
    pub(super) fn attempt(&mut self, step: impl FnOnce(&mut OpenFile) -> Result<(), Error>) {
        let Some(file) = &mut self.file else { return };
        let outcome = step(file);
        if file.entry().is_some() && self.fault.take().is_some() {
            self.holes.resume_writing(file.origin());
        }
        if let Err(error) = outcome {
            self.holes.unwritten_since.get_or_insert(file.written_until());
            self.retry_at = file.entry().is_none().then(|| file.reached() + RETRY_AFTER);
            self.fault = Some(error);
            _ = file.close();
            self.shelve_file();
        }
    }

    /// Writes what waits, and lets go of a file that is unlikely to get more.
    pub(super) fn flush(&mut self, now: RoomTime) {
        self.attempt(OpenFile::flush);
        let Some(reached) = self.reached else { return };
        if now.since(reached) > LONGEST_HOLE {
            self.close_file();
        }
        if now.since(reached) > QUIET && self.file.is_none() && self.fault.take().is_some() {
            self.holes.resume_writing(reached);
        }
    }

    /// `heard` is when a live room told of the mute.
    pub(super) fn mute(&mut self, heard: Option<RoomTime>) {
        if let Some(reached) = self.reached {
            let later = heard.filter(|heard| heard.since(reached) > MUTE_DELAY);
            self.holes.muted_since.get_or_insert(later.unwrap_or(reached));
        }
    }

    fn close_file(&mut self) {
        self.attempt(OpenFile::close);
        self.shelve_file();
    }

    fn shelve_file(&mut self) {
        if let Some(entry) = self.file.take().as_ref().and_then(OpenFile::entry) {
            (self.files_closed, self.bytes_closed) =
                (self.files_closed + 1, self.bytes_closed + entry.bytes);
            self.closed.push(entry.clone());
        }
    }

    pub(super) fn end(&mut self, now: RoomTime) {
        if !std::mem::replace(&mut self.has_ended, true) {
            self.close_file();
            self.holes.close(now);
        }
    }

    /// Takes files that have been deleted off its list.
    pub(super) fn forget(&mut self, names: &BTreeSet<String>) {
        if let Some(last) = self.closed.extract_if(.., |file| names.contains(&file.name)).last() {
            let first = self.files().next().map_or(last.end(), |file| file.offset);
            self.holes.forget_until(first);
        }
    }

    pub(super) fn files(&self) -> impl Iterator<Item = &MediaFile> {
        self.closed.iter().chain(self.open_entry())
    }

    fn open_entry(&self) -> Option<&MediaFile> {
        self.file.as_ref()?.entry()
    }

    pub(super) fn files_closed(&self) -> usize {
        self.files_closed
    }

    /// All that it has ever written.
    pub(super) fn bytes_written(&self) -> u64 {
        self.bytes_closed + self.open_entry().map_or(0, |entry| entry.bytes)
    }

    /// Rises whenever a file or a mute begins or ends.
    pub(super) fn milestones(&self) -> usize {
        let files = 2 * self.files_closed + usize::from(self.open_entry().is_some());
        files + 2 * self.holes.mutes.len() + usize::from(self.holes.muted_since.is_some())
    }

    /// What to report of it, while it has media.
    pub(super) fn entry(&self, clock: &Clock, now: RoomTime) -> Option<RecordedTrack> {
        let (first, mut holes) = (self.files().next()?, self.holes.clone());
        holes.close(now);
        Some(RecordedTrack {
            kind: self.kind.to_string(),
            codec: first.codec.clone(),
            origin: self.source.0.clone(),
            origin_metadata: self.origin_metadata.clone(),
            stream: self.source.1.clone(),
            metadata: self.metadata.clone(),
            started: clock.wall_time_of(first.offset),
            offset: first.offset,
            duration: Duration::ZERO,
            files: self.files().cloned().collect(),
            mutes: holes.mutes,
            losses: holes.losses,
        })
    }
}
