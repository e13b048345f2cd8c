//! `tympan captions`: the speech in a file as WebVTT.

use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use tokio::sync::oneshot;
use tympan::captions::{Captions, Model, Transcriber};
use tympan::file::FileSource;
use tympan::rtp::{Cue, CueReader};
use tympan::{BoxedEndpoint, Engine, Followed, Item, Kind, RoomTime};

use super::convert::{STOPPING, finished};
use super::progress::{self, Progress};
use crate::signals::StopSignals;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// A media file with speech
    input: PathBuf,
    /// The WebVTT file to write
    #[arg(long, value_name = "FILE.vtt")]
    out: PathBuf,
    /// A folder with a Moonshine or Whisper model, or its name on the Hugging Face hub [default: one for the language]
    #[arg(long)]
    model: Option<PathBuf>,
    /// The language that is spoken
    #[arg(long, default_value = "en")]
    language: String,
}

pub(crate) async fn run(Options { input, out, model, language }: Options) -> anyhow::Result<()> {
    ensure!(
        out.extension().is_some_and(|it| it.eq_ignore_ascii_case("vtt")),
        "--out must end in .vtt"
    );
    let source = FileSource::new(&input);
    let info = source.check().await?;
    ensure!(
        info.formats().iter().any(|it| it.kind() == Kind::Audio),
        "{} has no audio",
        input.display()
    );
    let unwritable = || format!("cannot write {}", out.display());
    let folder = out.parent().filter(|it| *it != "").unwrap_or(Path::new("."));
    let mut draft = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(folder)
        .with_context(unwritable)?;

    let builder = Transcriber::builder().language(language);
    let builder = model.into_iter().fold(builder, |it, name| it.model(Model::named(name)));
    let (model, mut signals) = (builder.chosen_model(), StopSignals::catch()?);
    let engine = Engine::offline();
    let transcribe = async {
        let recognizer = builder.on_download(progress::of_download()).load().await;
        let recognizer = recognizer.with_context(|| format!("cannot use the model {model}"))?;
        let progress = Progress::new(info.duration());
        tokio::select! {
            cues = cues_of(&engine, source, recognizer) => cues,
            never = progress.follow(&engine) => match never {},
        }
    };
    let cues = tokio::select! {
        cues = transcribe => cues,
        _ = signals.next() => Err(anyhow!("interrupted")),
    };
    engine.shutdown(STOPPING).await;
    let text = String::from_iter(cues?.iter().map(|cue| cue.to_webvtt(RoomTime::ZERO)));
    write!(draft, "{}{text}", Cue::WEBVTT_HEADER).with_context(unwritable)?;
    draft.persist(&out).with_context(unwritable)?;
    if text.is_empty() {
        eprintln!("warning: no speech was found");
    }
    println!("{}", out.display());
    Ok(())
}

async fn cues_of(
    engine: &Engine,
    source: FileSource,
    recognizer: Transcriber,
) -> anyhow::Result<Vec<Cue>> {
    let (done, collected) = oneshot::channel();
    let collect = BoxedEndpoint::from_fn(async |mut room| {
        let (mut texts, mut cues) = (CueReader::follower_of_all(), Vec::new());
        while let Some(followed) = texts.next(&mut room).await {
            match followed {
                Followed::Item(_, Item::Media(mut cue)) => {
                    // A file's one track may have any number of voices.
                    cue.speaker = None;
                    cues.push(cue);
                }
                Followed::Ended(_) => break,
                _ => {}
            }
        }
        _ = done.send(cues);
        Ok(())
    });
    engine.add_endpoint("subtitles", collect)?;
    let captions = engine.add_endpoint("captions", Captions::new(recognizer))?;
    let file = engine.add_endpoint("file", source)?;
    engine.start();
    let cues = tokio::select! {
        both = async { finished(&file).await.and(Ok(collected.await?)) } => both?,
        Err(failure) = finished(&captions) => return Err(failure),
    };
    // Its text track ends after a failure too.
    _ = engine.remove_endpoint("captions");
    finished(&captions).await.map(|()| cues)
}
