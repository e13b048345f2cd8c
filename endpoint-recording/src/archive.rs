//! A folder of recordings, and its upkeep.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::error::{failed_to, unblock};
use crate::folder::{self, REPORT, UPLOADING};
use crate::report::{State, is_plain_step};
use crate::{Error, Recorder, Recording};
#[cfg(feature = "s3")]
use crate::{
    S3,
    upload::{self, Destination},
};

const DEEPEST: usize = 4;
const UPKEEP_INTERVAL: Duration = Duration::from_secs(60);

/// Recordings below one folder, by names such as `standup/monday`.
///
/// ```no_run
/// # use std::time::Duration;
/// # use tympan_endpoint_recording::Archive;
/// # async fn record(engine: tympan_engine::Engine) -> Result<(), tympan_engine::EndpointError> {
/// let archive = Archive::new("recordings").max_age(Duration::from_secs(30 * 86_400));
/// tokio::spawn(archive.clone().keep_tidy());
/// engine.add_endpoint("recorder", archive.recorder("standup/monday")?)?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Archive {
    root: PathBuf,
    max_age: Option<Duration>,
    max_bytes: Option<u64>,
    min_free_bytes: Option<u64>,
    #[cfg(feature = "s3")]
    bucket: Option<(S3, bool)>,
}

