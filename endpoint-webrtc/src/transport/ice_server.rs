//! The STUN and TURN servers that peers are told of.

use std::fmt;
use std::time::{Duration, SystemTime};

use aws_lc_rs::hmac;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde::Serialize;
use tympan_engine::EndpointId;

use crate::BindError;

/// How much of a peer's id goes into its user name, which STUN keeps short.
const MAX_NAME: usize = 64;

/// A STUN or TURN server for peers that cannot reach the transport directly.
#[derive(Clone)]
pub struct IceServer {
    url: String,
    access: Access,
}

#[derive(Clone)]
enum Access {
    Open,
    Fixed { username: String, password: String },
    Expiring { secret: String, lifetime: Duration },
}

impl IceServer {
    /// The server at a `stun:`, `stuns:`, `turn:` or `turns:` URL.
    pub fn new(url: impl Into<String>) -> Self {
        Self { url: url.into(), access: Access::Open }
    }

    /// Sets the user name and password that every peer is given.
    #[must_use]
    pub fn credentials(self, username: impl Into<String>, password: impl Into<String>) -> Self {
        let (username, password) = (username.into(), password.into());
        Self { access: Access::Fixed { username, password }, ..self }
    }

    /// Gives each peer credentials of its own, which expire after `lifetime`. They are made from a
    /// secret that the TURN server has too, such as coturn's `static-auth-secret`.
    #[must_use]
    pub fn shared_secret(self, secret: impl Into<String>, lifetime: Duration) -> Self {
        Self { access: Access::Expiring { secret: secret.into(), lifetime }, ..self }
    }

    /// A browser makes no connection at all if it dislikes one of its servers.
    pub(super) fn check(&self) -> Result<(), BindError> {
        let (scheme, rest) = self.url.split_once(':').unwrap_or_default();
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._:[]?=%".contains(c);
        let reason = match (scheme, &self.access) {
            _ if !["stun", "stuns", "turn", "turns"].contains(&scheme) => {
                "its URL must start with stun:, stuns:, turn: or turns:"
            }
            _ if rest.is_empty() || rest.starts_with([':', '?']) || !rest.chars().all(is_plain) => {
                "its URL must be of the form turn:HOST[:PORT][?transport=tcp]"
            }
            ("turn" | "turns", Access::Open) => "TURN needs credentials or a shared secret",
            (_, Access::Fixed { username, password })
                if ![username, password].into_iter().all(|text| is_printable(text)) =>
            {
                "its user name and password must be printable ASCII, and not empty"
            }
            (_, Access::Expiring { secret, .. }) if secret.is_empty() => "its secret is empty",
            _ => return Ok(()),
        };
        Err(BindError::IceServer { url: self.url.clone(), reason })
    }

    pub(super) fn grant(&self, peer: &EndpointId, now: SystemTime) -> IceServerGrant {
        let (username, credential) = match &self.access {
            Access::Open => None,
            Access::Fixed { username, password } => Some((username.clone(), password.clone())),
            Access::Expiring { secret, lifetime } => {
                let now = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
                Some(expiring_credentials(secret, peer, now.saturating_add(*lifetime).as_secs()))
            }
        }
        .unzip();
        IceServerGrant { urls: self.url.clone(), username, credential }
    }
}

impl fmt::Debug for IceServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IceServer").field("url", &self.url).finish_non_exhaustive()
    }
}

fn is_printable(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| matches!(byte, b' '..=b'~'))
}

/// By draft-uberti-behave-turn-rest. The name only tells peers apart in logs and quotas, so it is
/// reduced to what any header and any TURN server takes.
fn expiring_credentials(secret: &str, peer: &EndpointId, expiry: u64) -> (String, String) {
    let plain = |c: char| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' };
    let name: String = peer.as_str().chars().take(MAX_NAME).map(plain).collect();
    let username = format!("{expiry}:{name}");
    let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, secret.as_bytes());
    let password = BASE64_STANDARD.encode(hmac::sign(&key, username.as_bytes()));
    (username, password)
}

/// What one peer is told of a server. Its JSON is an `RTCIceServer`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct IceServerGrant {
    urls: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    username: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    credential: Option<String>,
}

impl IceServerGrant {
    pub(crate) fn new(urls: String, username: String, password: String) -> Self {
        Self { urls, username: Some(username), credential: Some(password) }
    }

    /// The value of a `Link` header, by RFC 9725 §4.6.
    pub(crate) fn link(&self) -> String {
        let quote = |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
        let link = format!("<{}>; rel=\"ice-server\"", self.urls);
        match (&self.username, &self.credential) {
            (Some(username), Some(password)) => {
                format!("{link}; username={}; credential={}", quote(username), quote(password))
            }
            _ => link,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3_600);

    #[test]
    fn expiring_credentials_name_their_end_and_their_peer() {
        let server = IceServer::new("turn:localhost").shared_secret("north", HOUR);
        let now = SystemTime::UNIX_EPOCH + Duration::from_secs(1_700_000_000);
        // The password is from `openssl dgst -sha1 -hmac north -binary | base64`.
        assert_eq!(
            server.grant(&"Zoë: \"x\"".into(), now).link(),
            "<turn:localhost>; rel=\"ice-server\"; username=\"1700003600:Zo____x_\"; \
            credential=\"McVZW1dbeGDZIGmCjB0R+KzTG7g=\""
        );
        assert!(!format!("{server:?}").contains("north"));
    }

    #[test]
    fn a_server_that_browsers_would_reject_is_refused() {
        let turn = |url| IceServer::new(url).shared_secret("north", HOUR);
        for (server, reason) in [
            (IceServer::new("localhost:3478"), "must start with"),
            (IceServer::new("stun:"), "of the form"),
            (IceServer::new("stun://localhost"), "of the form"),
            (turn("turn:ann@localhost"), "of the form"),
            (turn("turn:localhost>\r\n"), "of the form"),
            (IceServer::new("turns:localhost"), "needs credentials"),
            (IceServer::new("turn:localhost").credentials("ann", "a\nb"), "printable"),
            (IceServer::new("turn:localhost").shared_secret("", HOUR), "secret is empty"),
        ] {
            let error = server.check().unwrap_err().to_string();
            assert!(error.contains(reason), "{error}");
        }
        IceServer::new("stun:localhost").check().unwrap();
        turn("turns:[::1]:5349?transport=tcp").check().unwrap();
    }
}
