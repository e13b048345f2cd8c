//! Running behind a reverse proxy, below a path.

use std::str::FromStr;

use axum::extract::{OriginalUri, Request};

use super::replace_path;

/// A prefix could not be told from a route that begins alike.
const OWN_ROUTES: [&str; 3] = ["api", "assets", "rooms"];

/// It starts with a slash and does not end in one, or else is empty.
#[derive(Clone, Debug, Default)]
pub(crate) struct PathPrefix(String);

impl FromStr for PathPrefix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let names: Vec<_> = text.split('/').filter(|name| !name.is_empty()).collect();
        let is_plain = |name: &&str| {
            !name.starts_with('.')
                && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
        };
        match names.first() {
            _ if !names.iter().all(is_plain) => {
                Err("its names have only letters, digits, '-', '_' and '.'".into())
            }
            Some(first) if OWN_ROUTES.contains(first) => {
                Err(format!("/{first} is one of the server's own routes"))
            }
            _ => Ok(Self(names.iter().flat_map(|name| ["/", name]).collect())),
        }
    }
}

impl PathPrefix {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// Has a request routed alike whether or not the proxy has done so.
    pub(crate) fn take_off(&self, request: &mut Request) {
        let own = request.uri().path().strip_prefix(&self.0).filter(|own| own.starts_with('/'));
        if let Some(own) = own.and_then(|own| replace_path(request.uri(), own)) {
            *request.uri_mut() = own;
        }
    }

    /// Has the URLs in the reply begin with the prefix.
    pub(crate) fn note_public_path(&self, request: &mut Request) {
        if let Some(public) =
            replace_path(request.uri(), &format!("{}{}", self.0, request.uri().path()))
        {
            request.extensions_mut().insert(OriginalUri(public));
        }
    }
}
