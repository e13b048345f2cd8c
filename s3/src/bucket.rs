//! An S3 bucket's address and keys.

use std::time::Duration;
use std::{fmt, io};

use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::path::Path;
use object_store::{ClientOptions, RetryConfig};

use crate::invalid;
use crate::keys::Keys;

/// Time for one part on a link of 350 kbit/s.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);

/// A bucket of Amazon S3 or a compatible server.
///
/// Neither the environment nor an instance metadata service is asked for a key, unless the builder
/// is told to.
#[derive(Clone)]
pub struct S3 {
    pub(crate) client: AmazonS3,
    name: String,
    pub(crate) prefix: Path,
}

/// Sets up an [`S3`].
#[derive(Clone)]
#[must_use]
pub struct S3Builder {
    endpoint: String,
    name: String,
    region: String,
    prefix: String,
    keys: Keys,
    token: Option<String>,
}

impl S3 {
    /// The bucket `name` on the server at `endpoint`, an `https` or `http` URL.
    pub fn builder(endpoint: impl Into<String>, name: impl Into<String>) -> S3Builder {
        let (endpoint, name, region) = (endpoint.into(), name.into(), "us-east-1".into());
        let (prefix, keys, token) = Default::default();
        S3Builder { endpoint, name, region, prefix, keys, token }
    }
}

impl S3Builder {
    /// Sets the id and the secret of the access key. There is no default.
    pub fn credentials(self, key_id: impl Into<String>, secret: impl Into<String>) -> Self {
        Self { keys: Keys::Given { key_id: key_id.into(), secret: secret.into() }, ..self }
    }

    /// Takes the keys that AWS's usual variables name: fixed ones, those of a web identity, or those
    /// of a container's role. The last two are renewed before they expire.
    pub fn credentials_from_environment(self) -> Self {
        Self { keys: Keys::Environment, ..self }
    }

    /// Takes the keys of the machine's role from its instance metadata service, and renews them.
    pub fn instance_role(self) -> Self {
        Self { keys: Keys::InstanceRole, ..self }
    }

    /// Sets the token of a temporary key.
    pub fn session_token(self, token: impl Into<String>) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    /// Signs requests for this region, and not for `us-east-1`.
    pub fn region(self, region: impl Into<String>) -> Self {
        Self { region: region.into(), ..self }
    }

    /// Puts all objects below this path in the bucket.
    pub fn prefix(self, prefix: impl Into<String>) -> Self {
        Self { prefix: prefix.into(), ..self }
    }

    /// Checks the settings, without sending anything.
    pub fn build(self) -> io::Result<S3> {
        let is_plain = |step: &str| {
            !step.is_empty() && step.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };
        let url = self.endpoint.parse::<http::Uri>().ok().filter(|url| {
            matches!(url.scheme_str(), Some("http" | "https")) && !self.endpoint.contains('@')
        });
        let url = url.ok_or_else(|| invalid("the endpoint must be an http or https URL"))?;
        if !self.name.split('.').all(is_plain) || !is_plain(&self.region) {
            return Err(invalid("the name of the bucket or the region is malformed"));
        }
        let prefix = Path::parse(&self.prefix).map_err(invalid)?;
        let options = ClientOptions::new()
            .with_allow_http(url.scheme_str() == Some("http"))
            .with_timeout(REQUEST_TIMEOUT);
        let client = AmazonS3Builder::new()
            .with_client_options(options)
            .with_endpoint(self.endpoint)
            .with_bucket_name(&self.name)
            .with_region(self.region)
            // Not every store has the bulk request, and nothing here deletes many at once.
            .with_disable_bulk_delete(true)
            // Endpoints try again by themselves, with what is newest, and tell of it.
            .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() });
        let client = self.keys.give_to(client, self.token)?;
        Ok(S3 { client: client.build().map_err(invalid)?, name: self.name, prefix })
    }
}

impl fmt::Display for S3 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}/{}", self.name, self.prefix)
    }
}

// Neither may show the keys.
impl fmt::Debug for S3 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Debug for S3Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("S3Builder").field(&self.name).finish()
    }
}
