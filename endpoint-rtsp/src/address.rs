//! A camera's URL, and keeping its secrets.

use std::fmt;

use percent_encoding::percent_decode_str;
use url::Url;

use crate::InvalidUrl;

const DEFAULT_PORT: u16 = 554;
const DEFAULT_TLS_PORT: u16 = 322;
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
        let scheme = scheme.to_ascii_lowercase();
        match &*scheme {
            "rtsps" if !cfg!(feature = "tls") => {
                return Err(InvalidUrl("RTSP over TLS needs the feature `rtsps`"));
            }
            "rtsp" | "rtsps" => {}
            _ => return Err(InvalidUrl("it must begin with rtsp:// or rtsps://")),
        }
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        // A wrong guess would show part of a password as the host, and look it up.
        if path.contains('@') && authority.contains([':', '@']) {
            return Err(InvalidUrl(AMBIGUOUS));
        }
        let (user, host) = authority.rsplit_once('@').unwrap_or(("", authority));
        let url = Url::parse(&format!("{scheme}://{host}{path}")).ok().filter(Url::has_host);
        let url = url.ok_or(InvalidUrl("its host or port is missing or malformed"))?;

        let (username, password) = user.split_once(':').unwrap_or((user, ""));
        let decode = |text| percent_decode_str(text).decode_utf8().unwrap_or(text.into()).into();
        let credentials = Credentials { username: decode(username), password: decode(password) };
        Ok(Self { url, credentials: (!user.is_empty()).then_some(credentials) })
    }

    pub(crate) fn is_secure(&self) -> bool {
        self.url.scheme() == "rtsps"
    }

    /// Where a `Location` leads. The credentials go to no other host than they were given for.
    pub(crate) fn redirected(self, location: &str) -> Result<Self, &'static str> {
        let whole = self.url.join(location).ok().and_then(|url| Self::parse(url.as_str()).ok());
        let mut next = whole.ok_or("it redirects to an address that cannot be used")?;
        if self.is_secure() && !next.is_secure() {
            return Err("it redirects from rtsps to plain rtsp");
        }
        let own = self.credentials.filter(|_| next.url.host() == self.url.host());
        next.credentials = next.credentials.or(own);
        Ok(next)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let host = self.url.host_str().unwrap_or_default();
        let usual = if self.is_secure() { DEFAULT_TLS_PORT } else { DEFAULT_PORT };
        write!(f, "{host}:{}", self.url.port().unwrap_or(usual))
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
