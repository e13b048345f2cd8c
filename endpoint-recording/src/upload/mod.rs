//! Copies a recording to a bucket.
//!
//! An uploader knows only what is on the disk, so one that follows a recorder and one that starts
//! after a crash are the same.

mod object;

use std::collections::BTreeMap;
use std::fmt;
use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};
use tympan_s3::{Headers, Objects, S3};

use self::object::{Object, Progress};
use crate::error::{failed_to, unblock};
use crate::folder::{self, REPORT, UPLOADING};
use crate::report::{MediaFile, Report, State};
use crate::{Error, Notice, Recording};

const LOOK_INTERVAL: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(4);
/// Requests cost money, so the report of a recording under way is sent no more often.
const REPORT_INTERVAL: Duration = Duration::from_secs(10);
const NEWS_BACKLOG: usize = 64;
const JSON: &str = "application/json";

/// Where one recording goes.
#[derive(Debug)]
pub(crate) struct Destination {
    bucket: S3,
    name: String,
    keep_local: bool,
}

impl Destination {
    pub(crate) fn new(bucket: &S3, name: &str, keep_local: bool) -> Self {
        Self { bucket: bucket.clone(), name: name.into(), keep_local }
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
}

/// Uploads the recording in `folder` on a task of its own, unless somebody is at it already.
pub(crate) fn spawn(folder: PathBuf, destination: Destination) -> mpsc::Receiver<Notice> {
    let (sender, news) = mpsc::channel(NEWS_BACKLOG);
    tokio::spawn(async move {
        match unblock(|| Uploader::open(folder, destination)).await {
            Ok(Some(uploader)) => uploader.run(|notice| _ = sender.try_send(notice)).await,
            Ok(None) | Err(Error::Busy(_)) => {}
            Err(error) => tracing::warn!("{error}"),
        }
    });
    news
}

struct Uploader {
    folder: PathBuf,
    destination: Destination,
    /// The lock, and the place where `progress` is kept.
    marker: Arc<File>,
    progress: BTreeMap<String, Progress>,
    /// When the report was last sent; `None` until the name in the bucket is known to be ours.
    reported: Option<Instant>,
}

impl Uploader {
    fn open(folder: PathBuf, destination: Destination) -> Result<Option<Self>, Error> {
        let Ok(saved) = fs::read(folder.join(UPLOADING)) else { return Ok(None) };
        let marker = Arc::new(folder::lock(&folder, UPLOADING)?);
        // Progress that is torn, or was made in another bucket, costs only the bytes sent again.
        let progress = match serde_json::from_slice::<(String, _)>(&saved) {
            Ok((bucket, progress)) if bucket == destination.to_string() => progress,
            _ => BTreeMap::new(),
        };
        Ok(Some(Self { folder, destination, marker, progress, reported: None }))
    }

    async fn run(mut self, tell: impl Fn(Notice)) {
        let mut pause = LOOK_INTERVAL;
        loop {
            let (step, was_failing) = (self.step().await, pause > LOOK_INTERVAL);
            let bucket = &self.destination;
            if step.is_ok() && was_failing {
                tracing::info!("{bucket} works again");
                tell(Notice::UploadRecovered);
            }
            pause = match step {
                Ok(false) => LOOK_INTERVAL,
                Ok(true) => {
                    tracing::info!("{bucket} is uploaded");
                    return tell(Notice::Uploaded);
                }
                Err(fault) => {
                    let is_final = matches!(fault, Fault::Taken | Fault::Disk(Error::NotFound(_)));
                    if is_final || !was_failing {
                        let reason = format!("cannot upload to {bucket}: {fault}");
                        tracing::warn!("{reason}");
                        tell(Notice::UploadFailing { reason });
                    }
                    if is_final {
                        return;
                    }
                    (pause * 2).min(LONGEST_RETRY)
                }
            };
            sleep(pause).await;
        }
    }

    /// Sends what is due, and says whether the bucket now has everything.
    async fn step(&mut self) -> Result<bool, Fault> {
        let recording = Recording::open(&self.folder).await?;
        let (report, over) = (recording.report(), recording.report().state != State::Recording);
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
        unreadable.map_or(Ok(()), Err)?;
        if over || self.reported.is_some_and(|sent| sent.elapsed() >= REPORT_INTERVAL) {
            self.put_report(report).await?;
        }
        if over {
            let (keep_local, marker) = (self.destination.keep_local, self.folder.join(UPLOADING));
            unblock(move || match keep_local {
                true => fs::remove_file(&marker).map_err(failed_to("delete", &marker)),
                false => recording.remove(),
            })
            .await?;
        }
        Ok(over)
    }

    async fn send(&mut self, file: &MediaFile, over: bool) -> Result<(), Fault> {
        let mut progress = self.progress.get(&file.name).cloned().unwrap_or_default();
        loop {
            let object = Object::new(&self.destination, &self.folder, file, over);
            let advanced = object.advance(&mut progress).await;
            self.save(&file.name, &progress).await;
            if !advanced? {
                return Ok(());
            }
        }
    }

    /// The first report in the bucket makes the name ours.
    async fn claim_name(&mut self, report: &Report) -> Result<(), Fault> {
        let (objects, key) = (self.destination.objects(), self.destination.key(REPORT));
        match objects.get(&key).await? {
            None => {
                // Only a report that follows all the files says that the recording is over.
                let mut first = report.clone();
                (first.state, first.error) = (State::Recording, None);
                self.progress.clear();
                objects.put_new(&key, first.to_json().into(), Headers::new(JSON)).await?;
            }
            Some(there) if Report::parse(&there).is_ok_and(|there| there.uid == report.uid) => {}
            Some(_) => return Err(Fault::Taken),
        }
        self.reported = Some(Instant::now());
        Ok(())
    }

    async fn put_report(&mut self, report: &Report) -> Result<(), Fault> {
        let key = self.destination.key(REPORT);
        self.destination.objects().put(&key, report.to_json().into(), Headers::new(JSON)).await?;
        self.reported = Some(Instant::now());
        Ok(())
    }

    async fn save(&mut self, name: &str, progress: &Progress) {
        if self.progress.insert(name.into(), progress.clone()).as_ref() == Some(progress) {
            return;
        }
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
