//! `tympan export`: a recording to one MP4.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, anyhow, bail, ensure};
use clap::Args;
use tympan::export::Export;
use tympan::recording::{Archive, Error, Recording, Timeline};

use super::progress::Progress;
use crate::dates;
use crate::logging::one_line;
use crate::signals::StopSignals;

#[derive(Args)]
pub(crate) struct Options {
    /// A recording's folder, such as data/recordings/ROOM/ID. For a time range, also a room's
    recording: PathBuf,
    /// The file to write
    #[arg(long, value_name = "FILE.mp4")]
    out: PathBuf,
    /// Begin at this time: seconds into the recording, or like 2026-03-01T09:30:00Z
    #[arg(long, value_name = "TIME", value_parser = Moment::parse)]
    from: Option<Moment>,
    /// End at this time
    #[arg(long, value_name = "TIME", value_parser = Moment::parse)]
    to: Option<Moment>,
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

#[derive(Clone, Copy)]
enum Moment {
    /// After the first media.
    After(Duration),
    At(SystemTime),
}

impl Moment {
    fn parse(text: &str) -> Result<Self, &'static str> {
        let seconds = text
            .parse()
            .ok()
            .filter(|it| *it < 1e9)
            .and_then(|it| Duration::try_from_secs_f64(it).ok());
        let moment = seconds.map(Self::After).or_else(|| dates::parse(text).ok().map(Self::At));
        moment.ok_or("a time is seconds into the recording, or like 2026-03-01T09:30:00Z")
    }
}

async fn clip(folder: &Path, from: Option<Moment>, to: Option<Moment>) -> anyhow::Result<Export> {
    let all = match Recording::open(folder).await {
        Err(absent @ Error::NotFound(_)) => {
            let below = Archive::new(folder).list().await?;
            ensure!(!below.is_empty(), absent);
            Timeline::new(below.into_iter().map(|(_, recording)| recording))
        }
        recording => Timeline::new([recording?]),
    };
    let first = all.pieces().first().map_or(UNIX_EPOCH, |piece| piece.span().start);
    let date = |moment| match moment {
        Moment::After(seconds) => first + seconds,
        Moment::At(date) => date,
    };
    let range = from.map_or(UNIX_EPOCH, date)..to.map_or(dates::all_time().end, date);
    ensure!(to.is_none() || !range.is_empty(), "--to must be later than --from");
    let clip = all.clone().within(range.clone());
    ensure!(!clip.spans().is_empty(), dates::nothing_recorded(all.nearest(&range).as_ref()));
    Ok(Export::clip(clip))
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    super::typed::refuse_camera(&options.recording)?;
    let Options { recording, out, from, to, endpoints, size, compatible } = options;
    let folder = folder_of(&recording);
    let mut export = match from.or(to) {
        Some(_) => clip(folder, from, to).await?,
        None => match Recording::open(folder).await {
            Err(error @ Error::NotFound(_)) if has_recordings(folder).await => {
                bail!("{error}; for those in its folders, give --from")
            }
            recording => Export::new(recording?),
        },
    };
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

async fn has_recordings(folder: &Path) -> bool {
    Archive::new(folder).index().await.is_ok_and(|all| !all.is_empty())
}

/// A recording may also be named by its report.
fn folder_of(recording: &Path) -> &Path {
    recording.parent().filter(|_| recording.ends_with("report.json")).unwrap_or(recording)
}
