//! Uploading one file, which may still be growing.

use std::fs::File;
use std::io::{ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tympan_media::unblock;
use tympan_s3::{Headers, Objects};

use super::{Destination, Fault};
use crate::error::failed_to;
use crate::report::MediaFile;

/// The smallest part that S3 takes.
const PART: u64 = 5 << 20;

/// How far the upload of one file has come.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Progress {
    /// The size at which it was last sent in one piece.
    sent_whole: u64,
    upload_id: Option<String>,
    /// The server's receipts for the full parts.
    parts: Vec<String>,
    pub(super) confirmed: bool,
    /// Whether the bucket's report has it as confirmed, so that it may be deleted here.
    #[serde(default)]
    pub(super) listed: bool,
}

pub(super) struct Object<'a> {
    bucket: Objects<'a>,
    key: String,
    path: PathBuf,
    headers: Headers,
    bytes: u64,
    is_final: bool,
}

impl<'a> Object<'a> {
    pub(super) fn new(to: &'a Destination, folder: &Path, file: &MediaFile, over: bool) -> Self {
        Self {
            bucket: to.objects(),
            key: to.key(&file.name),
            path: folder.join(&file.name),
            headers: Headers::new(file.content_type()),
            bytes: file.bytes,
            is_final: over || file.complete,
        }
    }

    /// Takes one step, and says whether there was one to take.
    pub(super) async fn advance(&self, progress: &mut Progress) -> Result<bool, Fault> {
        let advanced = match progress.confirmed {
            true => Ok(false),
            false if self.bytes <= PART => self.advance_whole(progress).await,
            false => self.advance_in_parts(progress).await,
        };
        if advanced.as_ref().is_err_and(calls_for_a_fresh_start) {
            *progress = Progress::default();
        }
        advanced
    }

    /// A small file is sent each time it has doubled, so the bucket soon has something that plays.
    async fn advance_whole(&self, progress: &mut Progress) -> Result<bool, Fault> {
        if !self.is_final && self.bytes < 2 * progress.sent_whole.max(1) {
            return Ok(false);
        }
        self.bucket.put(&self.key, self.read(0..self.bytes).await?, self.headers.clone()).await?;
        progress.sent_whole = self.bytes;
        if self.is_final {
            self.confirm(progress).await?;
        }
        Ok(true)
    }

    async fn advance_in_parts(&self, progress: &mut Progress) -> Result<bool, Fault> {
        let Some(id) = progress.upload_id.clone() else {
            progress.upload_id =
                Some(self.bucket.begin_upload(&self.key, self.headers.clone()).await?);
            return Ok(true);
        };
        let full_parts = (self.bytes / PART) as usize;
        if progress.parts.len() < full_parts {
            progress.parts.push(self.put_part(&id, progress.parts.len()).await?);
            return Ok(true);
        }
        if !self.is_final {
            return Ok(false);
        }
        // The first part goes again, since closing a file may have changed its header.
        let mut parts = vec![self.put_part(&id, 0).await?];
        parts.extend_from_slice(&progress.parts[1..full_parts]);
        if !self.bytes.is_multiple_of(PART) {
            parts.push(self.put_part(&id, full_parts).await?);
        }
        self.bucket.complete_upload(&self.key, &id, parts).await?;
        self.confirm(progress).await.map(|()| true)
    }

    async fn put_part(&self, id: &str, index: usize) -> Result<String, Fault> {
        let start = index as u64 * PART;
        let data = self.read(start..self.bytes.min(start + PART)).await?;
        Ok(self.bucket.put_part(&self.key, id, index, data).await?)
    }

    async fn confirm(&self, progress: &mut Progress) -> Result<(), Fault> {
        let found = self.bucket.size(&self.key).await?;
        if found != self.bytes {
            return Err(Fault::Size { sent: self.bytes, found });
        }
        *progress = Progress { confirmed: true, ..Progress::default() };
        Ok(())
    }

    async fn read(&self, range: Range<u64>) -> Result<Bytes, Fault> {
        let path = self.path.clone();
        let read = unblock(move || {
            let (mut file, mut data) =
                (File::open(path)?, vec![0; (range.end - range.start) as usize]);
            file.seek(SeekFrom::Start(range.start))?;
            file.read_exact(&mut data).map(|()| data)
        });
        Ok(read.await.map_err(failed_to("read", &self.path))?.into())
    }
}

/// Whether the server has forgotten an upload or one of its parts, or has put it together wrongly.
fn calls_for_a_fresh_start(fault: &Fault) -> bool {
    match fault {
        Fault::Size { .. } => true,
        Fault::Bucket(error) => error.kind() == ErrorKind::NotFound,
        Fault::Disk(_) | Fault::Taken | Fault::Silent => false,
    }
}
