//! One track that is being recorded: its files, mutes and losses.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tympan_engine::{Clock, Format, RoomTime, Track};
use tympan_rtp::Frame;

use super::file::OpenFile;
use crate::report::{Loss, MediaFile, RecordedTrack, Span, kind_name};
use crate::{Error, Notice};

/// Holes this near each other are one entry, so that a bad link does not swell the report.
const SAME_LOSS: Duration = Duration::from_secs(5);
/// Media that ends this shortly before a mute is heard of ran right up to it.
const MUTE_DELAY: Duration = Duration::from_secs(1);
/// Media from this long before an unmute is heard of was left over in the sender's encoder, as
/// happens in Chromium, and does not end the mute.
const UNMUTE_DELAY: Duration = Duration::from_millis(250);

pub(super) struct TrackLog {
    /// What its files' names begin with.
    stem: String,
    kind: &'static str,
    origin: String,
    stream: String,
    pub(super) origin_metadata: Value,
    pub(super) metadata: Value,
    pub(super) format: Arc<Format>,
    pub(super) file: Option<OpenFile>,
    closed: Vec<MediaFile>,
    mutes: Vec<Span>,
    muted_since: Option<RoomTime>,
    /// When a live room last told of the end of a pause.
    pub(super) resumed: Option<RoomTime>,
    losses: Vec<Loss>,
    refused: bool,
}

impl TrackLog {
    pub(super) fn new(number: u64, track: &Track) -> Self {
        let kind = kind_name(track.kind());
        Self {
            stem: format!("{number:03}-{kind}"),
            kind,
            origin: track.origin().to_string(),
            stream: track.stream().into(),
            origin_metadata: Value::Null,
            metadata: Value::Null,
            format: track.format(),
            file: None,
            closed: Vec::new(),
            mutes: Vec::new(),
            muted_since: None,
            resumed: None,
            losses: Vec::new(),
            refused: false,
        }
    }

    /// Writes a frame. The first of a stretch that cannot be stored gives a notice.
    pub(super) fn push(&mut self, frame: &Frame, folder: &Path) -> Result<Option<Notice>, Error> {
        let time = frame.room_decode_time;
        // What is dropped during a mute is no loss.
        let is_loss = frame.after_loss && self.muted_since.is_none();
        if let Some(file) = self.file.as_ref().filter(|_| is_loss) {
            self.note_loss(file.reached(), time);
        }
        if self.resumed.is_none_or(|heard| heard.since(frame.room_time) <= UNMUTE_DELAY) {
            self.unmute(time);
        }
        if frame.keyframe && !self.file.as_ref().is_some_and(|it| it.takes(&self.format, frame)) {
            self.close_file()?;
            let stem = match self.closed.len() {
                0 => self.stem.clone(),
                before => format!("{}-{}", self.stem, before + 1),
            };
            let opened = OpenFile::new(folder, stem, self.format.clone(), time);
            let refused_before = std::mem::replace(&mut self.refused, opened.is_err());
            match opened {
                Ok(file) => self.file = Some(file),
                Err(_) if refused_before => {}
                Err(reason) => {
                    let reason = format!("{} of {:?}: {reason}", self.kind, self.origin);
                    return Ok(Some(Notice::LeftOut { reason }));
                }
            }
        }
        self.file.as_mut().map_or(Ok(()), |file| file.push(frame)).map(|()| None)
    }

    fn note_loss(&mut self, from: RoomTime, until: RoomTime) {
        let missing = until.since(from);
        match self.losses.last_mut() {
            Some(last) if from.since(last.offset + last.duration) < SAME_LOSS => {
                last.duration = last.duration.max(until.since(last.offset));
                last.missing += missing;
            }
            _ => self.losses.push(Loss { offset: from, duration: missing, missing }),
        }
    }

    /// `heard` is when a live room told of the mute.
    pub(super) fn mute(&mut self, heard: Option<RoomTime>) {
        if let Some(reached) = self.file.as_ref().map(OpenFile::reached) {
            let later = heard.filter(|heard| heard.since(reached) > MUTE_DELAY);
            self.muted_since.get_or_insert(later.unwrap_or(reached));
        }
    }

    fn mute_until(&self, time: RoomTime) -> Option<Span> {
        self.muted_since.map(|offset| Span { offset, duration: time.since(offset) })
    }

    fn unmute(&mut self, time: RoomTime) {
        self.mutes.extend(self.mute_until(time));
        self.muted_since = None;
    }

    fn close_file(&mut self) -> Result<(), Error> {
        let Some(mut file) = self.file.take() else { return Ok(()) };
        let closed = file.close();
        self.closed.extend(file.entry().cloned());
        closed
    }

    pub(super) fn end(&mut self, now: RoomTime) -> Result<(), Error> {
        self.unmute(now);
        self.close_file()
    }

    fn files(&self) -> impl Iterator<Item = &MediaFile> {
        self.closed.iter().chain(self.file.as_ref().and_then(OpenFile::entry))
    }

    /// Rises whenever a file or a mute begins or ends.
    pub(super) fn milestones(&self) -> usize {
        let files = self.closed.len() + self.files().count();
        files + 2 * self.mutes.len() + usize::from(self.muted_since.is_some())
    }

    /// What to report of it, once it has media.
    pub(super) fn entry(&self, clock: &Clock, now: RoomTime) -> Option<RecordedTrack> {
        let first = self.files().next()?;
        Some(RecordedTrack {
            kind: self.kind.into(),
            codec: first.codec.clone(),
            origin: self.origin.clone(),
            origin_metadata: self.origin_metadata.clone(),
            stream: self.stream.clone(),
            metadata: self.metadata.clone(),
            started: clock.wall_time_of(first.offset),
            offset: first.offset,
            duration: Duration::ZERO,
            files: self.files().cloned().collect(),
            mutes: self.mutes.iter().copied().chain(self.mute_until(now)).collect(),
            losses: self.losses.clone(),
        })
    }
}
