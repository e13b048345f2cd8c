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
    /// Which of a file's audio streams to take, counted from 0 [default: the file's own default]
    #[arg(long, value_name = "N")]
    audio_stream: Option<usize>,
    #[command(flatten)]
    mix: mix::Options,
}

pub(crate) async fn run(Options { inputs, out, audio_stream, mix }: Options) -> anyhow::Result<()> {
    if !inputs.iter().any(typed::is_camera) {
        return convert::to_hls(&inputs, &out, audio_stream, mix).await;
    }
    anyhow::ensure!(mix == mix::Options::default(), "only files can be mixed");
    anyhow::ensure!(audio_stream.is_none(), "--audio-stream is only for files");
    cfg_select! {
        feature = "rtsp" => { super::camera::to_hls(&inputs, &out).await }
        _ => { Err(crate::features::Missing { wish: "a camera".into(), feature: "rtsp" }.into()) }
    }
}
