//! An account at a SIP provider.

use std::fmt;

use rsipstack::sip::{Auth, Param, Transport, Uri};

use crate::Error;
use crate::address::{address, transport_of};

/// An account at a provider or PBX: numbers are dialled through it, and its calls come to the
/// gateway that registers it.
#[derive(Clone)]
#[must_use]
pub struct Account {
    pub(crate) address: Uri,
    pub(crate) password: String,
    pub(crate) login: String,
    pub(crate) proxy: Option<Uri>,
    pub(crate) registers: bool,
}

impl Account {
    /// The account `user@domain`, with an optional `sip:`, `:port` and `;transport=tcp` or `tls`. The
    /// password is empty where the provider goes by IP address.
    pub fn new(user_at_domain: &str, password: impl Into<String>) -> Result<Self, Error> {
        let address = address(user_at_domain)?;
        let login = address.user().ok_or(Error::Address("an account is user@domain"))?.to_owned();
        Ok(Self { address, password: password.into(), login, proxy: None, registers: true })
    }

    /// The name that goes with the password, where that is not the account's user.
    pub fn login(self, login: &str) -> Result<Self, Error> {
        if login.is_empty() || login.contains(|c: char| c.is_control() || "\"\\".contains(c)) {
            return Err(Error::Address("the login is empty, or has quotes or control characters"));
        }
        Ok(Self { login: login.into(), ..self })
    }

    /// Sends to this `host`, with an optional `:port` and `;transport=…`, in place of the domain.
    pub fn proxy(self, host: &str) -> Result<Self, Error> {
        let mut proxy = address(host)?;
        match (transport_of(&self.address), transport_of(&proxy)) {
            (Some(Transport::Tls), None) => proxy.params.push(Param::Transport(Transport::Tls)),
            (Some(Transport::Tls), Some(other)) if other != Transport::Tls => {
                return Err(Error::Address("an account with TLS needs a proxy with TLS"));
            }
            _ => {}
        }
        Ok(Self { proxy: Some(proxy), ..self })
    }

    /// Whether the gateway registers, as it does by default. Many trunks do not want that.
    pub fn register(self, registers: bool) -> Self {
        Self { registers, ..self }
    }

    /// Where its messages go.
    pub(crate) fn server(&self) -> &Uri {
        self.proxy.as_ref().unwrap_or(&self.address)
    }

    pub(crate) fn user(&self) -> &str {
        self.address.user().unwrap_or_default()
    }

    /// The address of `user` at the provider, as From and To have it.
    pub(crate) fn address_of(&self, user: &str) -> Uri {
        let auth = Some(Auth { user: user.into(), password: None });
        Uri { auth, params: Vec::new(), ..self.address.clone() }
    }

    pub(crate) fn is_home_of(&self, uri: &Uri) -> bool {
        let (ours, theirs) = (&self.address.host_with_port, &uri.host_with_port);
        ours.host.to_string().eq_ignore_ascii_case(&theirs.host.to_string())
            && theirs.port.is_none_or(|port| ours.port.map_or(matches!(port.0, 5060 | 5061), |it| it == port))
            // An address that asks for TLS does not go through an account that lacks it.
            && (transport_of(uri) != Some(Transport::Tls) || transport_of(self.server()) == Some(Transport::Tls))
    }
}

impl fmt::Debug for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Account")
            .field("address", &self.address.to_string())
            .finish_non_exhaustive()
    }
}
