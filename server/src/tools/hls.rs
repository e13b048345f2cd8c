//! `tympan hls`: files or a camera into a folder.

use std::path::PathBuf;

use super::{convert, mix, typed};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// An MP4, MOV, MKV, WebM, TS, Ogg, ADTS, WAV or Annex B file; or one rtsp:// URL, which is
    /// read until Ctrl-C
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The folder to write to
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    mix: mix::Options,
}

pub(crate) async fn run(Options { inputs, out, mix }: Options) -> anyhow::Result<()> {
    if !inputs.iter().any(typed::is_camera) {
        return convert::to_hls(&inputs, &out, mix).await;
    }
    anyhow::ensure!(mix == mix::Options::default(), "only files can be mixed");
    cfg_select! {
        feature = "rtsp" => { super::camera::to_hls(&inputs, &out).await }
        _ => { Err(crate::features::Missing { wish: "a camera".into(), feature: "rtsp" }.into()) }
    }
}
