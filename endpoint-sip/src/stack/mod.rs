//! rsipstack's transactions and dialogs, between sockets of our own.
//!
//! The stack's transports queue without bound and log every message whole, and it resolves and
//! connects to whatever a message names. So it gets only what the [`gate`] lets through, is told
//! each next [`Hop`], and never has the password: the [`wire`] signs what it sends.

pub(crate) mod digest;
mod gate;
mod hop;
mod line;
mod locator;
pub(crate) mod mend;
pub(crate) mod tcp;
mod tls;
mod udp;
pub(crate) mod wire;

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;
use ipnet::IpNet;
use parking_lot::Mutex;
use rsipstack::EndpointBuilder;
use rsipstack::dialog::authenticate::Credential;
use rsipstack::dialog::dialog_layer::DialogLayer;
use rsipstack::sip::{Auth, Header, Method, Request, Response, SipMessage, StatusCode, Uri};
use rsipstack::transaction::CallIdFormat;
use rsipstack::transaction::endpoint::{EndpointInnerRef, EndpointOption, TransportEventInspector};
use rsipstack::transaction::transaction::Transaction;
use rsipstack::transport::transport_layer::DomainResolver;
use rsipstack::transport::{SipAddr, TransportEvent, TransportLayer};
use tokio::net::{TcpListener, UdpSocket};
use tokio::sync::Semaphore;
use tokio_rustls::rustls::ServerConfig;
use tokio_util::sync::{CancellationToken, DropGuard};
use tympan_media::unblock;

pub(crate) use self::hop::Hop;
pub(crate) use self::line::Line;
use self::locator::Locator;
use self::wire::Wire;
use crate::Account;
use crate::address::printable;
use crate::media::PortRange;

/// The longest that a call which we place may go unanswered.
pub(crate) const LONGEST_RINGING: Duration = Duration::from_secs(600);

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) listen: SocketAddr,
    pub(crate) public_ip: Option<IpAddr>,
    pub(crate) allowed: Vec<IpNet>,
    pub(crate) account: Option<Account>,
    pub(crate) max_calls: usize,
    pub(crate) tls: Option<(SocketAddr, Arc<ServerConfig>)>,
    pub(crate) offers_srtp: Option<bool>,
    pub(crate) name_server: Option<SocketAddr>,
}

pub(crate) struct Sockets {
    pub(crate) udp: UdpSocket,
    pub(crate) tcp: TcpListener,
    pub(crate) tls: Option<TcpListener>,
}

/// Takes an INVITE from an allowed source that belongs to no dialog yet.
pub(crate) type OnInvite = Box<dyn Fn(&Arc<Stack>, Transaction, Hop) + Send + Sync>;

pub(crate) struct Stack {
    pub(crate) endpoint: EndpointInnerRef,
    pub(crate) dialogs: Arc<DialogLayer>,
    pub(crate) wire: Arc<Wire>,
    pub(crate) media_ports: PortRange,
    /// `None` for offers over TLS alone.
    pub(crate) offers_srtp: Option<bool>,
    pub(crate) locator: Locator,
    tls: tls::Client,
    on_invite: OnInvite,
    /// No further calls are wanted.
    pub(crate) closing: CancellationToken,
    stop: CancellationToken,
    /// Held by the gateway and by each call. The last to go stops the stack's tasks.
    running: Weak<DropGuard>,
    udp: Arc<UdpSocket>,
    flows: tcp::Flows,
    allowed: Vec<IpNet>,
    budget: Mutex<gate::Budget>,
    free_lines: Arc<Semaphore>,
    lines: Mutex<HashMap<line::Key, line::Entry>>,
}

