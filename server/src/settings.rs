//! The server's settings, as flags and as a file.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use clap::Args;
use serde::Deserialize;

use crate::archive::ArchiveSettings;
use crate::sip::SipSettings;

pub(crate) const DEFAULT_LISTEN: SocketAddr =
    SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);
pub(crate) const DEFAULT_RTC_PORT: u16 = 8189;
pub(crate) const DEFAULT_TURN_LIFETIME: u32 = 3_600;
pub(crate) const DEFAULT_DATA: &str = "data";

#[derive(Args, Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Settings {
    /// The address for HTTP [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR")]
    pub(crate) listen: Option<SocketAddr>,
    /// The UDP and TCP port for WebRTC [default: 8189]
    #[arg(long, value_name = "PORT")]
    pub(crate) rtc_port: Option<u16>,
    /// Keep WebRTC off UDP
    #[arg(long)]
    pub(crate) no_rtc_udp: bool,
    /// Keep WebRTC off TCP
    #[arg(long)]
    pub(crate) no_rtc_tcp: bool,
    /// STUN and TURN servers to tell peers of. TURN needs its secret in TYMPAN_TURN_SECRET
    #[arg(long, value_name = "URL,…", value_delimiter = ',')]
    pub(crate) ice_servers: Vec<String>,
    /// How long a peer's TURN credentials last [default: 3600]
    #[arg(long, value_name = "SECONDS")]
    pub(crate) turn_lifetime: Option<NonZeroU32>,
    /// The address at which WebRTC peers and phones reach this machine, if it is behind NAT or a proxy
    #[arg(long, value_name = "IP")]
    pub(crate) public_ip: Option<IpAddr>,
    /// The folder for the API secret and for what endpoints store [default: data]
    #[arg(long, value_name = "DIR")]
    pub(crate) data: Option<PathBuf>,
    /// The only folder that file endpoints may read [default: none]
    #[arg(long, value_name = "DIR")]
    pub(crate) media: Option<PathBuf>,
    /// Threads that forward WebRTC [default: one per core]
    #[arg(long, value_name = "N")]
    pub(crate) threads: Option<NonZeroUsize>,
    /// Let anyone call, publish and watch without a token
    #[arg(long)]
    pub(crate) open: bool,
    /// The most rooms at once [default: 10000]
    #[arg(long, value_name = "N")]
    pub(crate) max_rooms: Option<usize>,
    /// Keep rooms from appearing on first use, so that only the API creates them
    #[arg(long)]
    pub(crate) no_auto_rooms: bool,
    #[command(flatten)]
    pub(crate) recordings: ArchiveSettings,
    #[command(flatten)]
    pub(crate) sip: SipSettings,
}

impl Settings {
    /// Reads a TOML file. Folders in it are relative to the file.
    pub(crate) fn read(file: &Path) -> anyhow::Result<Self> {
        let text = std::fs::read_to_string(file)
            .with_context(|| format!("cannot read {}", file.display()))?;
        let settings: Self = toml::from_str(&text).map_err(|error| {
            let before = text.bytes().take(error.span().unwrap_or_default().start);
            let line = before.filter(|byte| *byte == b'\n').count() + 1;
            anyhow!("{}, line {line}: {}", file.display(), error.message())
        })?;
        let beside_file = |folder| file.with_file_name("").join(folder);
        let (data, media) = (settings.data.map(beside_file), settings.media.map(beside_file));
        Ok(Self { data, media, ..settings })
    }

    /// These settings, with those of `fallback` where they say nothing.
    pub(crate) fn or(self, fallback: Self) -> Self {
        Self {
            listen: self.listen.or(fallback.listen),
            rtc_port: self.rtc_port.or(fallback.rtc_port),
            no_rtc_udp: self.no_rtc_udp || fallback.no_rtc_udp,
            no_rtc_tcp: self.no_rtc_tcp || fallback.no_rtc_tcp,
            ice_servers: if self.ice_servers.is_empty() {
                fallback.ice_servers
            } else {
                self.ice_servers
            },
            turn_lifetime: self.turn_lifetime.or(fallback.turn_lifetime),
            public_ip: self.public_ip.or(fallback.public_ip),
            data: self.data.or(fallback.data),
            media: self.media.or(fallback.media),
            threads: self.threads.or(fallback.threads),
            open: self.open || fallback.open,
            max_rooms: self.max_rooms.or(fallback.max_rooms),
            no_auto_rooms: self.no_auto_rooms || fallback.no_auto_rooms,
            recordings: self.recordings.or(fallback.recordings),
            sip: self.sip.or(fallback.sip),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> (anyhow::Result<Settings>, tempfile::TempDir) {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("tympan.toml");
        std::fs::write(&file, text).unwrap();
        (Settings::read(&file), folder)
    }

    #[test]
    fn flags_override_a_file_as_windows_saves_it() {
        let (file, folder) =
            read("\u{feff}rtc-port = 1\r\nopen = true\r\nmedia = 'clips'\r\ndata = '/state'\r\n");
        let flags = Settings { rtc_port: Some(2), ..Settings::default() };
        let expected = Settings {
            rtc_port: Some(2),
            open: true,
            media: Some(folder.path().join("clips")),
            data: Some("/state".into()),
            ..Settings::default()
        };
        assert_eq!(flags.or(file.unwrap()), expected);
    }

    #[test]
    fn a_mistake_is_reported_with_its_line() {
        for (mistake, reason) in [
            ("lisen = '[::1]:80'", "unknown field `lisen`"),
            ("listen = 'home'", "invalid socket address"),
            ("threads = 0", "nonzero"),
            ("rtc-port = 70000", "70000"),
            ("media = clips", "quoted"),
        ] {
            let error = read(&format!("open = true\n\n{mistake}\n")).0.unwrap_err().to_string();
            assert!(error.contains("tympan.toml, line 3: ") && error.contains(reason), "{error}");
        }
    }
}
