//! The `tympan` command: configuration, the API and wiring. The media logic is in the library.

mod access;
mod api;
mod archive;
mod camera;
mod cluster;
mod convert;
mod declared;
mod demo;
mod detect;
mod events;
mod export;
mod hooks;
mod http;
mod logging;
mod media_folder;
mod metrics;
mod mix;
mod page;
mod progress;
mod serve;
mod settings;
mod signals;
mod sip;
mod staging;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

use crate::declared::DeclaredRooms;
use crate::logging::LogFormat;
use crate::serve::Server;
use crate::settings::{Settings, SettingsFile, with_variables};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A real-time media server: publish by WHIP, watch over WebRTC and low-latency HLS.
#[derive(Parser)]
#[command(name = "tympan", version)]
enum Command {
    /// Serve a looping clip in room "demo", and print the page to open
    Demo(demo::Options),
    /// Run the server
    Serve(Box<Settings>),
    /// Print an access token for one room
    Token(access::command::Options),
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
    async fn run(self, file: SettingsFile) -> anyhow::Result<()> {
        match self {
            Self::Demo(options) => demo::run(options).await,
            Self::Serve(settings) => {
                Server::bind(*settings, DeclaredRooms::new(file.rooms)?).await?.run().await
            }
            Self::Token(options) => access::command::run(options),
            Self::Export(options) => export::run(options).await,
            Self::Hls { inputs, out, mix } if inputs.iter().any(camera::is_url) => {
                anyhow::ensure!(mix == mix::Options::default(), "only files can be mixed");
                camera::to_hls(&inputs, &out).await
            }
            Self::Hls { inputs, out, mix } => convert::to_hls(&inputs, &out, mix).await,
            Self::Detect(options) => detect::run(options).await,
        }
    }

    fn start_logging(&self) {
        match self {
            Self::Serve(settings) => logging::start(settings.log_format, "warn,tympan=info"),
            Self::Demo(_) => logging::start(LogFormat::Text, "warn"),
            _ => logging::start(LogFormat::Text, "off"),
        }
    }

    /// Flags override variables, and variables the settings file.
    fn read() -> anyhow::Result<(Self, SettingsFile)> {
        let line = Self::command()
            .mut_subcommand("serve", with_variables)
            .mut_subcommand("token", with_variables);
        let given = line.clone().get_matches();
        let config = given
            .subcommand()
            .and_then(|(name, flags)| Some((name, flags.try_get_one::<PathBuf>("config").ok()??)));
        let Some((name, path)) = config else {
            return Ok((Self::from_arg_matches(&given)?, SettingsFile::default()));
        };
        let file = SettingsFile::read(path)?;
        let merged = line.mut_subcommand(name, |command| file.apply_to(command)).get_matches();
        Ok((Self::from_arg_matches(&merged)?, file))
    }
}

#[tokio::main]
async fn main() -> ExitCode {
    let run = async {
        let (command, file) = Command::read()?;
        command.start_logging();
        command.run(file).await
    };
    match run.await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("tympan: {}", logging::one_line(&with_causes(&error)));
            ExitCode::FAILURE
        }
    }
}

fn with_causes(error: &anyhow::Error) -> String {
    let mut line = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        // Many errors already quote their cause.
        if !line.contains(&cause) {
            line = format!("{line}: {cause}");
        }
    }
    line
}
