//! Where the server keeps its recordings, and for how long.

use std::num::NonZeroU32;
use std::path::Path;
use std::time::Duration;

use clap::Args;
use tympan::recording::Archive;

use crate::features::Feature;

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
        let names = [&self.s3_endpoint, &self.s3_bucket, &self.s3_region];
        if self.s3_only || names.into_iter().any(Option::is_some) {
            Feature::S3.needed_for("uploading recordings")?;
            #[cfg(feature = "s3")]
            return self.with_upload(archive);
        }
        Ok(archive)
    }

    #[cfg(feature = "s3")]
    fn with_upload(&self, archive: Archive) -> anyhow::Result<Archive> {
        use std::env;

        use anyhow::{Context, bail};
        use tympan::recording::S3;

        let (Some(endpoint), Some(bucket)) = (&self.s3_endpoint, &self.s3_bucket) else {
            bail!("uploading recordings needs both --s3-endpoint and --s3-bucket");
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
        let bucket = builder.build()?;
        Ok(if self.s3_only { archive.move_to(bucket) } else { archive.copy_to(bucket) })
    }
}
