//! The `tympan` command: configuration, the API and wiring. The media logic is in the library.

mod access;
mod api;
mod archive;
mod camera;
mod convert;
mod demo;
mod detect;
mod export;
mod media_folder;
mod mix;
mod page;
mod progress;
mod secret;
mod serve;
mod settings;
mod signals;
mod sip;
mod staging;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

use crate::serve::Server;
use crate::settings::Settings;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A real-time media server: publish by WHIP, watch over WebRTC and low-latency HLS.
#[derive(Parser)]
#[command(name = "tympan", version)]
enum Command {
    /// Serve a looping clip in room "demo", and print the page to open
    Demo(demo::Options),
    /// Run the server
    Serve {
        /// A TOML file with the same settings as the flags, which override it
        #[arg(long, value_name = "FILE")]
        config: Option<PathBuf>,
        #[command(flatten)]
        settings: Box<Settings>,
    },
    /// Turn a media file, or a mix of several, into DIR/index.m3u8, as fast as they can be read
    Hls {
        /// An MP4, MOV, MKV, WebM, TS, Ogg, ADTS, WAV or Annex B file; or one rtsp:// URL, which is
        /// read until Ctrl-C
        #[arg(required = true, value_name = "INPUT")]
        inputs: Vec<PathBuf>,
        /// The folder to write to
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        #[command(flatten)]
        mix: mix::Options,
    },
    /// Turn a recording into one MP4, copying one participant or mixing several
    Export(export::Options),
    /// Draw boxes round the objects that a model finds in a file's video
    Detect(detect::Options),
}

impl Command {
    async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(options) => demo::run(options).await,
            Self::Serve { config, settings } => {
                let from_file = config.as_deref().map(Settings::read).transpose()?;
                Server::bind(settings.or(from_file.unwrap_or_default())).await?.run().await
            }
            Self::Export(options) => export::run(options).await,
            Self::Hls { inputs, out, mix } if inputs.iter().any(camera::is_url) => {
                anyhow::ensure!(mix == mix::Options::default(), "only files can be mixed");
                camera::to_hls(&inputs, &out).await
            }
            Self::Hls { inputs, out, mix } => convert::to_hls(&inputs, &out, mix).await,
            Self::Detect(options) => detect::run(options).await,
        }
    }

    fn default_log_filter(&self) -> &'static str {
        match self {
            Self::Serve { .. } => "warn,tympan=info",
            Self::Demo(_) => "warn",
            Self::Hls { .. } | Self::Export(_) | Self::Detect(_) => "off",
        }
    }
}

#[tokio::main]
async fn main() -> ExitCode {
    let command = Command::parse();
    let filter = EnvFilter::try_from_default_env();
    tracing_subscriber::fmt()
        .with_env_filter(filter.unwrap_or_else(|_| command.default_log_filter().into()))
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .finish()
        // It quotes URLs and a camera's answers, and either can hold a password.
        .with(filter_fn(|metadata| !metadata.target().starts_with("retina")))
        .init();

    match command.run().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("tympan: {}", one_line(&error));
            ExitCode::FAILURE
        }
    }
}

/// An error and its causes. File names may hold anything, so control characters are escaped.
fn one_line(error: &anyhow::Error) -> String {
    let mut line = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        // Many errors already quote their cause.
        if !line.contains(&cause) {
            line = format!("{line}: {cause}");
        }
    }
    let shown = |c: char| if c.is_control() { c.escape_debug().to_string() } else { c.into() };
    line.chars().map(shown).collect()
}
