//! One client's stream, from its first request to the end of its allocation.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::pin::pin;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::net::UdpSocket;
use tokio::time::{Instant, sleep, timeout};
use tympan_net::{Duplex, udp_socket, write_patiently};

use super::allocation::{Allocation, LIFETIME, Step, message_size};
use super::grants::Grant;
use super::stun::{Method, Reply, Request};
use super::{REALM, Relay};

/// How long a client has to show its credentials.
const PATIENCE: Duration = Duration::from_secs(10);
const LARGEST_MESSAGE: usize = 4 << 10;
/// What may wait for a slow client. Whole datagrams are dropped beyond it, as on UDP.
const MOST_WAITING: usize = 256 << 10;
/// A nonce guards against replay, as the stream's TLS does already.
const CHALLENGE: Reply<'_> = Reply::Challenge { realm: REALM, nonce: "over-one-stream" };

/// A TURN client whose credentials name another transport's relay. Send `unread` to that, and then
/// join it to the stream.
#[derive(Debug)]
#[non_exhaustive]
pub struct Misdirected<S> {
    /// The [name](crate::TransportBuilder::turn_relay_name) of that relay, as the client claims it.
    pub relay: String,
    /// What the client has sent and has had no answer to.
    pub unread: Bytes,
    /// Its stream.
    pub stream: S,
}

impl Relay {
    pub(crate) async fn serve<S: Duplex>(
        &self,
        mut stream: S,
        may_stay: impl FnOnce() -> bool,
    ) -> io::Result<Option<Misdirected<S>>> {
        let mut incoming = BytesMut::new();
        let first = timeout(PATIENCE, challenge(&mut stream, &mut incoming)).await??;
        let request = Request::parse(&first).ok_or(ErrorKind::InvalidData)?;
        let username = request.username().unwrap_or_default();
        if let Some((relay, _)) = username.rsplit_once('-').filter(|(name, _)| *name != self.0.name)
        {
            let unread = [&first[..], &incoming].concat().into();
            return Ok(Some(Misdirected { relay: relay.into(), unread, stream }));
        }
        let grant = self.0.grants.lock().get(username).cloned();
        let Some(grant) = grant.filter(|grant| request.is_signed_with(&grant.key)) else {
            return refuse(stream, &request, CHALLENGE, None).await;
        };
        let Ok(_permit) = grant.allocations.clone().try_acquire_owned() else {
            let reply = Reply::Error(486, "Allocation Quota Reached");
            return refuse(stream, &request, reply, Some(&grant.key)).await;
        };
        if !may_stay() {
            let reply = Reply::Error(508, "Insufficient Capacity");
            return refuse(stream, &request, reply, Some(&grant.key)).await;
        }
        incoming = [&first[..], &incoming].concat()[..].into();
        relay(stream, incoming, grant, Outlet::open(self)?).await.map(|()| None)
    }
}

/// Asks for credentials, and gives the request for an allocation that has some.
async fn challenge(stream: &mut impl Duplex, incoming: &mut BytesMut) -> io::Result<BytesMut> {
    loop {
        let (message, mut reply) = (next_message(stream, incoming).await?, Vec::new());
        match Request::parse(&message).filter(|request| request.method == Method::Allocate) {
            Some(request) if request.username().is_some() => return Ok(message),
            Some(request) => request.reply(CHALLENGE, None, &mut reply),
            None => {}
        }
        write_patiently(stream, &mut reply).await?;
    }
}

async fn refuse<T>(
    mut stream: impl Duplex,
    request: &Request<'_>,
    reply: Reply<'_>,
    key: Option<&[u8]>,
) -> io::Result<T> {
    let mut bytes = Vec::new();
    request.reply(reply, key, &mut bytes);
    write_patiently(&mut stream, &mut bytes).await?;
    Err(io::Error::new(ErrorKind::PermissionDenied, "its allocation was refused"))
}

async fn relay(
    stream: impl Duplex,
    mut incoming: BytesMut,
    Grant { key, mut lasts, .. }: Grant,
    outlet: Outlet,
) -> io::Result<()> {
    let Outlet { socket, relay, address } = &outlet;
    let mut allocation = Allocation::new(key, relay.0.candidate, address.port());
    let (mut reader, mut writer) = tokio::io::split(stream);
    let (mut outgoing, mut is_flushed, mut datagram) = (Vec::new(), true, [0; LARGEST_MESSAGE]);
    let lifetime = Duration::from_secs(LIFETIME.into());
    let mut expiry = pin!(sleep(lifetime));
    loop {
        is_flushed &= outgoing.is_empty();
        tokio::select! {
            written = write_patiently(&mut writer, &mut outgoing), if !is_flushed => {
                written?;
                is_flushed = true;
            }
            // Replies have room beyond that of media, so a full downlink does not stop the uplink.
            message = next_message(&mut reader, &mut incoming), if outgoing.len() < 2 * MOST_WAITING => {
                match allocation.take(&message?, &mut outgoing) {
                    Step::Nothing => {}
                    Step::Relay(data) => _ = socket.send(data).await,
                    Step::Refreshed => expiry.as_mut().reset(Instant::now() + lifetime),
                    Step::Released => return write_patiently(&mut writer, &mut outgoing).await,
                }
            }
            received = socket.recv(&mut datagram) => {
                let mut next = Some(received?);
                // A frame's packets go in one write.
                while let Some(size) = next.filter(|_| outgoing.len() < MOST_WAITING) {
                    allocation.wrap(&datagram[..size], &mut outgoing);
                    next = socket.try_recv(&mut datagram).ok();
                }
            }
            () = &mut expiry => return Ok(()),
            _ = lasts.changed() => return Ok(()),
        }
    }
}

/// Safe to cancel.
async fn next_message(
    stream: &mut (impl AsyncRead + Unpin),
    incoming: &mut BytesMut,
) -> io::Result<BytesMut> {
    loop {
        match message_size(incoming) {
            Some(size) if size > LARGEST_MESSAGE => {
                return Err(io::Error::new(ErrorKind::InvalidData, "a message is over 4 KiB"));
            }
            Some(size) if size <= incoming.len() => return Ok(incoming.split_to(size)),
            _ => incoming.reserve(LARGEST_MESSAGE),
        }
        if stream.read_buf(incoming).await? == 0 {
            return Err(ErrorKind::UnexpectedEof.into());
        }
    }
}

/// An allocation's socket. It is connected to the media port, and so can neither send to nor hear
/// from anything else.
struct Outlet {
    socket: UdpSocket,
    relay: Relay,
    address: SocketAddr,
}

impl Outlet {
    fn open(relay: &Relay) -> io::Result<Self> {
        let any: IpAddr = match relay.0.media_port {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let socket = std::net::UdpSocket::from(udp_socket((any, 0).into())?);
        socket.connect(relay.0.media_port)?;
        socket.set_nonblocking(true)?;
        let (address, socket) = (socket.local_addr()?, UdpSocket::from_std(socket)?);
        relay.0.sockets.lock().insert(address);
        Ok(Self { socket, relay: relay.clone(), address })
    }
}

impl Drop for Outlet {
    fn drop(&mut self) {
        self.relay.0.sockets.lock().remove(&self.address);
    }
}
