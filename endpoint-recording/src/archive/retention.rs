//! Deleting the oldest media until the limits hold. All of it blocks.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tympan_engine::wall_time;

use super::catalogue::{Found, Summary};
use super::{Archive, Cause};
use crate::write::Writer;
use crate::{Error, Retention, folder};

/// Files that end this near each other are one piece: a video and its audio.
const SAME_PIECE: Duration = Duration::from_millis(500);
/// A track that ends this near to the newest media is part of it.
const NEWEST: Duration = Duration::from_secs(10);
/// Pieces that have moved to a bucket stay this long, so that a meeting is whole until its end.
const MOVED_AFTER: Duration = Duration::from_secs(3_600);

#[derive(Default)]
pub(super) struct Outcome {
    /// The recordings of which nothing is left.
    pub(super) deleted: Vec<String>,
    pub(super) problem: Option<String>,
}

/// What must go.
#[derive(Clone, Copy)]
struct Limits {
    /// Whatever ends before this, and why.
    expiry: Option<(SystemTime, Cause)>,
    /// So many bytes, and why.
    excess: (u64, Cause),
}

/// A file that may be deleted, or with no name, a recording that has none.
struct Candidate {
    name: Option<String>,
    end: SystemTime,
    bytes: u64,
    /// Whether it ends its track.
    is_last: bool,
}

struct Member {
    found: Found,
    writer: Option<Arc<Mutex<Writer>>>,
    /// How much later than its dates its media counts.
    delay: Duration,
}

struct Sweep<'a> {
    archive: &'a Archive,
    /// Taken before any report is, so that a clock that is set meanwhile makes nothing look old.
    now: SystemTime,
    members: Vec<Member>,
    outcome: Outcome,
}

pub(super) fn apply(archive: &Archive, all: Vec<Found>) -> Outcome {
    let now = wall_time();
    let mut members: Vec<_> = all.into_iter().map(|found| Member::new(archive, found)).collect();
    // Media from the future shows that the clock is behind. What is being recorded is still newer.
    let at_rest = members.iter().map(|it| &it.found.summary).filter(|it| !it.is_live);
    let latest = at_rest.map(|it| it.span.end).max().unwrap_or(now);
    for member in members.iter_mut().filter(|it| it.found.summary.is_live && latest > now) {
        member.delay = latest.duration_since(member.found.summary.span.start).unwrap_or_default();
    }
    let mut sweep = Sweep { archive, now, members, outcome: Outcome::default() };
    archive.ledger.usage.lock().written = 0;
    if archive.moves {
        let scope = sweep.scope(|member| member.found.summary.awaits_upload);
        let expiry = now.checked_sub(MOVED_AFTER).map(|time| (time, Cause::Uploaded));
        sweep.free(&scope, Limits { expiry, excess: (0, Cause::Size) });
    }
    for scope in sweep.series() {
        let summaries = scope.iter().map(|&index| &sweep.members[index].found.summary);
        let latest = summaries.max_by_key(|it| (it.is_live, it.span.start));
        if let Some(own) =
            latest.and_then(|summary| summary.retention.clone()).filter(Retention::has_limits)
        {
            sweep.hold(&scope, own.max_age, own.max_bytes, 0);
        }
    }
    let (all, least) = (sweep.scope(|_| true), archive.min_free_bytes);
    let short =
        least.zip(free_bytes(&archive.root)).map(|(least, free)| least.saturating_sub(free));
    sweep.hold(&all, archive.max_age, archive.max_bytes, short.unwrap_or(0));

    let bytes = sweep.bytes(&all);
    let room = least.zip(free_bytes(&archive.root));
    let mut usage = archive.ledger.usage.lock();
    usage.capacity = room.map(|(least, free)| bytes.saturating_add(free).saturating_sub(least));
    usage.bytes = bytes;
    sweep.outcome
}

