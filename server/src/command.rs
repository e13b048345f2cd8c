//! The command line.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::{CommandFactory, FromArgMatches, Parser};

use crate::declared::DeclaredRooms;
use crate::features::Feature;
use crate::logging::{self, LogFormat};
use crate::serve::{Server, check};
use crate::settings::{Settings, SettingsFile, with_variables};
#[cfg(feature = "ffmpeg")]
use crate::tools;
use crate::{access, remote};

/// The commands that a build may lack.
const OPTIONAL: [(&str, Feature); 5] = [
    ("demo", Feature::Ffmpeg),
    ("captions", Feature::Captions),
    ("detect", Feature::Vision),
    ("export", Feature::Ffmpeg),
    ("hls", Feature::Ffmpeg),
];

/// A real-time media server: publish by WHIP, watch over WebRTC and low-latency HLS.
#[derive(Parser)]
#[command(name = "tympan", version)]
enum Command {
    /// Serve a looping clip in room "demo", and print the page to open
    #[cfg(feature = "ffmpeg")]
    Demo(tools::demo::Options),
    /// Run the server
    Serve(Box<Settings>),
    /// Try the settings of `serve`: its ports, folders, Redis, S3 and certificate
    Check(Box<Settings>),
    /// List and manage the rooms of a running server
    Rooms(Box<remote::Options>),
    /// Print an access token for one room
    Token(access::command::Options),
    /// Turn a media file, or a mix of several, into DIR/index.m3u8, as fast as they can be read
    #[cfg(feature = "ffmpeg")]
    Hls(tools::hls::Options),
    /// Turn a recording into one MP4, copying one participant or mixing several
    #[cfg(feature = "ffmpeg")]
    Export(tools::export::Options),
    /// Turn the speech in a media file into WebVTT subtitles
    #[cfg(feature = "captions")]
    Captions(tools::captions::Options),
    /// Draw boxes round the objects that a model finds in a file's video
    #[cfg(feature = "vision")]
    Detect(tools::detect::Options),
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder
    Man {
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
}

impl Command {
    async fn run(self, file: SettingsFile) -> anyhow::Result<()> {
        // The limits guard against what others publish. A command works on its user's own files.
        #[cfg(feature = "ffmpeg")]
        if !matches!(self, Self::Serve(_) | Self::Demo(_)) {
            tympan::media::limit_decoded_pixels(u64::MAX);
        }
        match self {
            #[cfg(feature = "ffmpeg")]
            Self::Demo(options) => tools::demo::run(options).await,
            Self::Serve(settings) => {
                Server::bind(*settings, DeclaredRooms::new(file.rooms)?).await?.run().await
            }
            Self::Check(settings) => check::run(*settings, file.rooms).await,
            Self::Rooms(options) => remote::run(*options).await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::line(), "tympan", &mut script);
                Ok(std::io::Write::write_all(&mut std::io::stdout(), &script)?)
            }
            Self::Man { folder } => std::fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(Self::line(), &folder))
                .with_context(|| format!("cannot write to {}", folder.display())),
            Self::Token(options) => access::command::run(options),
            #[cfg(feature = "ffmpeg")]
            Self::Export(options) => tools::export::run(options).await,
            #[cfg(feature = "ffmpeg")]
            Self::Hls(options) => tools::hls::run(options).await,
            #[cfg(feature = "captions")]
            Self::Captions(options) => tools::captions::run(options).await,
            #[cfg(feature = "vision")]
            Self::Detect(options) => tools::detect::run(options).await,
        }
    }

    fn start_logging(&self) {
        match self {
            Self::Serve(settings) => {
                logging::start(settings.log_format, &format!("{},tympan=info", logging::WARNINGS))
            }
            #[cfg(feature = "ffmpeg")]
            Self::Demo(_) => logging::start(LogFormat::Text, logging::WARNINGS),
            _ => logging::start(LogFormat::Text, "off"),
        }
    }

    fn line() -> clap::Command {
        let anywhere = |flag: clap::Arg| flag.global(true);
        Self::command()
            .mut_subcommand("serve", with_variables)
            .mut_subcommand("check", with_variables)
            .mut_subcommand("rooms", |rooms| with_variables(rooms).mut_args(anywhere))
            .mut_subcommand("token", with_variables)
    }

    /// Flags override variables, and variables the settings file.
    fn read() -> anyhow::Result<(Self, SettingsFile)> {
        let asked = std::env::args_os().nth(1).unwrap_or_default();
        if let Some((name, feature)) = OPTIONAL.into_iter().find(|(name, _)| asked == *name) {
            feature.needed_for(format!("`tympan {name}`"))?;
        }
        let line = Self::line();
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

/// Does what the command line says.
pub async fn run() -> ExitCode {
    // The libraries that speak TLS would not know which provider to take if the build had two.
    _ = tokio_rustls::rustls::crypto::aws_lc_rs::default_provider().install_default();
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

pub(crate) fn with_causes(error: &anyhow::Error) -> String {
    let mut line = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        // Many errors already quote their cause.
        if !line.contains(&cause) {
            line = format!("{line}: {cause}");
        }
    }
    line
}
