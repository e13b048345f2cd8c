//! SIP over TCP.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use parking_lot::Mutex;
use rsipstack::sip::prelude::HeadersExt;
use rsipstack::sip::{SipMessage, Transport};
use rsipstack::transport::channel::ChannelConnection;
use rsipstack::transport::{SipConnection, TransportEvent};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::gate::{self, LARGEST_MESSAGE};
use super::hop::{KEEP_ALIVE, PING};
use super::{Hop, Stack};

const MAX_CONNECTIONS: usize = 512;
const WAITING_MESSAGES: usize = 64;
/// For connecting, and for each write.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long a connection may be quiet while we have no call with its peer.
const IDLE: Duration = Duration::from_secs(300);
const PONG: &[u8] = b"\r\n";

/// The connections that we opened, each with a token that is cancelled when it is lost.
#[derive(Default)]
pub(super) struct Flows(Mutex<HashMap<SocketAddr, CancellationToken>>);

impl Flows {
    pub(super) async fn lost(&self, hop: Hop) {
        let lost = self.0.lock().get(&hop.address).cloned();
        if let Some(lost) = lost {
            lost.cancelled().await;
        }
    }
}

/// Closes at once on all but allowed sources, the provider, and those that we have a call with.
pub(super) async fn accept(stack: Arc<Stack>, listener: TcpListener) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let Ok((stream, source)) = listener.accept().await else {
            // Most likely out of descriptors, which trying again at once would not mend.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let hop = Hop::new(source, Transport::Tcp);
        let ip = hop.address.ip();
        if (stack.allows(ip) || stack.is_provider(hop) || stack.has_call_with(ip))
            && let Ok(place) = places.clone().try_acquire_owned()
            && let Ok((flow, connection, _)) = Flow::new(&stack, hop, false).await
        {
            stack.spawn(flow.run(stream, connection, place));
        }
    }
}

impl Stack {
    /// Makes sure that the stack finds a connection to `hop`, and so opens none of its own.
    pub(super) async fn connect(self: &Arc<Self>, hop: Hop) -> io::Result<()> {
        if self.flows.0.lock().contains_key(&hop.address) {
            return Ok(());
        }
        let stream = open(self, hop.address).await?;
        let (flow, connection, listed) = Flow::new(self, hop, true).await?;
        let (mut flows, lost) = (self.flows.0.lock(), CancellationToken::new());
        // Another call may have connected meanwhile.
        if flows.entry(hop.address).or_insert_with(|| lost.clone()) == &lost {
            self.endpoint.transport_layer.add_connection(connection.clone());
            let listing = Listing { stack: self.clone(), hop, _listed: listed };
            self.spawn(flow.run(stream, connection, listing));
        }
        Ok(())
    }
}

/// Offers a connection to new calls until it is dropped.
struct Listing {
    stack: Arc<Stack>,
    hop: Hop,
    /// The stack forgets a connection when this closes.
    _listed: mpsc::UnboundedSender<TransportEvent>,
}

impl Drop for Listing {
    fn drop(&mut self) {
        if let Some(lost) = self.stack.flows.0.lock().remove(&self.hop.address) {
            lost.cancel();
        }
    }
}

async fn open(stack: &Stack, peer: SocketAddr) -> io::Result<TcpStream> {
    let socket = if peer.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if !stack.wire.local.ip().is_unspecified() {
        socket.bind((stack.wire.local.ip(), 0).into())?;
    }
    timeout(PATIENCE, socket.connect(peer)).await?
}

/// The way to one peer. Its dialogs keep it, so it outlives a connection and opens another.
struct Flow {
    stack: Arc<Stack>,
    hop: Hop,
    is_ours: bool,
    outgoing: mpsc::Receiver<TransportEvent>,
}

impl Flow {
    async fn new(
        stack: &Arc<Stack>,
        hop: Hop,
        is_ours: bool,
    ) -> io::Result<(Self, SipConnection, mpsc::UnboundedSender<TransportEvent>)> {
        // Nothing is ever sent on the unbounded one: what is read goes through the gate.
        let (listed, unused) = mpsc::unbounded_channel();
        let (sender, outgoing) = mpsc::channel(WAITING_MESSAGES);
        let channel =
            ChannelConnection::create_connection_bounded(unused, sender, hop.into(), None);
        let connection = channel.await.map_err(|error| io::Error::other(error.to_string()))?;
        Ok((Self { stack: stack.clone(), hop, is_ours, outgoing }, connection.into(), listed))
    }

