//! One phone call in a room.

mod company;
mod dialling;
mod dialog;
mod leg;
mod requests;
mod session;
pub(crate) mod timer;

use std::fmt;
use std::time::Duration;

use rsipstack::sip::Uri;
use serde_json::{Value, json};
use tympan_engine::{Context, Endpoint, EndpointError, Identity, Interactive, Role, Selection};
use tympan_rooms::{Member, Membership};

pub(crate) use self::leg::Leg;
use crate::address::user_of;
use crate::media::Ports;
use crate::sdp::Remote;
use crate::stack::Line;
use crate::{Command, Notice};

/// Longer than any call, and short enough to add to the present time.
const NEVER: Duration = Duration::from_secs(u32::MAX as u64);

/// A phone call as an endpoint, from [`Gateway::dial`](crate::Gateway::dial) or
/// [`IncomingCall::accept`](crate::IncomingCall::accept).
///
/// The far end is an audio track in the room, and hears a mix of everyone else. Removing the
/// endpoint hangs up. Its metadata has `direction`, `from`, `to` and `state`.
#[must_use = "a call does nothing until it is added to a room"]
pub struct Call {
    leg: Leg,
    ports: Ports,
    /// The offer of an incoming call that made one.
    offer: Option<Remote>,
    membership: Membership,
    options: Options,
}

struct Options {
    metadata: Value,
    selection: Selection,
    ring_timeout: Duration,
    media_timeout: Duration,
    alone_timeout: Duration,
    observer: Box<dyn FnMut(&Notice) + Send>,
}

impl Call {
    pub(crate) fn outgoing(line: Line, ports: Ports, target: Uri) -> Self {
        let account = line.stack.account().filter(|account| account.is_home_of(&target));
        let to = if account.is_some() { user_of(&target) } else { target.to_string() };
        let from = account.map(|account| account.user());
        let metadata = json!({ "direction": "out", "from": from, "to": to, "state": "calling" });
        Self::new(Leg::dialling(line, target), ports, None, metadata)
    }

    pub(crate) fn incoming(
        leg: Leg,
        ports: Ports,
        offer: Option<Remote>,
        from: String,
        to: String,
    ) -> Self {
        let metadata = json!({ "direction": "in", "from": from, "to": to, "state": "ringing" });
        Self::new(leg, ports, offer, metadata)
    }

    fn new(leg: Leg, ports: Ports, offer: Option<Remote>, metadata: Value) -> Self {
        let options = Options {
            metadata,
            selection: Selection::everything(),
            ring_timeout: Duration::from_secs(60),
            media_timeout: Duration::from_secs(30),
            alone_timeout: NEVER,
            observer: Box::new(|_| {}),
        };
        Self { leg, ports, offer, membership: Membership::default(), options }
    }

    /// How long a call that we place may go unanswered; a minute by default, and ten at most.
    pub fn ring_timeout(mut self, timeout: Duration) -> Self {
        self.options.ring_timeout = timeout.min(crate::stack::LONGEST_RINGING);
        self
    }

    /// How long the far end may send neither RTP nor RTCP before the call fails; 30 s by default.
    /// On hold it is asked by SIP whether it is still there.
    pub fn media_timeout(mut self, timeout: Duration) -> Self {
        self.options.media_timeout = timeout.clamp(Duration::from_secs(1), NEVER);
        self
    }

    /// Hangs up once everyone else has left, and nobody has come for `grace`. Those who count are
    /// publishers, WebRTC peers and viewers, and other calls.
    pub fn hang_up_when_alone(mut self, grace: Duration) -> Self {
        self.options.alone_timeout = grace.min(NEVER);
        self
    }

    /// Whom the far end hears; everyone else by default.
    pub fn selection(mut self, selection: Selection) -> Self {
        self.options.selection = selection;
        self
    }

    /// Holds the call to a member's rights and audience, and hangs up when the room lets go of it.
    /// Join with [`Purpose::Phone`](tympan_rooms::Purpose::Phone), and add the call under the
    /// member's id.
    pub fn member(self, member: Member) -> Self {
        Self { membership: member.into(), ..self }
    }

    /// Calls `observer` with each event, before handles get it. It must not block.
    pub fn on_notice(mut self, observer: impl FnMut(&Notice) + Send + 'static) -> Self {
        self.options.observer = Box::new(observer);
        self
    }
}

impl Endpoint for Call {
    async fn run(self, room: Context) -> Result<(), EndpointError> {
        session::run(self, room).await
    }

    fn kind(&self) -> &str {
        "sip"
    }

    fn role(&self) -> Role {
        Role::Caller
    }

    fn identity(&self) -> Identity {
        self.membership.identity()
    }

    fn metadata(&self) -> Value {
        self.options.metadata.clone()
    }
}

impl Interactive for Call {
    type Command = Command;
    type Notice = Notice;
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Call").field(&self.options.metadata).finish()
    }
}
