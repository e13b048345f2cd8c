//! Storage in an S3 bucket.

use std::{fmt, io};

use bytes::Bytes;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::path::Path;
use object_store::{Attribute, Attributes, ObjectStore, ObjectStoreExt, RetryConfig};

use super::{Object, Storage, check_name};

/// Keeps objects in a bucket of Amazon S3 or a compatible server.
///
/// It talks only to the server it is given, with the keys it is given: it reads no credentials
/// from the environment and asks no instance metadata service for any.
#[derive(Clone)]
pub struct S3 {
    client: AmazonS3,
    bucket: String,
    prefix: String,
}

/// Sets up [`S3`] storage.
#[derive(Clone)]
#[must_use]
pub struct S3Builder {
    client: AmazonS3Builder,
    endpoint: String,
    bucket: String,
    prefix: String,
    keys: Option<(String, String)>,
}

impl S3 {
    /// Sets up storage in `bucket` on the server at `endpoint`, an `https` or `http` URL.
    pub fn builder(endpoint: impl Into<String>, bucket: impl Into<String>) -> S3Builder {
        let (endpoint, bucket) = (endpoint.into(), bucket.into());
        let client = AmazonS3Builder::new();
        S3Builder { client, endpoint, bucket, prefix: String::new(), keys: None }
    }

    fn path_of(&self, name: &str) -> io::Result<Path> {
        check_name(name)?;
        Path::parse(format!("{}/{name}", self.prefix)).map_err(invalid)
    }
}

impl S3Builder {
    /// Sets the access key's id and secret, which are required.
    pub fn credentials(self, key_id: impl Into<String>, secret: impl Into<String>) -> Self {
        Self { keys: Some((key_id.into(), secret.into())), ..self }
    }

    /// Sets the token that goes with temporary credentials.
    pub fn session_token(self, token: impl Into<String>) -> Self {
        Self { client: self.client.with_token(token), ..self }
    }

    /// Sets the region that requests are signed for; `us-east-1` by default.
    pub fn region(self, region: impl Into<String>) -> Self {
        Self { client: self.client.with_region(region), ..self }
    }

    /// Puts all objects below this path in the bucket.
    pub fn prefix(self, prefix: &str) -> Self {
        Self { prefix: prefix.trim_matches('/').into(), ..self }
    }

    /// Checks the settings. Nothing is sent until an endpoint uses the storage.
    pub fn build(self) -> io::Result<S3> {
        let Self { client, endpoint, bucket, prefix, keys } = self;
        let (key_id, secret) = keys.ok_or_else(|| invalid("S3 storage needs credentials"))?;
        let url: axum::http::Uri = endpoint.parse().unwrap_or_default();
        if !matches!(url.scheme_str(), Some("http" | "https")) {
            return Err(invalid("the S3 endpoint must be an http or https URL"));
        }
        let in_bucket_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        if check_name(&bucket).is_err() || !bucket.chars().all(in_bucket_name) {
            return Err(invalid(format!("{bucket:?} is not a bucket's name")));
        }
        if !prefix.is_empty() {
            check_name(&prefix)?;
        }
        let client = client
            .with_allow_http(url.scheme_str() == Some("http"))
            .with_endpoint(endpoint)
            .with_bucket_name(&bucket)
            .with_access_key_id(key_id)
            .with_secret_access_key(secret)
            // The endpoint retries by itself, with the newest playlist.
            .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
            .build()
            .map_err(invalid)?;
        Ok(S3 { client, bucket, prefix })
    }
}

fn invalid(reason: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, reason)
}

/// Cuts an error down to what the server said, where it quotes a whole XML reply.
fn explain(error: object_store::Error) -> io::Error {
    let text = error.to_string();
    let element = |name: &str| text.split_once(&format!("<{name}>"))?.1.split('<').next();
    let line = match element("Code").zip(element("Message")) {
        Some((code, message)) => format!("{code}: {message}"),
        None => text.clone(),
    };
    io::Error::other(line.replace(char::is_control, " "))
}

impl Storage for S3 {
    async fn prepare(&self) -> io::Result<()> {
        use object_store::Error::{NotFound, PermissionDenied, Unauthenticated};

        let probe = self.path_of(&format!(".probe-{:016x}", fastrand::u64(..)))?;
        match self.client.put(&probe, Default::default()).await {
            Ok(_) => _ = self.client.delete(&probe).await,
            Err(error @ (NotFound { .. } | PermissionDenied { .. } | Unauthenticated { .. })) => {
                return Err(explain(error));
            }
            // A server that is only down for now may be back before the backlog is full.
            Err(_) => {}
        }
        Ok(())
    }

    async fn put(&self, object: &Object) -> io::Result<()> {
        let attributes = Attributes::from_iter([
            (Attribute::ContentType, object.content_type()),
            (Attribute::CacheControl, object.cache_control()),
        ]);
        let (path, data) = (self.path_of(object.name())?, object.data().clone());
        self.client.put_opts(&path, data.into(), attributes.into()).await.map_err(explain)?;
        Ok(())
    }

    async fn read(&self, name: &str) -> io::Result<Option<Bytes>> {
        match self.client.get(&self.path_of(name)?).await {
            Ok(object) => object.bytes().await.map(Some).map_err(explain),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(explain(error)),
        }
    }

    async fn delete(&self, name: &str) -> io::Result<()> {
        match self.client.delete(&self.path_of(name)?).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(explain(error)),
        }
    }
}

impl fmt::Display for S3 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}/{}", self.bucket, self.prefix)
    }
}

// The clients' own `Debug` would show the keys.
impl fmt::Debug for S3 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Debug for S3Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("S3Builder").field("bucket", &self.bucket).finish_non_exhaustive()
    }
}