    /// Keeps `held` for as long as the first connection lasts.
    async fn run(mut self, stream: TcpStream, connection: SipConnection, held: impl Send) {
        self.serve(stream, connection, None).await;
        drop(held);
        while let Some(event) = self.outgoing.recv().await {
            let TransportEvent::Incoming(SipMessage::Request(request), connection, _) = event
            else {
                continue;
            };
            if !self.is_ours {
                // The port that the peer connected from is not the one that it listens on.
                let port = request.destination().host_with_port.port;
                self.hop.address.set_port(port.map_or(5060, |port| port.0));
            }
            if let Ok(stream) = open(&self.stack, self.hop.address).await {
                self.serve(stream, connection, Some(request.into())).await;
            }
        }
    }

    async fn serve(&mut self, stream: TcpStream, back: SipConnection, first: Option<SipMessage>) {
        _ = stream.set_nodelay(true);
        let ((reader, writer), (pinged, pings)) = (stream.into_split(), mpsc::channel(1));
        let (stack, hop) = (self.stack.clone(), self.hop);
        let ended = tokio::select! {
            ended = read(&stack, reader, &back, hop, pinged) => ended,
            ended = self.write(writer, first, pings) => ended,
        };
        tracing::debug!(peer = %hop.address, ?ended, "a SIP connection closed");
    }

    async fn write(
        &mut self,
        mut writer: OwnedWriteHalf,
        first: Option<SipMessage>,
        mut pings: mpsc::Receiver<()>,
    ) -> io::Result<()> {
        let (wire, hop) = (&self.stack.wire, self.hop);
        let mut bytes = first.map(|message| wire.bytes(message, hop)).unwrap_or_default();
        loop {
            timeout(PATIENCE, writer.write_all(&bytes)).await??;
            bytes = tokio::select! {
                event = self.outgoing.recv() => match event {
                    Some(TransportEvent::Incoming(message, ..)) => wire.bytes(message, hop),
                    _ => return Ok(()),
                },
                Some(()) = pings.recv() => PONG.into(),
                () = sleep(KEEP_ALIVE), if self.is_ours => PING.into(),
            };
        }
    }
}

async fn read(
    stack: &Arc<Stack>,
    mut reader: OwnedReadHalf,
    back: &SipConnection,
    hop: Hop,
    pinged: mpsc::Sender<()>,
) -> io::Result<()> {
    let mut buffer = BytesMut::new();
    loop {
        let Ok(message) = timeout(IDLE, next_message(&mut reader, &mut buffer, &pinged)).await
        else {
            if stack.has_call_with(hop.address.ip()) || stack.is_provider(hop) {
                continue;
            }
            return Err(io::ErrorKind::TimedOut.into());
        };
        gate::receive(stack, &message?, back, hop).await;
        tokio::task::coop::consume_budget().await;
    }
}

/// Safe to cancel.
async fn next_message(
    reader: &mut OwnedReadHalf,
    buffer: &mut BytesMut,
    pinged: &mpsc::Sender<()>,
) -> io::Result<BytesMut> {
    loop {
        if buffer.starts_with(PING) {
            _ = pinged.try_send(());
        }
        buffer.advance(buffer.len() - buffer.trim_ascii_start().len());
        match message_size(buffer) {
            size if size.unwrap_or(buffer.len()) > LARGEST_MESSAGE => {
                return Err(io::Error::other("a message is too large"));
            }
            Some(size) if size <= buffer.len() => return Ok(buffer.split_to(size)),
            _ => buffer.reserve(4_096),
        }
        if reader.read_buf(buffer).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
}

/// The size of the first message, once its head is there.
pub(crate) fn message_size(buffer: &[u8]) -> Option<usize> {
    let head = buffer.windows(4).position(|window| window == b"\r\n\r\n")? + 4;
    let message = SipMessage::try_from(&buffer[..head]).ok();
    let length = message.and_then(|message| message.header_value("Content-Length"));
    Some(head.saturating_add(length.map_or(0, |length| length.parse().unwrap_or(usize::MAX))))
}
