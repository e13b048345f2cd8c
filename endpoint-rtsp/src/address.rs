//! A camera's URL, and keeping its secrets.

use std::fmt;

use percent_encoding::percent_decode_str;
use url::Url;

use crate::InvalidUrl;

const DEFAULT_PORT: u16 = 554;
const AMBIGUOUS: &str =
    "it has an @ after a /; write a / in the password as %2F, and an @ in the path as %40";

/// Has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub(crate) struct Credentials {
    pub(crate) username: String,
    pub(crate) password: String,
}

/// Shows only its host and port, since many cameras take a password or a token in the path.
#[derive(Clone)]
pub(crate) struct Address {
    /// Without credentials.
    pub(crate) url: Url,
    pub(crate) credentials: Option<Credentials>,
}

impl Address {
    /// People paste passwords into URLs as they are, so the credentials are split off before a
    /// parser can take a `#` or `?` in them for the end of the host.
    pub(crate) fn parse(text: &str) -> Result<Self, InvalidUrl> {
        let (scheme, rest) = text.trim().split_once("://").unwrap_or_default();
        if scheme.eq_ignore_ascii_case("rtsps") {
            return Err(InvalidUrl("RTSP over TLS is not supported"));
        }
        if !scheme.eq_ignore_ascii_case("rtsp") {
            return Err(InvalidUrl("it must begin with rtsp://"));
        }
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        // A wrong guess would show part of a password as the host, and look it up.
        if path.contains('@') && authority.contains([':', '@']) {
            return Err(InvalidUrl(AMBIGUOUS));
        }
        let (user, host) = authority.rsplit_once('@').unwrap_or(("", authority));
        let url = Url::parse(&format!("rtsp://{host}{path}")).ok().filter(Url::has_host);
        let url = url.ok_or(InvalidUrl("its host or port is missing or malformed"))?;

        let (username, password) = user.split_once(':').unwrap_or((user, ""));
        let decode = |text| percent_decode_str(text).decode_utf8().unwrap_or(text.into()).into();
        let credentials = Credentials { username: decode(username), password: decode(password) };
        Ok(Self { url, credentials: (!user.is_empty()).then_some(credentials) })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let host = self.url.host_str().unwrap_or_default();
        write!(f, "{host}:{}", self.url.port().unwrap_or(DEFAULT_PORT))
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
