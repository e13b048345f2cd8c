//! `tympan hls rtsp://…`: a camera into a folder, until it is told to stop.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use tympan::hls::{Command, Hls, Notice};
use tympan::rtsp::{self, RtspSource, State};
use tympan::transcode::Transcoder;
use tympan::{Engine, Handle, Outcome};

use crate::signals::StopSignals;

/// Enough to take leave of the camera.
const STOPPING: Duration = Duration::from_secs(2);

pub(super) async fn to_hls(inputs: &[PathBuf], out: &Path) -> anyhow::Result<()> {
    let [url] = inputs else { bail!("a camera cannot be mixed with other inputs; give it alone") };
    let source = RtspSource::new(&url.to_string_lossy())?;
    let address = source.address();
    let mut signals = StopSignals::catch()?;
    let engine = Engine::new();
    let warnings = super::left_out::warn(&engine, None);
    let packaged = async {
        engine.add_endpoint("transcoder", Transcoder::new())?;
        let mut camera = engine.add_endpoint("camera", source)?;
        tokio::select! {
            played = begun(&mut camera) => played.context(address)?,
            _ = signals.next() => bail!("interrupted"),
        }
        let hls = engine.add_endpoint("hls", Hls::to_directory(out).index_only())?;
        package(camera, hls, &mut signals, out).await
    };
    let packaged = packaged.await;
    engine.shutdown(STOPPING).await;
    warnings.await?;
    packaged
}

/// A failure at the start is most likely a mistake in the URL, and so is not retried.
async fn begun(camera: &mut Handle<RtspSource>) -> anyhow::Result<()> {
    loop {
        match camera.next_notice().await.context("the camera's endpoint has failed")? {
            rtsp::Notice::State(State::Playing) => break,
            rtsp::Notice::State(State::Waiting { error, .. }) => bail!(error),
            _ => {}
        }
    }
    Ok(())
}

async fn package(
    mut camera: Handle<RtspSource>,
    mut hls: Handle<Hls>,
    signals: &mut StopSignals,
    out: &Path,
) -> anyhow::Result<()> {
    let (mut is_playable, mut is_stopping, mut trouble) = (false, false, None);
    loop {
        tokio::select! {
            notice = hls.next_notice() => match notice {
                Some(Notice::Playable { playlist, .. }) => {
                    is_playable = true;
                    println!("{}", out.join(playlist).display());
                }
                Some(Notice::StorageFailing { reason, .. }) => {
                    eprintln!("tympan: {reason}");
                }
                Some(_) => {}
                None => break,
            },
            Some(notice) = camera.next_notice() => match notice {
                rtsp::Notice::State(State::Waiting { error, .. })
                    if trouble.replace(error.fault()) != Some(error.fault()) =>
                {
                    eprintln!("tympan: {error}; reconnecting");
                }
                rtsp::Notice::State(State::Playing) => {
                    trouble = None;
                    eprintln!("tympan: the camera is back");
                }
                _ => {}
            },
            _ = signals.next() => {
                ensure!(!std::mem::replace(&mut is_stopping, true), "interrupted");
                _ = hls.send(Command::finish()).await;
            }
        }
    }
    if let Outcome::Crashed(reason) = hls.ended().await {
        bail!(reason);
    }
    ensure!(is_playable, "the camera sent nothing that HLS can play before the end");
    Ok(())
}
