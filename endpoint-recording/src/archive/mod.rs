//! A folder of recordings, and its upkeep.

mod catalogue;
mod ledger;
mod retention;
mod slot;
#[cfg(feature = "s3")]
mod upload;

use std::fs;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::time::{Instant, sleep, timeout};
use tympan_media::unblock;

use self::catalogue::Found;
use self::ledger::Ledger;
pub use self::ledger::{Cause, Deletion, Deletions, Problem, Task};
pub(crate) use self::slot::Slot;
#[cfg(feature = "s3")]
use crate::S3;
use crate::error::failed_to;
use crate::folder::{self, UPLOADING};
use crate::report::{State, is_plain_step};
use crate::{Error, Recording, Timeline};

const DEEPEST: usize = 4;
/// It is done sooner whenever recorders have written enough to matter.
const UPKEEP_INTERVAL: Duration = Duration::from_secs(60);
const SHORTEST_REST: Duration = Duration::from_millis(200);

/// Recordings below one folder, by names such as `standup/monday`.
///
/// Clones know of each other's recorders, so make one for a folder and clone that.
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
    bucket: Option<S3>,
    /// Whether what the bucket has is deleted here.
    moves: bool,
    ledger: Arc<Ledger>,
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
            moves: false,
            ledger: Arc::default(),
        }
    }

    /// Deletes media once it is this old.
    #[must_use]
    pub fn max_age(self, age: Duration) -> Self {
        Self { max_age: Some(age), ..self }
    }

    /// Deletes the oldest media while all together is larger than this.
    #[must_use]
    pub fn max_bytes(self, bytes: u64) -> Self {
        Self { max_bytes: Some(bytes), ..self }
    }

    /// Deletes the oldest media while its disk has less than this free. Unix only.
    #[must_use]
    pub fn min_free_bytes(self, bytes: u64) -> Self {
        Self { min_free_bytes: Some(bytes), ..self }
    }

    /// Uploads each recording to `bucket` as it is made, and keeps it here too.
    #[cfg(feature = "s3")]
    #[must_use]
    pub fn copy_to(self, bucket: S3) -> Self {
        Self { bucket: Some(bucket), moves: false, ..self }
    }

    /// Uploads each recording to `bucket` as it is made, and deletes it here once that is confirmed.
    #[cfg(feature = "s3")]
    #[must_use]
    pub fn move_to(self, bucket: S3) -> Self {
        Self { bucket: Some(bucket), moves: true, ..self }
    }

    /// Opens the recording `name`.
    pub async fn open(&self, name: &str) -> Result<Recording, Error> {
        Recording::open(self.folder_of(name)?).await
    }

    /// All recordings with their names, oldest first. One that cannot be read is logged.
    pub async fn list(&self) -> Result<Vec<(String, Recording)>, Error> {
        self.unblock(|archive| archive.read(None, |_| true)).await
    }

    /// The same for those below one folder, such as `standup`. No others are looked at.
    pub async fn list_below(&self, folder: &str) -> Result<Vec<(String, Recording)>, Error> {
        let folder = folder.to_owned();
        self.unblock(move |archive| archive.read(Some(&folder), |_| true)).await
    }

    /// The name and the `uid` of each recording, with when it began.
    pub async fn index(&self) -> Result<Vec<(String, String, SystemTime)>, Error> {
        let entry = |it: Found| (it.name, it.summary.uid.clone(), it.summary.span.start);
        self.unblock(move |archive| Ok(archive.scan(None)?.into_iter().map(entry).collect())).await
    }

    /// What the recordings below one folder hold of a time range.
    pub async fn timeline(
        &self,
        folder: &str,
        range: Range<SystemTime>,
    ) -> Result<Timeline, Error> {
        let folder = folder.to_owned();
        self.unblock(move |archive| {
            let overlaps = |found: &Found| {
                let span = &found.summary.span;
                span.start < range.end && (found.summary.is_live || range.start < span.end)
            };
            let recordings = archive.read(Some(&folder), overlaps)?.into_iter();
            let recordings = recordings.map(|(_, mut recording)| {
                if recording.report().state == State::Recording {
                    recording.catch_up()?;
                }
                Ok(recording)
            });
            Ok(Timeline::new(recordings.collect::<Result<Vec<_>, Error>>()?).within(range))
        })
        .await
    }

    /// Deletes a recording that is neither being written nor uploaded. A bucket keeps its copy.
    pub async fn delete(&self, name: &str) -> Result<(), Error> {
        let name = name.to_owned();
        self.unblock(move |archive| {
            let _turn = archive.ledger.changing.lock();
            archive.ledger.remove(&name, &archive.at_rest(&name)?, Cause::Request)
        })
        .await
    }

    /// Gives a recording that is neither being written nor uploaded another name.
    pub async fn rename(&self, name: &str, new_name: &str) -> Result<(), Error> {
        let (name, to) = (name.to_owned(), self.folder_of(new_name)?);
        self.unblock(move |archive| {
            let _turn = archive.ledger.changing.lock();
            let recording = archive.at_rest(&name)?;
            if to.exists() {
                return Err(Error::Exists(to));
            }
            let parent = fs::create_dir_all(to.parent().unwrap_or(&to));
            let moved = parent.and_then(|()| fs::rename(recording.folder(), &to));
            moved.map_err(failed_to("rename", recording.folder()))?;
            archive.ledger.set_problem(&name, Task::Uploading, None);
            Ok(())
        })
        .await
    }

    /// What is failing now.
    pub fn problems(&self) -> Vec<Problem> {
        self.ledger.problems()
    }

    /// What is deleted from now on.
    pub fn deletions(&self) -> Deletions {
        self.ledger.deletions()
    }

    /// The size of all media, when it was last tidied.
    pub fn bytes(&self) -> u64 {
        self.ledger.usage.lock().bytes
    }

    /// Repairs crashed recordings, resumes the uploads that nobody sees to, and applies the limits.
    /// Gives the names of the recordings of which nothing is left.
    pub async fn tidy(&self) -> Result<Vec<String>, Error> {
        self.unblock(|archive| archive.tidy_now(true)).await
    }

    /// Does what [`tidy`](Self::tidy) does until it is dropped: now, each minute, and whenever a
    /// piece's worth has been recorded.
    pub async fn keep_tidy(self) {
        let mut next_resumption = Instant::now();
        loop {
            let began = Instant::now();
            let resumes = next_resumption <= began;
            if resumes {
                next_resumption = began + UPKEEP_INTERVAL;
            }
            // A failure is among the problems, and has been logged.
            _ = self.unblock(move |archive| archive.tidy_now(resumes)).await;
            // However large the archive, this takes a fifth of the time at most.
            sleep(SHORTEST_REST.max(4 * began.elapsed())).await;
            _ = timeout(UPKEEP_INTERVAL, self.ledger.due.notified()).await;
        }
    }

    fn tidy_now(&self, resumes_uploads: bool) -> Result<Vec<String>, Error> {
        let _turn = self.ledger.changing.lock();
        let swept = self.scan(None).map(|mut all| {
            for found in all.iter_mut().filter(|it| !it.summary.is_live) {
                if let Some(Err(error)) = found.recording.as_ref().map(Recording::repair) {
                    tracing::warn!(name = found.name, "{error}");
                }
                #[cfg(feature = "s3")]
                if resumes_uploads && found.summary.awaits_upload {
                    Slot::new(self, &found.name, None).upload(self.root.join(&found.name));
                }
            }
            _ = resumes_uploads;
            retention::apply(self, all)
        });
        let problem = swept.as_ref().map_or_else(|it| Some(it.brief()), |it| it.problem.clone());
        if self.ledger.set_problem("", Task::Retention, problem.clone()) {
            match problem {
                Some(problem) => tracing::warn!("retention is failing: {problem}"),
                None => tracing::info!("retention works again"),
            }
        }
        swept.map(|swept| swept.deleted)
    }

    async fn unblock<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        let archive = self.clone();
        unblock(move || work(&archive)).await
    }

    fn at_rest(&self, name: &str) -> Result<Recording, Error> {
        let recording = Recording::read(self.folder_of(name)?)?;
        let folder = recording.folder();
        if recording.report().state == State::Recording || folder::is_locked(folder, UPLOADING) {
            return Err(Error::Busy(folder.to_owned()));
        }
        Ok(recording)
    }

    pub(crate) fn folder_of(&self, name: &str) -> Result<PathBuf, Error> {
        let valid = name.split('/').count() <= DEEPEST && name.split('/').all(is_plain_step);
        valid.then(|| self.root.join(name)).ok_or_else(|| Error::InvalidName(name.into()))
    }

    fn read(
        &self,
        below: Option<&str>,
        is_wanted: impl Fn(&Found) -> bool,
    ) -> Result<Vec<(String, Recording)>, Error> {
        let wanted = self.scan(below)?.into_iter().filter(is_wanted);
        let mut recordings = Vec::new();
        for mut found in wanted {
            recordings.extend(found.take_recording(self)?.map(|it| (found.name, it)));
        }
        recordings.sort_by_cached_key(|(name, it)| (it.report().started, name.clone()));
        Ok(recordings)
    }
}
