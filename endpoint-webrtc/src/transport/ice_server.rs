//! The STUN and TURN servers that peers are told of.

use std::fmt;

/// A STUN or TURN server for peers that cannot reach the transport directly.
#[derive(Clone)]
pub struct IceServer {
    url: String,
    credentials: Option<(String, String)>,
}

impl IceServer {
    /// The server at a `stun:`, `turn:` or `turns:` URL.
    pub fn new(url: impl Into<String>) -> Self {
        Self { url: url.into(), credentials: None }
    }

    /// Sets the user name and password that every peer is given.
    #[must_use]
    pub fn credentials(self, username: impl Into<String>, password: impl Into<String>) -> Self {
        Self { credentials: Some((username.into(), password.into())), ..self }
    }

    /// The value of a `Link` header, by RFC 9725.
    pub(crate) fn link(&self) -> String {
        let quote = |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
        let link = format!("<{}>; rel=\"ice-server\"", self.url.replace('>', "%3E"));
        match &self.credentials {
            Some((username, password)) => {
                format!("{link}; username={}; credential={}", quote(username), quote(password))
            }
            None => link,
        }
    }
}

impl fmt::Debug for IceServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IceServer").field("url", &self.url).finish_non_exhaustive()
    }
}