impl Stack {
    pub(crate) async fn start(
        settings: Settings,
        media_ports: PortRange,
        sockets: Sockets,
        on_invite: OnInvite,
    ) -> (Arc<Self>, Arc<DropGuard>) {
        let Settings { listen: local, public_ip, allowed, account, max_calls, .. } = settings;
        let (tls, config) = settings.tls.unzip();
        let wire = Arc::new(Wire { local, tls, public_ip, account, provider: Mutex::default() });
        let udp = Arc::new(sockets.udp);
        let locator = unblock(move || Locator::new(settings.name_server)).await;
        let stop = CancellationToken::new();
        let transports =
            TransportLayer::new_with_domain_resolver(stop.child_token(), Box::new(Shut));
        let connection = udp::connection(&udp, &wire, &stop).await;
        transports.add_transport(connection.clone());
        let endpoint = EndpointBuilder::new()
            .with_user_agent("Tympan")
            .with_cancel_token(stop.child_token())
            .with_transport_layer(transports)
            .with_transport_inspector(Box::new(Shut))
            .with_option(EndpointOption {
                callid_format: CallIdFormat::Uuid,
                // This would give up on a ringing phone without cancelling.
                timerc: LONGEST_RINGING * 2,
                ..EndpointOption::default()
            })
            .build();
        // The gate makes the server transactions, so this queue can be closed.
        drop(endpoint.incoming_transactions());

        let running = Arc::new(stop.clone().drop_guard());
        let stack = Arc::new(Self {
            endpoint: endpoint.inner.clone(),
            dialogs: Arc::new(DialogLayer::new(endpoint.inner.clone())),
            wire,
            media_ports,
            offers_srtp: settings.offers_srtp,
            locator,
            tls: tls::Client::default(),
            on_invite,
            closing: stop.child_token(),
            stop,
            running: Arc::downgrade(&running),
            udp,
            flows: tcp::Flows::default(),
            allowed,
            budget: Mutex::default(),
            free_lines: Arc::new(Semaphore::new(max_calls.min(Semaphore::MAX_PERMITS))),
            lines: Mutex::default(),
        });
        stack.spawn(async move { endpoint.serve().await });
        stack.spawn(udp::read(stack.clone(), connection));
        stack.spawn(tcp::accept(stack.clone(), sockets.tcp, None));
        if let Some((listener, config)) = sockets.tls.zip(config) {
            stack.spawn(tcp::accept(stack.clone(), listener, Some(config.into())));
        }
        (stack, running)
    }

    /// Runs `work` for at most as long as the stack.
    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.stop.clone().run_until_cancelled_owned(work));
    }

    pub(crate) fn account(&self) -> Option<&Account> {
        self.wire.account.as_ref()
    }

    /// Makes the stack answer challenges. Its answers are worthless until the wire signs them.
    pub(crate) fn credential(&self) -> Option<Credential> {
        self.account()
            .filter(|account| !account.password.is_empty())
            .map(|account| Credential { username: account.user().into(), ..Credential::default() })
    }

    pub(crate) fn is_provider(&self, hop: Hop) -> bool {
        self.wire.is_provider(hop)
    }

    /// The address at which `hop` reaches us.
    pub(crate) fn contact(&self, hop: Hop) -> Uri {
        let user = self.account().filter(|_| self.is_provider(hop)).map_or("tympan", Account::user);
        Uri {
            auth: Some(Auth { user: user.into(), password: None }),
            params: hop.parameters(),
            ..Uri::from(rsipstack::sip::HostWithPort::from(self.wire.address_for(hop)))
        }
    }

    fn allows(&self, source: IpAddr) -> bool {
        self.allowed.iter().any(|network| network.contains(&source))
    }
}

/// Keeps the stack from looking up names, and from reading by itself.
struct Shut;

#[async_trait]
impl DomainResolver for Shut {
    async fn resolve(&self, target: &SipAddr) -> rsipstack::Result<SipAddr> {
        Err(rsipstack::Error::DnsResolutionError(target.to_string()))
    }
}

#[async_trait]
impl TransportEventInspector for Shut {
    async fn handle(&self, _: TransportEvent) -> Option<TransportEvent> {
        None
    }
}

pub(crate) fn allow_header() -> Header {
    Header::Allow("INVITE, ACK, CANCEL, BYE, OPTIONS, INFO, UPDATE".into())
}

/// Gives a request its final response. For an INVITE, repeats that until the ACK, and returns it.
pub(crate) async fn reply(
    mut request: Transaction,
    status: StatusCode,
    headers: Vec<Header>,
    body: Option<Vec<u8>>,
) -> Option<Request> {
    request.reply_with(status, headers, body).await.ok()?;
    while request.original.method == Method::Invite {
        match request.receive().await? {
            SipMessage::Request(ack) if ack.method == Method::Ack => return Some(ack),
            _ => {}
        }
    }
    None
}

/// Why a request that was sent to `hop` failed.
pub(crate) fn refusal(response: &Response, hop: Hop) -> String {
    let status = &response.status_code;
    match status.code() {
        401 | 407 => "the credentials are wrong or missing".into(),
        // The stack says the same when nothing came back.
        408 => format!("no response from {}", hop.address),
        code => {
            let words = printable(response.wire_reason.as_deref().unwrap_or(status.text()));
            format!("{} answered {code} {words}", hop.address)
        }
    }
}