impl Sweep<'_> {
    fn scope(&self, takes: impl Fn(&Member) -> bool) -> Vec<usize> {
        (0..self.members.len()).filter(|&index| takes(&self.members[index])).collect()
    }

    /// The recordings of each series.
    fn series(&self) -> Vec<Vec<usize>> {
        let mut series = BTreeMap::<_, Vec<_>>::new();
        for (index, Member { found, .. }) in self.members.iter().enumerate() {
            if let Some(own) = &found.summary.retention {
                let folder = found.name.rsplit_once('/').map(|(folder, _)| folder);
                series.entry((folder, &own.series)).or_default().push(index);
            }
        }
        series.into_values().collect()
    }

    fn bytes(&self, scope: &[usize]) -> u64 {
        scope.iter().map(|&index| self.members[index].found.summary.bytes).sum()
    }

    /// `short` is how much more the disk is to have free.
    fn hold(&mut self, scope: &[usize], age: Option<Duration>, bytes: Option<u64>, short: u64) {
        let over = bytes.map_or(0, |most| self.bytes(scope).saturating_sub(most));
        let excess = (over, Cause::Size).max((short, Cause::FreeSpace));
        let expiry = age.and_then(|age| self.now.checked_sub(age)).map(|time| (time, Cause::Age));
        let left = self.free(scope, Limits { expiry, excess });
        // The newest pieces may stand a little over a size limit, and that is no failure.
        let is_met = left <= if short > 0 { 0 } else { bytes.unwrap_or(0) };
        if !is_met {
            let why = "what is left is the newest media, or awaits its upload";
            self.outcome.problem.get_or_insert(format!("{left} more bytes must go, and {why}"));
        }
    }

    /// Gives the part of the excess that is left.
    fn free(&mut self, scope: &[usize], limits: Limits) -> u64 {
        let (chosen, left) = self.choose(scope, limits);
        for (index, (files, cause)) in chosen {
            let member = &mut self.members[index];
            match member.delete(self.archive, &files, cause) {
                Ok(true) => self.outcome.deleted.push(member.found.name.clone()),
                Ok(false) => {}
                Err(error) => {
                    self.outcome.problem =
                        Some(format!("{}: {}", member.found.name, error.brief()));
                }
            }
        }
        left
    }

    /// Goes through the files of all recordings from the oldest on. A report is read only once its
    /// turn has come.
    fn choose(&mut self, scope: &[usize], limits: Limits) -> (Vec<(usize, Choice)>, u64) {
        let members = || scope.iter().map(|&index| (index, &self.members[index]));
        let newest = members().filter_map(|(_, it)| it.file_ends()).map(|(_, newest)| newest).max();
        let oldest = |it: &Member| it.file_ends().map_or(it.found.summary.span.end, |ends| ends.0);
        let mut queue: BinaryHeap<_> =
            members().map(|(index, it)| Reverse((oldest(it), index))).collect();
        let (mut lists, mut chosen) = (BTreeMap::new(), Vec::<(usize, Choice)>::new());
        let (mut excess, mut places) = (limits.excess.0, BTreeMap::new());
        while let Some(Reverse((end, index))) = queue.pop()
            && (excess > 0 || limits.expiry.is_some_and(|(expiry, _)| end < expiry))
        {
            let member = &mut self.members[index];
            let list: &mut Vec<_> =
                lists.entry(index).or_insert_with(|| member.candidates(self.archive));
            let piece_end = list.last().map_or(end, |oldest: &Candidate| oldest.end + SAME_PIECE);
            let is_due = list.last().is_some_and(|oldest| oldest.end <= end);
            while is_due && let Some(file) = list.pop_if(|file| file.end <= piece_end) {
                let cause = match limits.expiry {
                    Some((expiry, cause)) if end < expiry => cause,
                    _ if file.is_last && Some(file.end + NEWEST) >= newest => continue,
                    _ => limits.excess.1,
                };
                excess = excess.saturating_sub(file.bytes);
                let place = *places.entry(index).or_insert_with(|| {
                    chosen.push((index, (BTreeSet::new(), cause)));
                    chosen.len() - 1
                });
                chosen[place].1.0.extend(file.name);
            }
            queue.extend(list.last().map(|next| Reverse((next.end, index))));
        }
        (chosen, excess)
    }
}