impl Archive {
    /// The recordings below `root`, which are kept for ever unless a limit is set.
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self {
            root: root.into(),
            max_age: None,
            max_bytes: None,
            min_free_bytes: None,
            #[cfg(feature = "s3")]
            bucket: None,
        }
    }

    /// Deletes a finished recording this long after its end.
    #[must_use]
    pub fn max_age(self, age: Duration) -> Self {
        Self { max_age: Some(age), ..self }
    }

    /// Deletes the oldest finished recordings while all together are larger than this.
    #[must_use]
    pub fn max_bytes(self, bytes: u64) -> Self {
        Self { max_bytes: Some(bytes), ..self }
    }

    /// Deletes the oldest finished recordings while their disk has less than this free. Unix only.
    #[must_use]
    pub fn min_free_bytes(self, bytes: u64) -> Self {
        Self { min_free_bytes: Some(bytes), ..self }
    }

    /// Uploads each recording to `bucket` as it is made, and keeps it here too.
    #[cfg(feature = "s3")]
    #[must_use]
    pub fn copy_to(self, bucket: S3) -> Self {
        Self { bucket: Some((bucket, true)), ..self }
    }

    /// Uploads each recording to `bucket` as it is made, and deletes it here once that is confirmed.
    #[cfg(feature = "s3")]
    #[must_use]
    pub fn move_to(self, bucket: S3) -> Self {
        Self { bucket: Some((bucket, false)), ..self }
    }

    /// An endpoint that makes the recording `name`.
    pub fn recorder(&self, name: &str) -> Result<Recorder, Error> {
        let recorder = Recorder::to_directory(self.folder_of(name)?);
        #[cfg(feature = "s3")]
        let recorder = recorder.uploading_to(self.destination_of(name));
        Ok(recorder)
    }

    /// Opens the recording `name`.
    pub async fn open(&self, name: &str) -> Result<Recording, Error> {
        Recording::open(self.folder_of(name)?).await
    }

    /// All recordings with their names, oldest first. One that cannot be read is logged.
    pub async fn list(&self) -> Result<Vec<(String, Recording)>, Error> {
        let archive = self.clone();
        unblock(move || archive.read_all()).await
    }

    /// Deletes a recording that is neither being written nor uploaded. A bucket keeps its copy.
    pub async fn delete(&self, name: &str) -> Result<(), Error> {
        let recording = self.open(name).await?;
        unblock(move || {
            let folder = recording.folder();
            if recording.report().state == State::Recording || folder::is_locked(folder, UPLOADING)
            {
                return Err(Error::Busy(folder.to_owned()));
            }
            recording.remove()
        })
        .await
    }

    /// Repairs crashed recordings, resumes the uploads that nobody sees to, and applies the limits.
    /// Gives the names of the recordings that it deleted.
    pub async fn tidy(&self) -> Result<Vec<String>, Error> {
        let archive = self.clone();
        unblock(move || {
            let recordings = archive.read_all()?;
            for (name, recording) in &recordings {
                if let Err(error) = recording.repair() {
                    tracing::warn!(name, "{error}");
                }
                #[cfg(feature = "s3")]
                if recording.awaits_upload()
                    && recording.report().state != State::Recording
                    && let Some(destination) = archive.destination_of(name)
                {
                    upload::spawn(recording.folder().to_owned(), destination);
                }
            }
            Ok(archive.apply_limits(recordings))
        })
        .await
    }

    /// Does what [`tidy`](Self::tidy) does, now and each minute, until it is dropped.
    pub async fn keep_tidy(self) {
        loop {
            if let Err(error) = self.tidy().await {
                tracing::warn!("{error}");
            }
            tokio::time::sleep(UPKEEP_INTERVAL).await;
        }
    }

    fn folder_of(&self, name: &str) -> Result<PathBuf, Error> {
        let valid = name.split('/').count() <= DEEPEST && name.split('/').all(is_plain_step);
        valid.then(|| self.root.join(name)).ok_or_else(|| Error::InvalidName(name.into()))
    }

    #[cfg(feature = "s3")]
    fn destination_of(&self, name: &str) -> Option<Destination> {
        self.bucket.as_ref().map(|(bucket, keep_local)| Destination::new(bucket, name, *keep_local))
    }

    fn read_all(&self) -> Result<Vec<(String, Recording)>, Error> {
        let mut recordings = Vec::new();
        let mut names = subfolders(&self.root).map_err(failed_to("read", &self.root))?;
        while let Some(name) = names.pop() {
            let Ok(folder) = self.folder_of(&name) else { continue };
            let below = subfolders(&folder).unwrap_or_default();
            names.extend(below.into_iter().map(|step| format!("{name}/{step}")));
            match folder.join(REPORT).exists().then(|| Recording::read(folder)) {
                Some(Ok(recording)) => recordings.push((name, recording)),
                None | Some(Err(Error::NotFound(_))) => {}
                Some(Err(error)) => tracing::warn!("{error}"),
            }
        }
        recordings.sort_by_cached_key(|(name, it)| (it.report().started, name.clone()));
        Ok(recordings)
    }

    fn apply_limits(&self, mut recordings: Vec<(String, Recording)>) -> Vec<String> {
        let size = |it: &Recording| it.report().files().map(|file| file.bytes).sum::<u64>();
        let end = |it: &Recording| it.report().started + it.report().duration;
        let total: u64 = recordings.iter().map(|(_, recording)| size(recording)).sum();
        let over = self.max_bytes.map_or(0, |most| total.saturating_sub(most));
        let short =
            self.min_free_bytes.and_then(|least| least.checked_sub(free_bytes(&self.root)?));
        let mut excess = over.max(short.unwrap_or(0));

        recordings.retain(|(_, it)| it.report().state == State::Finished && !it.awaits_upload());
        recordings.sort_by_key(|(_, recording)| end(recording));
        let mut deleted = Vec::new();
        for (name, recording) in recordings {
            let age = SystemTime::now().duration_since(end(&recording)).unwrap_or_default();
            if excess == 0 && self.max_age.is_none_or(|most| age <= most) {
                break;
            }
            if let Err(error) = recording.remove() {
                tracing::warn!("{error}");
                continue;
            }
            tracing::info!(name, "deleted a recording, to keep within the limits");
            excess = excess.saturating_sub(size(&recording));
            deleted.push(name);
        }
        deleted
    }
}

/// The names of the folders in `folder`, without links.
fn subfolders(folder: &Path) -> std::io::Result<Vec<String>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if folder::is_absent(&error) => return Ok(Vec::new()),
        entries => entries?.flatten(),
    };
    let folders = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
    Ok(folders.filter_map(|entry| entry.file_name().into_string().ok()).collect())
}

#[cfg(unix)]
fn free_bytes(folder: &Path) -> Option<u64> {
    rustix::fs::statvfs(folder).ok().map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}

#[cfg(not(unix))]
fn free_bytes(_: &Path) -> Option<u64> {
    None
}
