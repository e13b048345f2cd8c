//! Copies a recording to a bucket.
//!
//! An uploader knows only what is on the disk, so one that follows a recorder and one that starts
//! after a crash are the same.

mod listing;
mod object;
mod status;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};
use tympan_media::unblock;
use tympan_s3::{Headers, Objects, S3};

use self::object::{Object, Progress};
use self::status::{PATIENCE, UploadStatus};
use crate::archive::Slot;
use crate::error::failed_to;
use crate::folder::{self, REPORT, UPLOADING};
use crate::report::{MediaFile, Report, State};
use crate::{Error, Notice, Recording, Task};

const LOOK_INTERVAL: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(4);
const BACKOFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_secs(1))
    .with_max_delay(LONGEST_RETRY)
    .without_max_times();
/// Requests cost money, so the report of a recording under way is sent no more often.
const REPORT_INTERVAL: Duration = Duration::from_secs(10);
/// A long report is read and sent less often.
const INTERVAL_PER_FILE: Duration = Duration::from_millis(5);
const NEWS_BACKLOG: usize = 64;
const JSON: &str = "application/json";

/// Where one recording goes.
#[derive(Clone, Debug)]
pub(crate) struct Destination {
    bucket: S3,
    name: String,
}

impl Destination {
    pub(crate) fn new(bucket: &S3, name: &str) -> Self {
        Self { bucket: bucket.clone(), name: name.into() }
    }

    fn key(&self, file: &str) -> String {
        format!("{}/{file}", self.name)
    }