/// The files to delete of one recording, and why the first of them must go.
type Choice = (BTreeSet<String>, Cause);

impl Member {
    fn new(archive: &Archive, mut found: Found) -> Self {
        let writer = archive.ledger.writers.lock().get(&found.name).and_then(Weak::upgrade);
        let writer = writer.filter(|_| found.summary.is_live);
        if let Some(writer) = &writer {
            // The report on the disk may be dated by a clock that has since been corrected.
            found.recording = found.recording.map(|it| it.with_report(writer.lock().report()));
            found.recording.iter().for_each(|it| found.summary = Arc::new(Summary::of(it)));
        }
        Self { found, writer, delay: Duration::ZERO }
    }

    fn file_ends(&self) -> Option<(SystemTime, SystemTime)> {
        self.found
            .summary
            .file_ends
            .map(|(oldest, newest)| (oldest + self.delay, newest + self.delay))
    }

    /// What may be deleted of it, the oldest last.
    fn candidates(&mut self, archive: &Archive) -> Vec<Candidate> {
        // One that another process writes is that one's to cut.
        if self.found.summary.is_live && self.writer.is_none() {
            return Vec::new();
        }
        self.found.recording = self.found.take_recording(archive).ok().flatten();
        let Some(recording) = &self.found.recording else { return Vec::new() };
        let (report, is_live) = (recording.report(), self.found.summary.is_live);
        let uploaded =
            recording.awaits_upload().then(|| folder::uploaded_files(recording.folder()));
        let mut candidates = Vec::new();
        for track in &report.tracks {
            let files = track.files.iter().filter(|file| file.complete || !is_live);
            let files =
                files.filter(|it| uploaded.as_ref().is_none_or(|all| all.contains(&it.name)));
            candidates.extend(files.map(|file| Candidate {
                name: Some(file.name.clone()),
                end: report.date_of(file.end()) + self.delay,
                bytes: file.bytes,
                is_last: track.files.last() == Some(file),
            }));
        }
        if report.tracks.is_empty() && !is_live && uploaded.is_none() {
            let end = self.found.summary.span.end;
            candidates.push(Candidate { name: None, end, bytes: 0, is_last: true });
        }
        candidates.sort_by_key(|file| Reverse(file.end));
        candidates
    }

    /// Says whether nothing is left of it.
    fn delete(
        &mut self,
        archive: &Archive,
        names: &BTreeSet<String>,
        cause: Cause,
    ) -> Result<bool, Error> {
        let (Found { name, summary, recording }, ledger) = (&mut self.found, &archive.ledger);
        let Some(mut rest) = recording.take() else { return Ok(false) };
        let files = rest.report().files().filter(|file| names.contains(&file.name));
        let files: Vec<_> = files.cloned().collect();
        let is_whole = files.len() == rest.report().files().count()
            && !(summary.is_live || rest.awaits_upload());
        if is_whole {
            ledger.remove(name, &rest, cause)?;
            *summary = Arc::new(Summary { bytes: 0, file_ends: None, ..Summary::of(&rest) });
            return Ok(true);
        }
        let saved = match self.writer.as_ref().map(|writer| writer.lock()) {
            // Its last report is on the disk by now, and the next upkeep goes by that.
            Some(writer) if writer.has_finished() => return Ok(false),
            Some(mut writer) => {
                writer.remove_files(names)?;
                rest = rest.with_report(writer.report());
                Ok(())
            }
            None => rest.remove_files(names)?,
        };
        ledger.tell_of(name, files.iter(), false, cause);
        (*summary, *recording) = (Arc::new(Summary::of(&rest)), Some(rest));
        saved.map(|()| false)
    }
}

#[cfg(unix)]
fn free_bytes(folder: &Path) -> Option<u64> {
    rustix::fs::statvfs(folder).ok().map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}

#[cfg(not(unix))]
fn free_bytes(_: &Path) -> Option<u64> {
    None
}
