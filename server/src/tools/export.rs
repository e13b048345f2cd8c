//! `tympan export`: a recording to one MP4.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use clap::Args;
use tympan::export::Export;
use tympan::recording::Recording;

use super::progress::Progress;
use crate::logging::one_line;
use crate::signals::StopSignals;

#[derive(Args)]
pub(crate) struct Options {
    /// A recording's folder, such as data/recordings/ROOM/ID
    recording: PathBuf,
    /// The file to write
    #[arg(long, value_name = "FILE.mp4")]
    out: PathBuf,
    /// Take only this participant; may be repeated [default: all]
    #[arg(long = "endpoint", value_name = "ID")]
    endpoints: Vec<String>,
    /// The picture's size [default: one stream's own, and 1280x720 for a mix]
    #[arg(long, value_name = "WIDTHxHEIGHT", value_parser = super::typed::size)]
    size: Option<(u32, u32)>,
    /// Write H.264 and AAC, even where another codec could be copied
    #[arg(long)]
    compatible: bool,
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    super::typed::refuse_camera(&options.recording)?;
    let Options { recording, out, endpoints, size, compatible } = options;
    let folder = folder_of(&recording);
    let mut export = Export::new(Recording::open(folder).await?);
    if !endpoints.is_empty() {
        export = export.endpoints(endpoints);
    }
    if let Some((width, height)) = size {
        export = export.size(width, height);
    }
    if compatible {
        export = export.compatible();
    }

    let (mut signals, progress) = (StopSignals::catch()?, Progress::new(Some(export.duration())));
    let written = tokio::select! {
        written = export.write(&out, |done| progress.set(done)) => written.map_err(Into::into),
        _ = signals.next() => Err(anyhow!("interrupted")),
    };
    drop(progress);
    let exported = written.with_context(|| format!("cannot export {}", folder.display()))?;
    for warning in exported.warnings {
        eprintln!("tympan: warning: {}", one_line(&warning.to_string()));
    }
    println!("{}", out.display());
    Ok(())
}

/// A recording may also be named by its report.
fn folder_of(recording: &Path) -> &Path {
    recording.parent().filter(|_| recording.ends_with("report.json")).unwrap_or(recording)
}
