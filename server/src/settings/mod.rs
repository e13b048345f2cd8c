//! The server's settings. Each is declared once, as a flag, and is also a variable and a key of
//! the settings file.

mod file;
mod limits;
pub(crate) mod text;

use std::env::{self, VarError};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;

use anyhow::bail;
use clap::builder::BoolishValueParser;
use clap::{Arg, ArgAction, Args, value_parser};

pub(crate) use self::file::{Declaration, Entry, SettingsFile};
pub(crate) use self::limits::Limits;
use crate::access::KeySettings;
use crate::archive::ArchiveSettings;
use crate::cluster::ClusterSettings;
use crate::domain::{self, DomainSettings, HTTPS_PORT};
use crate::events::WebhookSettings;
use crate::features::Feature;
use crate::http::{PathPrefix, TlsSettings};
use crate::logging::LogFormat;
use crate::sip::SipSettings;
use crate::streams::StreamSettings;

pub(crate) const DEFAULT_LISTEN: SocketAddr =
    SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);
pub(crate) const DEFAULT_RTC_PORT: u16 = 8189;

#[derive(Args, Debug)]
pub(crate) struct ConfigFlag {
    /// A TOML file with the server's settings and rooms. Variables and flags override it
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
}

#[derive(Args, Debug)]
pub(crate) struct Settings {
    #[command(flatten)]
    pub(crate) config: ConfigFlag,
    /// The address for HTTP [default: 127.0.0.1:8080, and with a domain 0.0.0.0:443]
    #[arg(long, value_name = "ADDR")]
    pub(crate) listen: Option<SocketAddr>,
    #[command(flatten)]
    pub(crate) tls: TlsSettings,
    /// The path below which a reverse proxy offers this server, such as /media
    #[arg(long, value_name = "PATH")]
    pub(crate) path_prefix: Option<PathPrefix>,
    /// The UDP and TCP port for WebRTC
    #[arg(long, value_name = "PORT", default_value_t = DEFAULT_RTC_PORT)]
    pub(crate) rtc_port: u16,
    /// Keep WebRTC off UDP
    #[arg(long)]
    pub(crate) no_rtc_udp: bool,
    /// Keep WebRTC off TCP
    #[arg(long)]
    pub(crate) no_rtc_tcp: bool,
    /// STUN and TURN servers to tell peers of. TURN needs its secret in TYMPAN_TURN_SECRET
    #[arg(long, value_name = "URL,…", value_delimiter = ',')]
    pub(crate) ice_servers: Vec<String>,
    /// How long a peer's TURN credentials last
    #[arg(long, value_name = "SECONDS", default_value = "3600")]
    pub(crate) turn_lifetime: NonZeroU32,
    /// The address at which WebRTC peers and phones reach this machine, if it is behind NAT or a proxy
    #[arg(long, value_name = "IP")]
    pub(crate) public_ip: Option<IpAddr>,
    #[command(flatten)]
    pub(crate) keys: KeySettings,
    /// The only folder that file endpoints and mixers may read [default: none]
    #[arg(long, value_name = "DIR")]
    pub(crate) media: Option<PathBuf>,
    /// Also offer transcoded video in these heights, to HLS and WebRTC viewers on poor links [default: none]
    #[arg(long, value_name = "HEIGHT,…", value_delimiter = ',', value_parser = value_parser!(u32).range(16..=4_320))]
    pub(crate) transcode_ladder: Vec<u32>,
    /// Threads that forward WebRTC [default: one per core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Let anyone call, publish and watch without a token
    #[arg(long)]
    pub(crate) open: bool,
    /// Keep rooms from appearing on first use, so that only the API and the settings file make them
    #[arg(long)]
    pub(crate) no_auto_rooms: bool,
    #[command(flatten)]
    pub(crate) webhooks: WebhookSettings,
    /// How logs are written
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    pub(crate) log_format: LogFormat,
    /// How long SIGTERM waits for peers and callers to leave
    #[arg(long, value_name = "SECONDS", default_value_t = 15)]
    pub(crate) drain_timeout: u32,
    #[command(flatten)]
    pub(crate) domain: DomainSettings,
    #[command(flatten)]
    pub(crate) limits: Limits,
    #[command(flatten)]
    pub(crate) streams: StreamSettings,
    #[command(flatten)]
    pub(crate) cluster: ClusterSettings,
    #[command(flatten)]
    pub(crate) recordings: ArchiveSettings,
    #[command(flatten)]
    pub(crate) sip: SipSettings,
}

