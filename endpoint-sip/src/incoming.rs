//! A call that rings here.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use rsipstack::sip::prelude::{HeadersExt, ToTypedHeader};
use rsipstack::sip::{Header, Request, StatusCode};
use rsipstack::transaction::transaction::Transaction;
use tokio::sync::mpsc;

use crate::Call;
use crate::address::{printable, user_of};
use crate::call::{Leg, timer};
use crate::media::Ports;
use crate::sdp::{self, Remote};
use crate::stack::{Hop, Stack, reply};

/// How an incoming call is turned away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// 486: the caller hears the busy tone.
    Busy,
    /// 603: the call is not wanted.
    Declined,
    /// 404: there is no such number or room.
    NotFound,
    /// 480: try again later.
    Unavailable,
}

/// A call from an allowed source, which rings until it is added to a room or refused.
///
/// If it is dropped, or has rung for a minute, it is refused as unavailable.
pub struct IncomingCall {
    leg: Leg,
    ports: Ports,
    offer: Option<Remote>,
    source: SocketAddr,
    from: String,
    name: Option<String>,
    to: String,
}

impl IncomingCall {
    /// The caller's number or user name. It is what the source claims.
    pub fn from(&self) -> &str {
        &self.from
    }

    /// The caller's display name, likewise.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The number or user name that was dialled.
    pub fn to(&self) -> &str {
        &self.to
    }

    /// The phone or proxy that the call came from.
    pub fn source(&self) -> SocketAddr {
        self.source
    }

    /// Whether the caller is still waiting.
    pub fn is_ringing(&self) -> bool {
        self.leg.is_ringing()
    }

    /// The endpoint that answers the call when it is added to a room.
    pub fn accept(self) -> Call {
        Call::incoming(self.leg, self.ports, self.offer, self.from, self.to)
    }

    /// Turns the call away.
    pub fn refuse(self, refusal: Refusal) {
        self.leg.refuse(match refusal {
            Refusal::Busy => StatusCode::BusyHere,
            Refusal::Declined => StatusCode::Decline,
            Refusal::NotFound => StatusCode::NotFound,
            Refusal::Unavailable => StatusCode::TemporarilyUnavailable,
        });
    }
}

impl fmt::Debug for IncomingCall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IncomingCall").field("from", &self.from).field("to", &self.to).finish()
    }
}

/// Offers a new INVITE to the application, or refuses one that could not become a call.
pub(crate) fn ring(
    incoming: &mpsc::Sender<IncomingCall>,
    stack: &Arc<Stack>,
    invite: Transaction,
    hop: Hop,
) {
    let request = &invite.original;
    let refuse = |invite, status, headers| drop(tokio::spawn(reply(invite, status, headers, None)));
    let required = request.headers.iter().filter(|it| it.name().eq_ignore_ascii_case("Require"));
    let required = required.flat_map(|header| header.value().split(',')).map(str::trim);
    let unknown: Vec<_> =
        required.filter(|it| !it.is_empty() && !it.eq_ignore_ascii_case(timer::OPTION)).collect();
    if !unknown.is_empty() {
        let unsupported = Header::Unsupported(unknown.join(", ").into());
        return refuse(invite, StatusCode::BadExtension, vec![unsupported]);
    }
    let Some((from, name, to)) = parties(stack, request) else {
        return refuse(invite, StatusCode::BadRequest, Vec::new());
    };
    let Ok(offer) = sdp::body_of(request).map(Remote::parse).transpose() else {
        return refuse(invite, StatusCode::NotAcceptableHere, Vec::new());
    };
    let (Ok(place), Ok(line)) = (incoming.try_reserve(), stack.take_line()) else {
        return refuse(invite, StatusCode::BusyHere, Vec::new());
    };
    let Ok(ports) = stack.media_ports.take() else {
        return refuse(invite, StatusCode::ServiceUnavailable, Vec::new());
    };
    if let Some(leg) = Leg::ringing(line, invite, hop) {
        place.send(IncomingCall { leg, ports, offer, source: hop.address, from, name, to });
    }
}

fn parties(stack: &Stack, invite: &Request) -> Option<(String, Option<String>, String)> {
    invite.typed_contact_headers().ok()?.first()?;
    let from = invite.from_header().ok()?.typed().ok()?;
    let (to, addressed) = (invite.to_header().ok()?.typed().ok()?, user_of(&invite.uri));
    // A provider addresses the registered account, and leaves the dialled number in To.
    let is_account = stack.account().is_some_and(|account| account.user() == addressed);
    let to = if is_account || addressed.is_empty() { user_of(&to.uri) } else { addressed };
    Some((user_of(&from.uri), from.display_name.as_deref().map(printable), to))
}
