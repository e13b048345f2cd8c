//! Where the server keeps its recordings, and for how long.

use std::env;
use std::num::NonZeroU32;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};
use clap::Args;
use tympan::recording::{Archive, S3};

const DAY: Duration = Duration::from_secs(24 * 3_600);
const MEGABYTE: u64 = 1_000_000;

/// The table `[recordings]` of the settings file.
#[derive(Args, Debug)]
#[command(next_help_heading = "Recordings")]
pub(crate) struct ArchiveSettings {
    /// Delete finished recordings after this many days [default: never]
    #[arg(long, value_name = "N")]
    keep_days: Option<NonZeroU32>,
    /// Delete the oldest finished recordings while all together have more megabytes than this
    #[arg(long, value_name = "N")]
    keep_mb: Option<NonZeroU32>,
    /// Delete the oldest finished recordings while their disk has fewer megabytes free than this
    #[arg(long, value_name = "N")]
    keep_free_mb: Option<NonZeroU32>,
    /// The S3 server to upload to, with the key in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY
    #[arg(long, value_name = "URL")]
    s3_endpoint: Option<String>,
    /// The bucket, and any path in it
    #[arg(long, value_name = "NAME[/PATH]")]
    s3_bucket: Option<String>,
    /// The region to sign requests for [default: us-east-1]
    #[arg(long, value_name = "NAME")]
    s3_region: Option<String>,
    /// Delete each recording here once the bucket has confirmed it
    #[arg(long)]
    s3_only: bool,
}

impl ArchiveSettings {
    pub(crate) fn open(&self, data: &Path) -> anyhow::Result<Archive> {
        let bytes = |megabytes: NonZeroU32| u64::from(megabytes.get()) * MEGABYTE;
        let mut archive = Archive::new(data.join("recordings"));
        if let Some(days) = self.keep_days {
            archive = archive.max_age(DAY * days.get());
        }
        if let Some(most) = self.keep_mb {
            archive = archive.max_bytes(bytes(most));
        }
        if let Some(least) = self.keep_free_mb {
            archive = archive.min_free_bytes(bytes(least));
        }
        Ok(match self.bucket()? {
            Some(bucket) if self.s3_only => archive.move_to(bucket),
            Some(bucket) => archive.copy_to(bucket),
            None => archive,
        })
    }

    fn bucket(&self) -> anyhow::Result<Option<S3>> {
        let (endpoint, bucket) = match (&self.s3_endpoint, &self.s3_bucket) {
            (Some(endpoint), Some(bucket)) => (endpoint, bucket),
            (None, None) if self.s3_region.is_none() && !self.s3_only => return Ok(None),
            _ => bail!("uploading recordings needs both --s3-endpoint and --s3-bucket"),
        };
        let key = |name| env::var(name).ok().with_context(|| format!("--s3-bucket needs {name}"));
        let (bucket, prefix) = bucket.split_once('/').unwrap_or((bucket, ""));
        let mut builder = S3::builder(endpoint, bucket)
            .prefix(prefix)
            .credentials(key("AWS_ACCESS_KEY_ID")?, key("AWS_SECRET_ACCESS_KEY")?);
        if let Ok(token) = env::var("AWS_SESSION_TOKEN") {
            builder = builder.session_token(token);
        }
        if let Some(region) = &self.s3_region {
            builder = builder.region(region);
        }
        Ok(Some(builder.build()?))
    }
}
