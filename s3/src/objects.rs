//! Requests to a bucket.

use std::io::{self, ErrorKind};

use bytes::Bytes;
use object_store::aws::AmazonS3;
use object_store::multipart::{MultipartStore, PartId};
use object_store::path::Path;
use object_store::{Attribute, Attributes, ObjectStore, ObjectStoreExt, PutMode, PutOptions};

use crate::S3;

/// The objects below a bucket's prefix.
///
/// No request is repeated. An error is one line, with what the server said. Its kind is `NotFound`
/// for a missing bucket, object, upload or part, and `PermissionDenied` for refused keys.
#[derive(Clone, Copy, Debug)]
pub struct Objects<'a>(&'a S3);

/// What an object is served with.
#[derive(Clone, Debug, Default)]
pub struct Headers(Attributes);

impl Headers {
    /// Only a `Content-Type`.
    pub fn new(content_type: &'static str) -> Self {
        Self(Attributes::from_iter([(Attribute::ContentType, content_type)]))
    }

    /// Adds a `Cache-Control`.
    #[must_use]
    pub fn cache_control(mut self, rules: &'static str) -> Self {
        self.0.insert(Attribute::CacheControl, rules.into());
        self
    }
}

impl S3 {
    /// Tries the address, the keys and their permissions, by writing, reading and deleting an object.
    pub async fn check(&self) -> io::Result<()> {
        let (objects, name) = (Objects::of(self), "tympan-check.probe");
        objects.put(name, Bytes::new(), Headers::default()).await?;
        let found = objects.get(name).await;
        // Uploads need no right to delete.
        _ = objects.delete(name).await;
        found?.map(drop).ok_or_else(|| unreadable(name))
    }
}

impl<'a> Objects<'a> {
    /// Those of `bucket`.
    pub fn of(bucket: &'a S3) -> Self {
        Self(bucket)
    }

    /// Makes or replaces an object.
    pub async fn put(self, name: &str, data: Bytes, headers: Headers) -> io::Result<()> {
        self.write(name, data, headers, PutMode::Overwrite).await
    }

    /// Makes an object that [`get`](Self::get) has not found, unless one has come since.
    pub async fn put_new(self, name: &str, data: Bytes, headers: Headers) -> io::Result<()> {
        match self.write(name, data.clone(), headers.clone(), PutMode::Create).await {
            Err(error) if error.kind() == ErrorKind::Unsupported => {}
            Err(error) if error.kind() == ErrorKind::AlreadyExists => return Err(unreadable(name)),
            written => return written,
        }
        // The store has no conditional PUT. `get` is to be trusted only if it could have found one.
        let probe = format!("{name}.probe");
        self.put(&probe, Bytes::new(), Headers::default()).await?;
        let found = self.get(&probe).await;
        _ = self.delete(&probe).await;
        found?.ok_or_else(|| unreadable(name))?;
        self.put(name, data, headers).await
    }

    /// An object's content, if there is one of this name that may be read. S3 denies access to a
    /// missing object unless the bucket may be listed, so the two cannot be told apart.
    pub async fn get(self, name: &str) -> io::Result<Option<Bytes>> {
        match self.client().get(&self.key(name)?).await {
            Ok(object) => object.bytes().await.map(Some).map_err(explain),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error @ object_store::Error::PermissionDenied { .. })
                if said(&error.to_string(), "<Code>").is_none_or(|code| code == "AccessDenied") =>
            {
                Ok(None)
            }
            Err(error) => Err(explain(error)),
        }
    }

    /// An object's size in bytes.
    pub async fn size(self, name: &str) -> io::Result<u64> {
        Ok(self.client().head(&self.key(name)?).await.map_err(explain)?.size)
    }

    /// Deletes an object, if there is one of this name.
    pub async fn delete(self, name: &str) -> io::Result<()> {
        match self.client().delete(&self.key(name)?).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(explain(error)),
        }
    }

    /// Begins an upload in parts, and gives its id.
    pub async fn begin_upload(self, name: &str, headers: Headers) -> io::Result<String> {
        let key = self.key(name)?;
        self.client().create_multipart_opts(&key, headers.0.into()).await.map_err(explain)
    }

    /// Sends or replaces a part, counted from 0, and gives the server's receipt.
    pub async fn put_part(
        self,
        name: &str,
        upload: &str,
        index: usize,
        data: Bytes,
    ) -> io::Result<String> {
        let (key, upload) = (self.key(name)?, upload.to_owned());
        let part = self.client().put_part(&key, &upload, index, data.into()).await;
        Ok(part.map_err(explain)?.content_id)
    }

    /// Makes the object from the parts with these receipts.
    pub async fn complete_upload(
        self,
        name: &str,
        upload: &str,
        receipts: Vec<String>,
    ) -> io::Result<()> {
        let (key, upload) = (self.key(name)?, upload.to_owned());
        let parts = receipts.into_iter().map(|content_id| PartId { content_id }).collect();
        self.client().complete_multipart(&key, &upload, parts).await.map(drop).map_err(explain)
    }

    async fn write(
        self,
        name: &str,
        data: Bytes,
        headers: Headers,
        mode: PutMode,
    ) -> io::Result<()> {
        let options = PutOptions { mode, attributes: headers.0, ..PutOptions::default() };
        let key = self.key(name)?;
        self.client().put_opts(&key, data.into(), options).await.map(drop).map_err(explain)
    }

    fn client(self) -> &'a AmazonS3 {
        &self.0.client
    }

    fn key(self, name: &str) -> io::Result<Path> {
        Path::parse(format!("{}/{name}", self.0.prefix))
            .map_err(|error| io::Error::new(ErrorKind::InvalidInput, error))
    }
}

fn unreadable(name: &str) -> io::Error {
    let reason = format!("{name} may exist, and cannot be read; that takes s3:GetObject");
    io::Error::new(ErrorKind::PermissionDenied, reason)
}

/// The text of an element of the server's reply, which an error quotes.
fn said<'a>(error: &'a str, tag: &str) -> Option<&'a str> {
    error.split(tag).nth(1)?.split('<').next()
}

/// Cuts an error down to what the server said, where it quotes a whole XML reply.
fn explain(error: object_store::Error) -> io::Error {
    use object_store::Error::{AlreadyExists, NotFound, PermissionDenied, Unauthenticated};

    let text = error.to_string().replace(char::is_control, " ");
    let said = ["<Code>", "<Message>"].map(|tag| said(&text, tag));
    let kind = match (error, said[0]) {
        (NotFound { .. }, _) | (_, Some("InvalidPart" | "NoSuchUpload")) => ErrorKind::NotFound,
        (PermissionDenied { .. } | Unauthenticated { .. }, _) => ErrorKind::PermissionDenied,
        (AlreadyExists { .. }, _) => ErrorKind::AlreadyExists,
        // object_store tells the status only in its text.
        _ if text.contains("501 Not Implemented") => ErrorKind::Unsupported,
        (_, Some("NotImplemented")) => ErrorKind::Unsupported,
        _ => ErrorKind::Other,
    };
    match said {
        [Some(code), Some(message)] => io::Error::new(kind, format!("{code}: {message}")),
        _ => io::Error::new(kind, text),
    }
}
