//! `tympan hls`: a file through an offline room into a folder.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use tympan::file::{FileNotice, FileSource};
use tympan::hls::{Hls, Notice};
use tympan::transcode::{self, Transcoder};
use tympan::{Engine, Handle, Outcome};

use crate::progress::Progress;
use crate::signals::StopSignals;
use crate::staging::Staging;

const INDEX: &str = "index.m3u8";
/// How long the endpoints of a failed conversion get to let go of their files.
pub(crate) const STOPPING: Duration = Duration::from_secs(2);

pub(crate) async fn to_hls(inputs: &[PathBuf], out: &Path) -> anyhow::Result<()> {
    let [input] = inputs else {
        bail!("several inputs would have to be mixed, and there is no mixer yet; give one input");
    };
    ensure!(
        !input.to_string_lossy().starts_with("rtsp://"),
        "RTSP input is not supported yet; give a file"
    );
    let source = FileSource::new(input);
    let length = source.check().await?.duration();

    let mut signals = StopSignals::catch()?;
    let unwritable = || format!("cannot write to {}", out.display());
    let staging = Staging::new(out).with_context(unwritable)?;
    let engine = Engine::offline();
    let progress = Progress::new(length);
    let converted = tokio::select! {
        result = convert(&engine, source, staging.path()) => result,
        () = signals.next() => Err(anyhow!("interrupted")),
        never = progress.follow(&engine) => match never {},
    };
    drop(progress);
    // Nothing may still be writing when the folder is moved or removed.
    engine.shutdown(STOPPING).await;
    converted.with_context(|| format!("cannot convert {}", input.display()))?;

    // A player that finds a playlist must find all that it names.
    let rank = |file: &Path| (file == INDEX, file.extension().is_some_and(|kind| kind == "m3u8"));
    staging.publish(rank).with_context(unwritable)?;
    println!("{}", out.join(INDEX).display());
    Ok(())
}

async fn convert(engine: &Engine, source: FileSource, folder: &Path) -> anyhow::Result<()> {
    let mut transcoder = engine.add_endpoint("transcoder", Transcoder::new())?;
    let hls = engine.add_endpoint("hls", Hls::to_directory(folder).index_only())?;
    let mut file = engine.add_endpoint("file", source)?;
    // The packager has to know of both tracks before it writes its first header.
    while file.next_notice().await.is_some_and(|notice| notice != FileNotice::Published) {}
    engine.start();
    let package = async {
        let packaged = tokio::try_join!(finished(&file), packaged(hls));
        // It has said all that it has to say once it has ended.
        _ = engine.remove_endpoint("transcoder");
        Ok(packaged)
    };
    tokio::try_join!(package, transcoded(&mut transcoder))?.0.map(drop)
}

/// A twin that ends early would pass for a shorter file.
async fn transcoded(transcoder: &mut Handle<Transcoder>) -> anyhow::Result<()> {
    while let Some(notice) = transcoder.next_notice().await {
        if let transcode::Notice::Failed { reason, .. } = notice {
            bail!(reason);
        }
    }
    finished(transcoder).await
}

pub(crate) async fn finished<E>(endpoint: &Handle<E>) -> anyhow::Result<()> {
    match endpoint.ended().await {
        Outcome::Finished => Ok(()),
        Outcome::Crashed(reason) => bail!(reason),
        _ => bail!("the {} endpoint did not finish", endpoint.id()),
    }
}

async fn packaged(mut hls: Handle<Hls>) -> anyhow::Result<()> {
    let mut is_whole = false;
    while let Some(notice) = hls.next_notice().await {
        match notice {
            // The endpoint would keep trying, but a full disk does not heal by itself.
            Notice::StorageFailing { reason, .. } => bail!(reason),
            Notice::Ended { .. } => is_whole = true,
            _ => {}
        }
    }
    finished(&hls).await?;
    ensure!(is_whole, "it has nothing that HLS can play");
    Ok(())
}
