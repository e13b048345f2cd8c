//! The last changes to a message before it leaves, after the stack has logged it.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};

use parking_lot::Mutex;
use rsipstack::sip::prelude::{HasHeaders, HeadersExt, ToTypedHeader};
use rsipstack::sip::{HostWithPort, Request, SipMessage, Transport};

use super::hop::is_steering;
use super::{Hop, digest, mend};
use crate::Account;

/// A provider's name may lead to another of its servers each time, while calls stay with theirs.
const PROVIDER_ADDRESSES: usize = 8;

pub(crate) struct Wire {
    pub(crate) local: SocketAddr,
    pub(crate) tls: Option<SocketAddr>,
    pub(super) public_ip: Option<IpAddr>,
    pub(super) account: Option<Account>,
    /// Where the account's server has lately been found, oldest first.
    pub(super) provider: Mutex<VecDeque<IpAddr>>,
}

impl Wire {
    /// Our address as `hop` should use it.
    pub(crate) fn address_for(&self, hop: Hop) -> SocketAddr {
        let listening = Some(self.local.ip()).filter(|ip| !ip.is_unspecified());
        let routed = || tympan_net::local_ip_towards(hop.address).ok();
        let ip = self.public_ip.or(listening).or_else(routed).unwrap_or(self.local.ip());
        let port =
            self.tls.filter(|_| hop.transport == Transport::Tls).unwrap_or(self.local).port();
        SocketAddr::new(ip.to_canonical(), port)
    }

    pub(super) fn is_provider(&self, hop: Hop) -> bool {
        self.provider.lock().contains(&hop.address.ip())
    }

    pub(super) fn note_provider(&self, hop: Hop) {
        let mut known = self.provider.lock();
        known.retain(|ip| *ip != hop.address.ip());
        known.push_back(hop.address.ip());
        if known.len() > PROVIDER_ADDRESSES {
            known.pop_front();
        }
    }

    pub(super) fn bytes(&self, mut message: SipMessage, hop: Hop) -> Vec<u8> {
        message.headers_mut().retain(|header| !is_steering(header));
        if let SipMessage::Request(request) = &mut message {
            self.name_sender(request, hop);
            // Requests in a call may go straight to the far end, which could replay or crack a digest.
            if !self.is_provider(hop) {
                request.headers.retain(|header| !digest::is_answer(header));
            }
            if let Some(account) = &self.account {
                digest::sign(request, account);
            }
        }
        with_single_escapes(&message.to_bytes())
    }

    /// The stack knows neither which of our addresses a peer sees, nor that a flow is TCP or TLS.
    fn name_sender(&self, request: &mut Request, hop: Hop) {
        if let Ok(header) = request.via_header_mut()
            && let Ok(mut via) = header.typed()
        {
            via.uri.host_with_port = HostWithPort::from(self.address_for(hop));
            via.transport = hop.transport;
            *header = via.into();
        }
    }
}

/// The stack escapes the user of an address whenever it writes one, and never unescapes it, so
/// `#` becomes `%23` and then `%2523`.
pub(super) fn escaped_once(text: &str) -> String {
    let mut pieces = text.split('%');
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |text, mut piece| {
        let is_code = |rest: &&str| rest.bytes().take_while(u8::is_ascii_hexdigit).count() >= 2;
        while let Some(rest) = piece.strip_prefix("25").filter(is_code) {
            piece = rest;
        }
        text + "%" + piece
    })
}

pub(crate) fn with_single_escapes(message: &[u8]) -> Vec<u8> {
    let (mut mended, mut is_head) = (Vec::with_capacity(message.len()), true);
    for (index, line) in message.split_inclusive(|byte| *byte == b'\n').enumerate() {
        is_head &= line != b"\r\n";
        let names = ["From:", "To:", "Contact:"];
        let has_address = index == 0 || names.iter().any(|name| line.starts_with(name.as_bytes()));
        match str::from_utf8(line) {
            Ok(line) if is_head && has_address => {
                mended.extend(escaped_once(line).replace(mend::SEMICOLON, ";").bytes())
            }
            _ => mended.extend(line),
        }
    }
    mended
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_providers_servers_are_shown_a_digest() {
        let hop = |host| Hop::new(([127, 0, 0, host], 5060).into(), Transport::Udp);
        let account = Account::new("alice@provider.invalid", "sesame").ok();
        let wire = Wire {
            local: hop(1).address,
            tls: None,
            public_ip: None,
            account,
            provider: Mutex::default(),
        };
        [2, 3].into_iter().for_each(|host| wire.note_provider(hop(host)));
        for method in ["ACK", "BYE", "INFO", "INVITE"] {
            let text = format!(
                "{method} sip:b@127.0.0.4 SIP/2.0\r\nAuthorization: Digest username=\"alice\", \
                 realm=\"r\", nonce=\"n\", uri=\"sip:b@127.0.0.4\", response=\"0\"\r\n\r\n"
            );
            let is_shown = [2, 3, 4].map(|host| {
                let sent = wire.bytes(text.as_str().try_into().unwrap(), hop(host));
                String::from_utf8(sent).unwrap().contains("Digest")
            });
            assert_eq!(is_shown, [true, true, false], "{method}");
        }
    }
}
