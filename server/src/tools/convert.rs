//! `tympan hls`: files through an offline room into a folder.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use futures::future::try_join_all;
use serde_json::json;
use tympan::file::{self, FileInfo, FileSource};
use tympan::hls::{Hls, Notice};
use tympan::mixer::Mixer;
use tympan::transcode::{self, Transcoder};
use tympan::{Engine, Handle, Outcome, Selection};

use super::progress::Progress;
use super::staging::Staging;
use super::{left_out, mix};
use crate::signals::StopSignals;

const INDEX: &str = "index.m3u8";
const MIXER: &str = "mixer";
/// How long the endpoints of a failed conversion get to let go of their files.
pub(super) const STOPPING: Duration = Duration::from_secs(2);

pub(super) async fn to_hls(
    inputs: &[PathBuf],
    out: &Path,
    audio_stream: Option<usize>,
    mix: mix::Options,
) -> anyhow::Result<()> {
    let source = |input| {
        audio_stream
            .into_iter()
            .fold(FileSource::new(input).subtitles(true), FileSource::audio_stream)
    };
    let (sources, mut files) = (Vec::from_iter(inputs.iter().map(source)), Vec::new());
    for (source, input) in sources.iter().zip(inputs) {
        files.push(left_out::check(source, input).await?);
    }
    let mixer = mix.mixer(&files)?;
    let length = files.iter().filter_map(FileInfo::duration).max();

    let mut signals = StopSignals::catch()?;
    let unwritable = || format!("cannot write to {}", out.display());
    let staging = Staging::new(out).with_context(unwritable)?;
    let engine = Engine::offline();
    let (progress, warnings) = (Progress::new(length), left_out::warn(&engine, Some("transcoder")));
    let converted = tokio::select! {
        result = convert(&engine, inputs.iter().zip(sources), mixer, staging.path()) => result,
        _ = signals.next() => Err(anyhow!("interrupted")),
        never = progress.follow(&engine) => match never {},
    };
    drop(progress);
    // Nothing may still be writing when the folder is moved or removed.
    engine.shutdown(STOPPING).await;
    warnings.await?;
    converted.with_context(|| match inputs {
        [input] => format!("cannot convert {}", input.display()),
        _ => "cannot mix the files".into(),
    })?;

    // A player that finds a playlist must find all that it names.
    let rank = |file: &Path| (file == INDEX, file.extension().is_some_and(|kind| kind == "m3u8"));
    staging.publish(rank).with_context(unwritable)?;
    println!("{}", out.join(INDEX).display());
    Ok(())
}

async fn convert(
    engine: &Engine,
    inputs: impl Iterator<Item = (&PathBuf, FileSource)>,
    mixer: Option<Mixer>,
    folder: &Path,
) -> anyhow::Result<()> {
    let mut transcoder = engine.add_endpoint("transcoder", Transcoder::new())?;
    let mixer = mixer.map(|mixer| engine.add_endpoint(MIXER, mixer)).transpose()?;
    let selection = mixer.as_ref().map(|_| Selection::endpoints([MIXER])).unwrap_or_default();
    let hls = Hls::to_directory(folder).index_only().selection(selection);
    let hls = engine.add_endpoint("hls", hls)?;
    let mut files = Vec::new();
    for (number, (input, source)) in (1..).zip(inputs) {
        files.push(publish(engine, number, input, source.tracks_apart(mixer.is_some())).await?);
    }
    engine.start();
    let package = async {
        let read = try_join_all(files.iter().map(finished));
        let mixed = try_join_all(mixer.iter().map(finished));
        let packaged = tokio::try_join!(read, packaged(hls, mixed));
        // It has said all that it has to say once it has ended.
        _ = engine.remove_endpoint("transcoder");
        Ok(packaged)
    };
    tokio::try_join!(package, transcoded(&mut transcoder))?.0.map(drop)
}

/// Adds a file, and waits for its tracks: their readers have to know them all from the outset.
async fn publish(
    engine: &Engine,
    number: u32,
    input: &Path,
    file: FileSource,
) -> anyhow::Result<Handle<FileSource>> {
    // Errors name a track by its endpoint.
    let name = input.file_name().unwrap_or_default().to_string_lossy();
    let name: String = name.chars().filter(|c| !c.is_control()).take(60).collect();
    let mut file = engine.add_endpoint(format!("{number}: {name}"), file)?;
    let title = input.file_stem().unwrap_or_default().to_string_lossy();
    _ = engine.set_metadata(file.id(), json!({ "name": title }));
    while file.next_notice().await.is_some_and(|notice| notice != file::Notice::Published) {}
    Ok(file)
}

/// A transcoded track that ends early would pass for a shorter file.
async fn transcoded(transcoder: &mut Handle<Transcoder>) -> anyhow::Result<()> {
    while let Some(notice) = transcoder.next_notice().await {
        if let transcode::Notice::Failed { reason, .. } = notice {
            bail!(reason);
        }
    }
    finished(transcoder).await
}

pub(super) async fn finished<E>(endpoint: &Handle<E>) -> anyhow::Result<()> {
    match endpoint.ended().await {
        Outcome::Finished => Ok(()),
        Outcome::Crashed(reason) => bail!(reason),
        _ => bail!("the {} endpoint did not finish", endpoint.id()),
    }
}

async fn packaged<T>(
    mut hls: Handle<Hls>,
    mixed: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<()> {
    let mut is_whole = false;
    while let Some(notice) = hls.next_notice().await {
        match notice {
            // The endpoint would keep trying, but a full disk does not heal by itself.
            Notice::StorageFailing { reason, .. } => bail!(reason),
            Notice::Ended { .. } => is_whole = true,
            _ => {}
        }
    }
    let packaged = finished(&hls).await;
    // A mix that fails ends the playlist too, and its own reason is the better one.
    mixed.await.and(packaged)?;
    ensure!(is_whole, "it has nothing that HLS can play");
    Ok(())
}
