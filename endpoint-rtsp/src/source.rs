//! The endpoint and its options.

use std::time::Duration;

use serde_json::Value;
use tympan_engine::{Context, Endpoint, EndpointError, Interactive};

use crate::address::{Address, Credentials};
#[cfg(feature = "tls")]
use crate::client::tls::Trust;
use crate::retry::Backoff;
use crate::run::Run;
use crate::{InvalidUrl, State};

/// Keeps any duration that a user gives from overflowing an instant.
const YEAR: Duration = Duration::from_secs(365 * 24 * 3_600);
/// Keeps a camera that refuses at once from being asked in a tight loop.
const SHORTEST_DELAY: Duration = Duration::from_millis(10);

/// An endpoint that publishes a camera's first usable video and audio as one stream.
///
/// It keeps its metadata at `{"state"}`, with `"fault"` and `"reason"` from a failure until it
/// plays again.
#[derive(Clone, Debug)]
pub struct RtspSource {
    pub(crate) address: Address,
    pub(crate) transport: Transport,
    pub(crate) audio: bool,
    pub(crate) on_demand: bool,
    pub(crate) linger: Duration,
    pub(crate) timeout: Duration,
    pub(crate) backoff: Backoff,
    #[cfg(feature = "tls")]
    pub(crate) trust: Trust,
}

/// How media travels from the camera.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// On the RTSP connection, which loses nothing and passes NAT.
    #[default]
    Tcp,
    /// In datagrams. Only for a local network: a packet that is lost or overtaken stays lost.
    Udp,
}

impl RtspSource {
    /// A source for `rtsp://[USER:PASSWORD@]HOST[:PORT][/PATH]`, or with the feature `tls` for `rtsps://…`.
    ///
    /// The credentials may be percent-encoded, and must be where they hold a `/`, or a `%` before
    /// two hexadecimal digits.
    pub fn new(url: &str) -> Result<Self, InvalidUrl> {
        Ok(Self {
            address: Address::parse(url)?,
            transport: Transport::default(),
            audio: true,
            on_demand: false,
            linger: Duration::from_secs(10),
            timeout: Duration::from_secs(10),
            #[cfg(feature = "tls")]
            trust: Trust::default(),
            backoff: Backoff {
                first: Duration::from_millis(500),
                longest: Duration::from_secs(15),
                patience: None,
            },
        })
    }

    /// The camera's host and port, which unlike its URL are safe to show.
    pub fn address(&self) -> String {
        self.address.to_string()
    }

    /// Sets the credentials, as they are, in place of any in the URL.
    #[must_use]
    pub fn credentials(mut self, username: impl Into<String>, password: impl Into<String>) -> Self {
        let (username, password) = (username.into(), password.into());
        self.address.credentials = Some(Credentials { username, password });
        self
    }

    /// Believes only the certificate with this SHA-256 fingerprint, in hexadecimal with or without
    /// colons. Otherwise a certificate counts if the system's authorities vouch for it, or if it is
    /// the one that the camera showed first.
    #[cfg(feature = "tls")]
    pub fn fingerprint(self, fingerprint: &str) -> Result<Self, InvalidUrl> {
        let digits = fingerprint.trim().replace(':', "").to_ascii_lowercase();
        match digits.len() == 64 && digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            true if self.address.is_secure() => {
                Ok(Self { trust: Trust::in_fingerprint(digits), ..self })
            }
            true => Err(InvalidUrl("a fingerprint needs rtsps://")),
            false => Err(InvalidUrl("a fingerprint has 64 hexadecimal digits")),
        }
    }

    /// Sets how media travels.
    #[must_use]
    pub fn transport(self, transport: Transport) -> Self {
        Self { transport, ..self }
    }

    /// Sets whether the camera's audio is asked for. It is by default.
    #[must_use]
    pub fn audio(self, audio: bool) -> Self {
        Self { audio, ..self }
    }

    /// Sets whether it plays only while one of its tracks is read. It still asks the camera once
    /// at the start, to learn what tracks to publish.
    #[must_use]
    pub fn on_demand(self, on_demand: bool) -> Self {
        Self { on_demand, ..self }
    }

    /// Sets how long it plays on demand after the last reader has left.
    #[must_use]
    pub fn linger(self, linger: Duration) -> Self {
        Self { linger, ..self }
    }

    /// Sets how long the camera may take to answer, and how long its media may stop.
    #[must_use]
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(YEAR), ..self }
    }

    /// Sets the delay after a first failure, and how long it may grow by doubling.
    #[must_use]
    pub fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        self.backoff.first = first.clamp(SHORTEST_DELAY, YEAR);
        self.backoff.longest = longest.clamp(self.backoff.first, YEAR);
        self
    }

    /// Fails the endpoint once the camera has been failing for this long. Zero makes the first
    /// failure final. Without this it never gives up.
    #[must_use]
    pub fn give_up_after(mut self, patience: Duration) -> Self {
        self.backoff.patience = Some(patience);
        self
    }
}

impl Endpoint for RtspSource {
    async fn run(self, room: Context) -> Result<(), EndpointError> {
        if room.clock().is_offline() {
            return Err("a camera is live, and cannot join an offline room".into());
        }
        Run::new(self, room).until_removed().await
    }

    fn kind(&self) -> &str {
        "rtsp"
    }

    fn metadata(&self) -> Value {
        State::Connecting.metadata(None)
    }
}

/// What the application tells an [`RtspSource`], which takes no command in this version.
#[derive(Debug)]
#[non_exhaustive]
pub enum Command {}

/// What an [`RtspSource`] tells the application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// It has entered this state.
    State(State),
}

impl Interactive for RtspSource {
    type Command = Command;
    type Notice = Notice;
}
