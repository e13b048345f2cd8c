//! Finding the recordings of an archive without reading every report each time. All of it blocks.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use std::{fs, io};

use super::Archive;
use crate::error::failed_to;
use crate::folder::{self, REPORT};
use crate::report::{MediaFile, State};
use crate::{Error, Recording, Retention};

/// File times are coarse, so a folder that has just changed could change again unnoticed.
const SETTLING: Duration = Duration::from_secs(1);

/// As much of a recording as it takes to know whether its report is worth reading.
#[derive(Debug)]
pub(super) struct Summary {
    pub(super) uid: String,
    pub(super) span: Range<SystemTime>,
    /// Where the oldest and the newest of its files end; `None` if it has none.
    pub(super) file_ends: Option<(SystemTime, SystemTime)>,
    pub(super) bytes: u64,
    pub(super) retention: Option<Retention>,
    pub(super) is_live: bool,
    pub(super) awaits_upload: bool,
}

impl Summary {
    pub(super) fn of(recording: &Recording) -> Self {
        let report = recording.report();
        let start = report.tracks.iter().map(|track| track.offset).fold(report.offset, Ord::min);
        let ends = || report.files().map(MediaFile::end).map(|end| report.date_of(end));
        Self {
            uid: report.uid.clone(),
            span: report.date_of(start)..ends().fold(report.started + report.duration, Ord::max),
            file_ends: ends().min().zip(ends().max()),
            bytes: report.files().map(|file| file.bytes).sum(),
            retention: report.retention.clone(),
            is_live: report.state == State::Recording,
            awaits_upload: recording.awaits_upload(),
        }
    }
}

pub(super) struct Found {
    pub(super) name: String,
    pub(super) summary: Arc<Summary>,
    /// Kept from the scan if it is under way or has just crashed, as few are.
    pub(super) recording: Option<Recording>,
}

impl Found {
    /// `None` if it has gone, or has become unreadable, since the scan.
    pub(super) fn take_recording(&mut self, archive: &Archive) -> Result<Option<Recording>, Error> {
        match self.recording.take() {
            None => read(&archive.root.join(&self.name)),
            some => Ok(some),
        }
    }
}

/// What each folder held, by its name.
pub(super) type Catalogue = BTreeMap<String, Arc<Listing>>;

#[derive(Debug)]
pub(super) struct Listing {
    /// When the folder and its report were last changed.
    stamp: [Option<SystemTime>; 2],
    subfolders: Vec<String>,
    summary: Option<Arc<Summary>>,
}

impl Archive {
    /// The recordings below a folder, or all.
    pub(super) fn scan(&self, below: Option<&str>) -> Result<Vec<Found>, Error> {
        let top = below.map_or(Ok(self.root.clone()), |name| self.folder_of(name))?;
        let steps = subfolders(&top).map_err(failed_to("read", &top))?.into_iter();
        let prefix = below.map(|name| format!("{name}/")).unwrap_or_default();
        let mut names: Vec<_> = steps.map(|step| format!("{prefix}{step}")).collect();
        let (mut all, mut seen) = (Vec::new(), HashSet::new());
        while let Some(name) = names.pop() {
            let Ok(folder) = self.folder_of(&name) else { continue };
            let (listing, recording) = self.look_at(&name, &folder)?;
            names.extend(listing.subfolders.iter().map(|step| format!("{name}/{step}")));
            seen.extend(below.is_none().then(|| name.clone()));
            all.extend(listing.summary.clone().map(|summary| Found { name, summary, recording }));
        }
        if below.is_none() {
            self.ledger.catalogue.lock().retain(|name, _| seen.contains(name));
        }
        Ok(all)
    }

    fn look_at(
        &self,
        name: &str,
        folder: &Path,
    ) -> Result<(Arc<Listing>, Option<Recording>), Error> {
        let stamp = [folder, &folder.join(REPORT)].map(|it| it.metadata().ok()?.modified().ok());
        if let Some(known) = self.ledger.catalogue.lock().get(name).filter(|it| it.stamp == stamp) {
            return Ok((known.clone(), None));
        }
        let recording = if stamp[1].is_some() { read(folder)? } else { None };
        let summary = recording.as_ref().map(|it| Arc::new(Summary::of(it)));
        let subfolders = subfolders(folder).or_else(|error| match is_passing(&error) {
            true => Err(failed_to("read", folder)(error)),
            false => Ok(Vec::new()),
        })?;
        let listing = Arc::new(Listing { stamp, subfolders, summary });
        let recording = recording.filter(|it| !it.is_at_rest());
        let is_recent = |time: &SystemTime| time.elapsed().is_ok_and(|age| age < SETTLING);
        if recording.is_none() && !stamp.iter().flatten().any(is_recent) {
            self.ledger.catalogue.lock().insert(name.into(), listing.clone());
        }
        Ok((listing, recording))
    }
}

/// A recording that cannot be read is logged, and keeps no other from being found.
fn read(folder: &Path) -> Result<Option<Recording>, Error> {
    match Recording::read(folder.to_owned()) {
        Ok(recording) => return Ok(Some(recording)),
        Err(Error::NotFound(_)) => {}
        Err(Error::Io { action, path, source }) if is_passing(&source) => {
            return Err(Error::Io { action, path, source });
        }
        Err(error) => tracing::warn!("{error}"),
    }
    Ok(None)
}

/// Whether the process is short of descriptors, which says nothing of the file.
fn is_passing(error: &io::Error) -> bool {
    const ENFILE: i32 = 23;
    const EMFILE: i32 = 24;
    cfg!(unix) && matches!(error.raw_os_error(), Some(ENFILE | EMFILE))
}

/// The names of the folders in `folder`, without links.
fn subfolders(folder: &Path) -> io::Result<Vec<String>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if folder::is_absent(&error) => return Ok(Vec::new()),
        entries => entries?.flatten(),
    };
    let folders = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
    Ok(folders.filter_map(|entry| entry.file_name().into_string().ok()).collect())
}
