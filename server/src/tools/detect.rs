//! `tympan detect`: a file through a detector into an MP4.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;

use anyhow::{Context, anyhow, bail, ensure};
use clap::Args;
use serde::Serialize;
use tympan::export::{Command, Mp4File};
use tympan::file::{self, FileSource};
use tympan::vision::{Detection, Detector, Model, Notice, VideoSettings, Vision};
use tympan::{Engine, EngineEvent, Events, Handle, Kind, RoomTime, Selection, Track, TrackId};

use super::convert::{STOPPING, finished};
use super::progress::Progress;
use crate::signals::StopSignals;

const VISION: &str = "vision";
/// A file need not fit a network, so its quality alone sets its size.
const MOST_BITRATE: u32 = 100_000_000;

#[derive(Args)]
pub(crate) struct Options {
    /// A file with video
    input: PathBuf,
    /// The MP4 file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// A folder with an ONNX model of the DETR family, or its name on the Hugging Face hub
    #[arg(long, value_name = "NAME_OR_DIR")]
    model: Option<PathBuf>,
    /// Mark only objects with this label. Repeat it for more
    #[arg(long = "label", value_name = "LABEL")]
    labels: Vec<String>,
    /// Mark only objects with at least this score, from 0 to 1
    #[arg(long, value_name = "SCORE", default_value_t = Detector::DEFAULT_MIN_SCORE)]
    min_score: f32,
    /// Examine only one frame in N. Those between keep its boxes
    #[arg(long, value_name = "N", default_value = "1")]
    every: NonZeroU32,
    /// The shorter edge of what the model sees. Smaller is quicker [default: the model's own]
    #[arg(long, value_name = "PIXELS")]
    size: Option<u32>,
    /// Print the detections, as a line of JSON for each frame that was examined
    #[arg(long)]
    json: bool,
}

/// What was found in a frame, as the command and the API tell it.
#[derive(Serialize)]
pub(crate) struct Examined<'a> {
    track: TrackId,
    time: f64,
    detections: &'a [Detection],
}

impl<'a> Examined<'a> {
    pub(crate) fn new(track: TrackId, time: RoomTime, detections: &'a [Detection]) -> Self {
        Self { track, time: time.as_secs_f64(), detections }
    }
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    super::typed::refuse_camera(&options.input)?;
    let mut signals = StopSignals::catch()?;
    let engine = Engine::offline();
    let warnings = super::left_out::warn(&engine, None);
    let report = tokio::select! {
        report = options.detect(&engine) => report,
        _ = signals.next() => Err(anyhow!("interrupted")),
    };
    engine.shutdown(STOPPING).await;
    warnings.await?;
    let report = report?;
    eprintln!("{}", report.summary());
    let printed = report.json.unwrap_or_else(|| format!("{}\n", options.out.display()).into());
    std::io::stdout().write_all(&printed).context("cannot print")
}

impl Options {
    async fn detect(&self, engine: &Engine) -> anyhow::Result<Report> {
        let source = FileSource::new(&self.input);
        let info = super::left_out::check(&source, &self.input).await?;
        let has_video = info.formats().iter().any(|format| format.kind() == Kind::Video);
        ensure!(has_video, "{} has no video", self.input.display());
        let mp4 = Mp4File::create(&self.out, [&self.input]).await?;
        let vision = Vision::new(self.load().await?).every(self.every.get());
        let vision = vision.video(VideoSettings::new().bitrate(MOST_BITRATE));

        let mut report = Report { json: self.json.then(Vec::new), ..Report::default() };
        let progress = Progress::new(info.duration());
        let annotated = tokio::select! {
            result = annotate(engine, source, vision, mp4, &mut report) => result,
            never = progress.follow(engine) => match never {},
        };
        annotated.with_context(|| format!("cannot examine {}", self.input.display()))?;
        Ok(report)
    }

    async fn load(&self) -> anyhow::Result<Detector> {
        let detector = Detector::builder()
            .labels(&self.labels)
            .min_score(self.min_score)
            .threads(std::thread::available_parallelism().map_or(1, NonZeroUsize::get))
            .on_download(super::progress::of_download());
        let detector = self.model.iter().fold(detector, |it, name| it.model(Model::named(name)));
        Ok(self.size.into_iter().fold(detector, |it, size| it.size(size)).load().await?)
    }
}

async fn annotate(
    engine: &Engine,
    source: FileSource,
    vision: Vision<Detector>,
    mp4: Mp4File,
    report: &mut Report,
) -> anyhow::Result<()> {
    let events = engine.events();
    let mp4 = engine.add_endpoint("mp4", mp4.video(Selection::endpoints([VISION])))?;
    let mut vision = engine.add_endpoint(VISION, vision)?;
    let mut file = engine.add_endpoint("file", source)?;
    while file.next_notice().await.is_some_and(|notice| notice != file::Notice::Published) {}
    engine.start();

    let examine = async {
        tokio::try_join!(finished(&file), annotated_video_ended(events))?;
        // It has said all that it has to say once it has ended.
        _ = engine.remove_endpoint(VISION);
        Ok(())
    };
    let finish = async {
        tokio::try_join!(examine, report.hear(&mut vision))?;
        // If it has gone, its own error says why.
        _ = mp4.send(Command::finish()).await;
        Ok(())
    };
    tokio::try_join!(finish, finished(&mp4)).map(drop)
}

async fn annotated_video_ended(mut events: Events) -> anyhow::Result<()> {
    let is_it = |track: &Track| track.is_derived() && track.kind() == Kind::Video;
    while let Some(event) = events.next().await {
        if matches!(event, EngineEvent::TrackRemoved(track) if is_it(&track)) {
            break;
        }
    }
    Ok(())
}

#[derive(Default)]
struct Report {
    examined: u64,
    frames_with: BTreeMap<String, u64>,
    json: Option<Vec<u8>>,
}

impl Report {
    /// Listens to the end. A video that ends early would else pass for a shorter file.
    async fn hear(&mut self, vision: &mut Handle<Vision<Detector>>) -> anyhow::Result<()> {
        while let Some(notice) = vision.next_notice().await {
            match notice {
                Notice::Examined { track, time, findings, .. } => {
                    self.add(&Examined::new(track, time, &findings))?;
                }
                Notice::Failed { reason, .. } => bail!(reason),
                _ => {}
            }
        }
        finished(vision).await
    }

    fn add(&mut self, frame: &Examined<'_>) -> anyhow::Result<()> {
        self.examined += 1;
        for label in frame.detections.iter().map(|each| &each.label).collect::<BTreeSet<_>>() {
            *self.frames_with.entry(label.clone()).or_default() += 1;
        }
        if let Some(json) = &mut self.json {
            serde_json::to_writer(&mut *json, frame)?;
            json.push(b'\n');
        }
        Ok(())
    }

    fn summary(&self) -> String {
        let found = self.frames_with.iter().map(|(label, count)| format!("{label:?} in {count}"));
        let found = found.reduce(|list, next| format!("{list}, {next}"));
        format!(
            "Frames examined: {}. Found {}.",
            self.examined,
            found.as_deref().unwrap_or("nothing")
        )
    }
}
