//! Where the server keeps its recordings, and for how long.

use std::num::NonZeroU32;
use std::path::Path;
use std::time::Duration;

use clap::Args;
use tympan::recording::{Archive, Deletions};

use crate::events::{EventData, Events};
use crate::features::Feature;
use crate::metrics::Metrics;

pub(crate) fn days(days: f64) -> Result<Duration, &'static str> {
    let age = Duration::try_from_secs_f64(days * 86_400.0).ok().filter(|age| !age.is_zero());
    age.ok_or("it must be a number of days over zero")
}

pub(crate) fn megabytes(megabytes: NonZeroU32) -> u64 {
    u64::from(megabytes.get()) * 1_000_000
}

pub(crate) async fn tell_of_deletions(mut deletions: Deletions, events: Events, metrics: Metrics) {
    while let Some(deletion) = deletions.next().await {
        metrics.count_deletion(&deletion);
        let (room, id) = deletion.name.split_once('/').unzip();
        let data = EventData {
            recording: Some(id.unwrap_or(&deletion.name).into()),
            files: Some(deletion.files),
            bytes: Some(deletion.bytes),
            whole: Some(deletion.is_whole),
            reason: Some(deletion.cause.to_string()),
            ..EventData::default()
        };
        events.tell(room, "recording.deleted", data);
    }
}

/// The table `[recordings]` of the settings file.
#[derive(Args, Debug)]
#[command(next_help_heading = "Recordings")]
pub(crate) struct ArchiveSettings {
    /// Delete recorded media after this many days [default: never]
    #[arg(long, value_name = "N", value_parser = |text: &str| days(text.parse().unwrap_or(0.0)))]
    keep_days: Option<Duration>,
    /// Delete the oldest recorded media while all of it has more megabytes than this
    #[arg(long, value_name = "N")]
    keep_mb: Option<NonZeroU32>,
    /// Delete the oldest recorded media while its disk has fewer megabytes free than this
    #[arg(long, value_name = "N")]
    keep_free_mb: Option<NonZeroU32>,
    /// The S3 server to upload to, with the keys that AWS's usual variables name
    #[arg(long, value_name = "URL")]
    s3_endpoint: Option<String>,
    /// The bucket, and any path in it
    #[arg(long, value_name = "NAME[/PATH]")]
    s3_bucket: Option<String>,
    /// The region to sign requests for [default: us-east-1]
    #[arg(long, value_name = "NAME")]
    s3_region: Option<String>,
    /// Take the keys of this machine's role from its instance metadata service
    #[arg(long)]
    s3_instance_role: bool,
    /// Delete each recording here once the bucket has confirmed it
    #[arg(long)]
    s3_only: bool,
}

impl ArchiveSettings {
    pub(crate) fn open(&self, data: &Path) -> anyhow::Result<Archive> {
        let mut archive = Archive::new(data.join("recordings"));
        if let Some(age) = self.keep_days {
            archive = archive.max_age(age);
        }
        if let Some(most) = self.keep_mb {
            archive = archive.max_bytes(megabytes(most));
        }
        if let Some(least) = self.keep_free_mb {
            archive = archive.min_free_bytes(megabytes(least));
        }
        let names = [&self.s3_endpoint, &self.s3_bucket, &self.s3_region];
        if self.s3_only || self.s3_instance_role || names.into_iter().any(Option::is_some) {
            Feature::S3.needed_for("uploading recordings")?;
            #[cfg(feature = "s3")]
            return self.with_upload(archive);
        }
        Ok(archive)
    }

    #[cfg(feature = "s3")]
    fn with_upload(&self, archive: Archive) -> anyhow::Result<Archive> {
        let bucket = self.bucket()?;
        Ok(if self.s3_only { archive.move_to(bucket) } else { archive.copy_to(bucket) })
    }

    /// Tries the bucket, if there is one, and gives its name.
    #[cfg(feature = "s3")]
    pub(crate) async fn check_bucket(&self) -> Option<anyhow::Result<String>> {
        let bucket = self.bucket().ok()?;
        let checked = bucket.check().await.map(|()| format!("{bucket} takes uploads"));
        Some(anyhow::Context::with_context(checked, || format!("cannot upload to {bucket}")))
    }

    #[cfg(feature = "s3")]
    fn bucket(&self) -> anyhow::Result<tympan::recording::S3> {
        use anyhow::bail;
        use tympan::recording::S3;

        let (Some(endpoint), Some(bucket)) = (&self.s3_endpoint, &self.s3_bucket) else {
            bail!("uploading recordings needs both --s3-endpoint and --s3-bucket");
        };
        let (bucket, prefix) = bucket.split_once('/').unwrap_or((bucket, ""));
        let builder = S3::builder(endpoint, bucket).prefix(prefix);
        let mut builder = match self.s3_instance_role {
            true => builder.instance_role(),
            false => builder.credentials_from_environment(),
        };
        if let Some(region) = &self.s3_region {
            builder = builder.region(region);
        }
        Ok(builder.build()?)
    }
}
