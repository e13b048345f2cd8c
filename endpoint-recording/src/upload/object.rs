//! Uploading one file, which may still be growing.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use object_store::aws::AmazonS3;
use object_store::multipart::{MultipartStore, PartId};
use object_store::{Attribute, Attributes, ObjectStore, ObjectStoreExt, PutPayload};
use serde::{Deserialize, Serialize};

use super::{Destination, Fault};
use crate::error::{failed_to, unblock};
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
    confirmed: bool,
}

pub(super) struct Object<'a> {
    client: &'a AmazonS3,
    key: object_store::path::Path,
    path: PathBuf,
    attributes: Attributes,
    bytes: u64,
    is_final: bool,
}

impl<'a> Object<'a> {
    pub(super) fn new(to: &'a Destination, folder: &Path, file: &MediaFile, over: bool) -> Self {
        Self {
            client: &to.bucket.client,
            key: to.key(&file.name),
            path: folder.join(&file.name),
            attributes: Attributes::from_iter([(Attribute::ContentType, file.content_type())]),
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
        let (data, options) = (self.read(0..self.bytes).await?, self.attributes.clone().into());
        self.client.put_opts(&self.key, data, options).await?;
        progress.sent_whole = self.bytes;
        if self.is_final {
            self.confirm(progress).await?;
        }
        Ok(true)
    }

    async fn advance_in_parts(&self, progress: &mut Progress) -> Result<bool, Fault> {
        let Some(id) = progress.upload_id.clone() else {
            let options = self.attributes.clone().into();
            progress.upload_id = Some(self.client.create_multipart_opts(&self.key, options).await?);
            return Ok(true);
        };
        let full_parts = (self.bytes / PART) as usize;
        if progress.parts.len() < full_parts {
            progress.parts.push(self.put_part(&id, progress.parts.len()).await?.content_id);
            return Ok(true);
        }
        if !self.is_final {
            return Ok(false);
        }
        // The first part goes again, since closing a file may have changed its header.
        let mut parts = vec![self.put_part(&id, 0).await?];
        let receipts = progress.parts[1..full_parts].iter().cloned();
        parts.extend(receipts.map(|content_id| PartId { content_id }));
        if !self.bytes.is_multiple_of(PART) {
            parts.push(self.put_part(&id, full_parts).await?);
        }
        self.client.complete_multipart(&self.key, &id, parts).await?;
        self.confirm(progress).await.map(|()| true)
    }

    async fn put_part(&self, id: &String, index: usize) -> Result<PartId, Fault> {
        let start = index as u64 * PART;
        let data = self.read(start..self.bytes.min(start + PART)).await?;
        Ok(self.client.put_part(&self.key, id, index, data).await?)
    }

    async fn confirm(&self, progress: &mut Progress) -> Result<(), Fault> {
        let found = self.client.head(&self.key).await?.size;
        if found != self.bytes {
            return Err(Fault::Size { sent: self.bytes, found });
        }
        *progress = Progress { confirmed: true, ..Progress::default() };
        Ok(())
    }

    async fn read(&self, range: Range<u64>) -> Result<PutPayload, Fault> {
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
        Fault::Size { .. } | Fault::Bucket(object_store::Error::NotFound { .. }) => true,
        Fault::Bucket(error) => {
            ["InvalidPart", "NoSuchUpload"].iter().any(|code| error.to_string().contains(code))
        }
        Fault::Disk(_) | Fault::Taken => false,
    }
}
