//! An account at a SIP provider.

use std::fmt;

use rsipstack::sip::{Auth, Uri};

use crate::Error;
use crate::address::address;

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
    /// The account `user@domain`, with an optional `sip:`, `:port` and `;transport=tcp`. The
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

    /// Sends to this `host`, with an optional `:port` and `;transport=tcp`, in place of the domain.
    pub fn proxy(self, host: &str) -> Result<Self, Error> {
        Ok(Self { proxy: Some(address(host)?), ..self })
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
            && theirs.port.is_none_or(|port| port.0 == ours.port.map_or(5060, |port| port.0))
    }
}

impl fmt::Debug for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Account")
            .field("address", &self.address.to_string())
            .finish_non_exhaustive()
    }
}