    fn objects(&self) -> Objects<'_> {
        Objects::of(&self.bucket)
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.bucket.to_string().trim_end_matches('/'), self.name)
    }
}

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error(transparent)]
    Bucket(#[from] io::Error),
    #[error(transparent)]
    Disk(#[from] Error),
    #[error("it holds {found} bytes of a file that has {sent}")]
    Size { sent: u64, found: u64 },
    #[error("it holds another recording of that name")]
    Taken,
    #[error("it has not answered for {} s", 2 * PATIENCE.as_secs())]
    Silent,
}

/// Uploads the recording in `folder` on a task of its own, unless somebody is at it already.
pub(crate) fn spawn(
    folder: PathBuf,
    destination: Destination,
    slot: Slot,
) -> mpsc::Receiver<Notice> {
    let (news, heard) = mpsc::channel(NEWS_BACKLOG);
    tokio::spawn(async move {
        let mut status =
            UploadStatus { destination: destination.clone(), slot, news, is_failing: false };
        let mut uploader = loop {
            let (folder, destination) = (folder.clone(), destination.clone());
            match unblock(|| Uploader::open(folder, destination)).await {
                Ok(Some(uploader)) => break uploader,
                Ok(None) | Err(Error::Busy(_)) => return,
                Err(error) => status.fail(&error.into()),
            }
            sleep(LONGEST_RETRY).await;
        };
        uploader.run(&mut status).await;
    });
    heard
}

impl Fault {
    fn is_final(&self) -> bool {
        matches!(self, Self::Taken | Self::Disk(Error::NotFound(_)))
    }
}

struct Uploader {
    folder: PathBuf,
    destination: Destination,
    /// The lock, and the place where `progress` is kept.
    marker: Arc<File>,
    progress: BTreeMap<String, Progress>,
    /// The report that the bucket has, and since when; `None` until the name is known to be ours.
    reported: Option<(Report, Instant)>,
    /// How many files the recording has here.
    files: u32,
}

impl Uploader {
    fn open(folder: PathBuf, destination: Destination) -> Result<Option<Self>, Error> {
        let saved = match fs::read(folder.join(UPLOADING)) {
            Err(error) if folder::is_absent(&error) => return Ok(None),
            saved => saved.map_err(failed_to("read", &folder))?,
        };
        let marker = Arc::new(folder::lock(&folder, UPLOADING)?);
        // Progress that is torn, or was made in another bucket, costs only the bytes sent again.
        let progress = match serde_json::from_slice::<(String, _)>(&saved) {
            Ok((bucket, progress)) if bucket == destination.to_string() => progress,
            _ => BTreeMap::new(),
        };
        Ok(Some(Self { folder, destination, marker, progress, reported: None, files: 0 }))
    }

    async fn run(&mut self, status: &mut UploadStatus) {
        let (mut delays, slot) = (BACKOFF.build(), status.slot.clone());
        loop {
            let step = tokio::select! {
                step = self.step(&slot) => step,
                never = status.watch_for_silence() => match never {},
            };
            let delay = match step {
                Ok(is_done) => {
                    status.succeed();
                    if is_done {
                        tracing::info!("{} is uploaded", self.destination);
                        _ = status.news.try_send(Notice::Uploaded);
                        return;
                    }
                    delays = BACKOFF.build();
                    LOOK_INTERVAL
                }
                Err(fault) => {
                    status.fail(&fault);
                    if let Fault::Disk(Error::NotFound(_)) = fault {
                        // Nothing is left that could be failing.
                        slot.set_problem(Task::Uploading, None);
                    }
                    if fault.is_final() {
                        return;
                    }
                    delays.next().unwrap_or(LONGEST_RETRY)
                }
            };
            sleep(delay.max(INTERVAL_PER_FILE * self.files)).await;
        }
    }

    /// Sends what is due, and says whether the bucket now has everything.
    async fn step(&mut self, slot: &Slot) -> Result<bool, Fault> {
        let recording = Recording::open(&self.folder).await?;
        let (report, over) = (recording.report(), recording.report().state != State::Recording);
        self.files = report.files().count() as u32;
        if self.reported.is_none() {
            self.claim_name(report).await?;
        }
        let mut unreadable = None;
        for file in report.files() {
            match self.send(file, over).await {
                // A file that is gone from the disk must not keep the others from the bucket.
                Err(fault @ Fault::Disk(_)) => unreadable = Some(fault),
                sent => sent?,
            }
        }
        // Only a report that follows all the files says that the recording is over.
        if !over || unreadable.is_none() {
            self.put_report(report, over).await?;
        }
        unreadable.map_or(Ok(()), Err)?;
        if over {
            let slot = slot.clone();
            unblock(move || slot.finish_upload(&recording)).await?;
        }
        Ok(over)
    }

    async fn send(&mut self, file: &MediaFile, over: bool) -> Result<(), Fault> {
        let mut progress = self.progress.get(&file.name).cloned().unwrap_or_default();
        loop {
            let object = Object::new(&self.destination, &self.folder, file, over);
            let advanced = object.advance(&mut progress).await;
            if self.progress.insert(file.name.clone(), progress.clone()).as_ref() != Some(&progress)
            {
                self.save().await;
            }
            if !advanced? {
                return Ok(());
            }
        }
    }

    /// The first report in the bucket makes the name ours.
    async fn claim_name(&mut self, report: &Report) -> Result<(), Fault> {
        let (objects, key) = (self.destination.objects(), self.destination.key(REPORT));
        let there = match objects.get(&key).await? {
            None => {
                let mut first = report.clone();
                (first.state, first.error) = (State::Recording, None);
                self.progress.clear();
                objects.put_new(&key, first.to_json().into(), Headers::new(JSON)).await?;
                first
            }
            Some(there) => {
                Report::parse(&there).ok().filter(|it| it.uid == report.uid).ok_or(Fault::Taken)?
            }
        };
        self.reported = Some((there, Instant::now()));
        Ok(())
    }

    /// Sends the report if it is due. Retention may delete a file once the bucket's report has it.
    async fn put_report(&mut self, report: &Report, over: bool) -> Result<(), Fault> {
        let Some((there, sent)) = &self.reported else { return Ok(()) };
        let interval = REPORT_INTERVAL.max(4 * INTERVAL_PER_FILE * there.files().count() as u32);
        let has_news = self.progress.values().any(|it| it.confirmed && !it.listed);
        if !(over || has_news || sent.elapsed() >= interval) {
            return Ok(());
        }
        let (whole, key) = (listing::merge(there, report), self.destination.key(REPORT));
        self.destination.objects().put(&key, whole.to_json().into(), Headers::new(JSON)).await?;
        self.reported = Some((whole, Instant::now()));
        if has_news {
            let here: BTreeSet<_> = report.files().map(|file| &file.name).collect();
            self.progress.retain(|name, _| here.contains(name));
            self.progress.values_mut().for_each(|it| it.listed = it.confirmed);
            self.save().await;
        }
        Ok(())
    }

    async fn save(&mut self) {
        let saved = serde_json::json!([self.destination.to_string(), self.progress]);
        let mut marker = self.marker.clone();
        // Progress that is not saved is made again after a restart, and a full disk must not stop
        // the upload that would free it.
        _ = unblock(move || {
            marker.set_len(0)?;
            marker.rewind()?;
            marker.write_all(saved.to_string().as_bytes())
        })
        .await;
    }
}