impl Settings {
    /// The flags alone, without variables.
    pub(crate) fn flags() -> clap::Command {
        Self::augment_args(clap::Command::new("serve").no_binary_name(true))
    }

    pub(crate) fn listen(&self) -> SocketAddr {
        let public =
            self.domain.domain.as_ref().map(|_| (Ipv4Addr::UNSPECIFIED, HTTPS_PORT).into());
        self.listen.or(public).unwrap_or(DEFAULT_LISTEN)
    }

    /// The relay reaches the media port by UDP.
    pub(crate) fn turn_url(&self, https_port: u16) -> Option<String> {
        self.domain.turn_url(https_port).filter(|_| !self.no_rtc_udp)
    }

    /// Refuses what does not go together, or is not in this build.
    pub(crate) fn check(&self) -> anyhow::Result<()> {
        if self.media.is_some() {
            Feature::Ffmpeg.needed_for("--media")?;
        }
        if !self.transcode_ladder.is_empty() {
            Feature::Ffmpeg.needed_for("--transcode-ladder")?;
        }
        self.sip.check_feature()?;
        self.streams.check_features()?;
        self.domain.check()
    }

    /// Fills in what a domain implies.
    pub(crate) async fn follow_domain(&mut self) {
        let (Some(name), ip) = (&self.domain.domain, self.listen().ip()) else { return };
        self.streams.offer_rtmps(ip);
        // Behind a cloud's NAT, only DNS knows the machine's address. A cluster's is its balancer's.
        if self.public_ip.is_none() && ip.is_unspecified() && !self.cluster.is_on() {
            let found = domain::resolve(name).await.unwrap_or_default();
            self.public_ip = found.into_iter().find(|ip| ip.is_ipv4() && !ip.is_loopback());
        }
    }

    pub(crate) fn threads(&self) -> usize {
        self.threads.map_or_else(cores, NonZeroUsize::get)
    }
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZeroUsize::get)
}

/// Has those flags of `command` that are settings take `TYMPAN_…` variables.
pub(crate) fn with_variables(command: clap::Command) -> clap::Command {
    let settings = Settings::flags();
    command.mut_args(|flag: Arg| {
        if settings.get_arguments().all(|setting| setting.get_id() != flag.get_id()) {
            return flag;
        }
        let variable = format!("TYMPAN_{}", flag.get_id().as_str().to_uppercase());
        let flag = flag.env(variable).hide_env_values(true);
        match flag.get_action() {
            ArgAction::SetTrue => flag.value_parser(BoolishValueParser::new()),
            _ => flag,
        }
    })
}

/// Secrets are not flags, since other users of the machine can read those.
pub(crate) fn secret_variable(name: &str) -> anyhow::Result<Option<String>> {
    match env::var(name) {
        Ok(text) => Ok(Some(text)),
        Err(VarError::NotPresent) => Ok(None),
        Err(VarError::NotUnicode(_)) => bail!("{name} is not text"),
    }
}

/// The one of `known` that `name` is most likely a slip for.
pub(crate) fn nearest<T: AsRef<str>>(name: &str, known: impl IntoIterator<Item = T>) -> Option<T> {
    let name = name.to_lowercase();
    let likeness = |other: &T| {
        strsim::normalized_damerau_levenshtein(&name, other.as_ref())
            + strsim::sorensen_dice(&name, other.as_ref())
    };
    known.into_iter().max_by(|one, other| likeness(one).total_cmp(&likeness(other)))
}
