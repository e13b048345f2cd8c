//! SIP over TCP and TLS.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use parking_lot::Mutex;
use rsipstack::sip::{SipMessage, Transport};
use rsipstack::transport::channel::ChannelConnection;
use rsipstack::transport::{SipConnection, TransportEvent};
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{sleep, timeout};
use tokio_rustls::{TlsAcceptor, TlsStream};
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;

use super::gate::{self, LARGEST_MESSAGE};
use super::hop::{KEEP_ALIVE, PING};
use super::locator::default_port;
use super::{Hop, Stack, mend};

const MAX_CONNECTIONS: usize = 512;
const WAITING_MESSAGES: usize = 64;
/// For connecting, and for each write.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long a connection may be quiet while we have no call with its peer.
const IDLE: Duration = Duration::from_secs(300);
const PONG: &[u8] = b"\r\n";

type Stream = Either<TcpStream, TlsStream<TcpStream>>;

/// The connections that we opened, each with the host that it was opened to, and a token that is
/// cancelled when it is lost.
#[derive(Default)]
pub(super) struct Flows(Mutex<HashMap<Hop, (String, CancellationToken)>>);

impl Flows {
    pub(super) async fn lost(&self, hop: Hop) {
        let flow = self.0.lock().get(&hop).cloned();
        if let Some((_, lost)) = flow {
            lost.cancelled().await;
        }
    }
}

/// Closes at once on all but allowed sources, the provider, and those that we have a call with.
pub(super) async fn accept(stack: Arc<Stack>, listener: TcpListener, tls: Option<TlsAcceptor>) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let Ok((stream, source)) = listener.accept().await else {
            // Most likely out of descriptors, which trying again at once would not mend.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let hop = Hop::new(source, if tls.is_some() { Transport::Tls } else { Transport::Tcp });
        let ip = hop.address.ip();
        if (stack.allows(ip) || stack.is_provider(hop) || stack.has_call_with(ip))
            && let Ok(place) = places.clone().try_acquire_owned()
            && let Ok((flow, connection, _)) = Flow::new(&stack, hop, None).await
        {
            _ = stream.set_nodelay(true);
            let tls = tls.clone();
            stack.spawn(async move {
                let stream = match tls {
                    None => Either::Left(stream),
                    Some(tls) => match timeout(PATIENCE, tls.accept(stream)).await {
                        Ok(Ok(stream)) => Either::Right(stream.into()),
                        Ok(Err(error)) => {
                            return tracing::warn!("TLS with {source} failed: {error}");
                        }
                        Err(_) => return,
                    },
                };
                flow.run(stream, connection, place).await;
            });
        }
    }
}

impl Stack {
    /// Makes sure that the stack finds a connection to `hop`, and so opens none of its own.
    pub(super) async fn connect(self: &Arc<Self>, hop: Hop, host: &str) -> io::Result<()> {
        let usable = |(known, _): &(String, _)| match hop.transport {
            Transport::Tls if !known.eq_ignore_ascii_case(host) => {
                Err(io::Error::other(format!("the connection there is one to {known}")))
            }
            _ => Ok(()),
        };
        if hop.transport == Transport::Udp {
            return Ok(());
        }
        if let Some(flow) = self.flows.0.lock().get(&hop) {
            return usable(flow);
        }
        let stream = open(self, hop, host).await?;
        let (flow, connection, listed) = Flow::new(self, hop, Some(host.into())).await?;
        let (mut flows, lost) = (self.flows.0.lock(), CancellationToken::new());
        // Another call may have connected meanwhile.
        let first = flows.entry(hop).or_insert_with(|| (host.into(), lost.clone()));
        if first.1 == lost {
            self.endpoint.transport_layer.add_connection(connection.clone());
            let listing = Listing { stack: self.clone(), hop, _listed: listed };
            self.spawn(flow.run(stream, connection, listing));
        }
        usable(first)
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
        if let Some((_, lost)) = self.stack.flows.0.lock().remove(&self.hop) {
            lost.cancel();
        }
    }
}

async fn open(stack: &Stack, hop: Hop, host: &str) -> io::Result<Stream> {
    let socket = if hop.address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if !stack.wire.local.ip().is_unspecified() {
        socket.bind((stack.wire.local.ip(), 0).into())?;
    }
    let stream = timeout(PATIENCE, socket.connect(hop.address)).await??;
    _ = stream.set_nodelay(true);
    Ok(match hop.transport {
        Transport::Tls => Either::Right(timeout(PATIENCE, stack.tls.secure(stream, host)).await??),
        _ => Either::Left(stream),
    })
}

/// The way to one peer. Its dialogs keep it, so it outlives a connection and opens another.
struct Flow {
    stack: Arc<Stack>,
    hop: Hop,
    /// The host that we opened it to; `None` if the peer opened it.
    host: Option<String>,
    outgoing: mpsc::Receiver<TransportEvent>,
}

impl Flow {
    async fn new(
        stack: &Arc<Stack>,
        hop: Hop,
        host: Option<String>,
    ) -> io::Result<(Self, SipConnection, mpsc::UnboundedSender<TransportEvent>)> {
        // Nothing is ever sent on the unbounded one: what is read goes through the gate.
        let (listed, unused) = mpsc::unbounded_channel();
        let (sender, outgoing) = mpsc::channel(WAITING_MESSAGES);
        let channel =
            ChannelConnection::create_connection_bounded(unused, sender, hop.into(), None);
        let connection = channel.await.map_err(|error| io::Error::other(error.to_string()))?;
        Ok((Self { stack: stack.clone(), hop, host, outgoing }, connection.into(), listed))
    }

    /// Keeps `held` for as long as the first connection lasts.
    async fn run(mut self, stream: Stream, connection: SipConnection, held: impl Send) {
        self.serve(stream, connection, None).await;
        drop(held);
        while let Some(event) = self.outgoing.recv().await {
            let TransportEvent::Incoming(SipMessage::Request(request), connection, _) = event
            else {
                continue;
            };
            let named = request.destination().host_with_port.clone();
            if self.host.is_none() {
                // The port that the peer connected from is not the one that it listens on.
                self.hop
                    .address
                    .set_port(named.port.map_or(default_port(self.hop.transport), |port| port.0));
            }
            let host = self.host.clone().unwrap_or_else(|| named.host.to_string());
            if let Ok(stream) = open(&self.stack, self.hop, &host).await {
                self.serve(stream, connection, Some(request.into())).await;
            }
        }
    }

    async fn serve(&mut self, stream: Stream, back: SipConnection, first: Option<SipMessage>) {
        let ((reader, writer), (pinged, pings)) = (tokio::io::split(stream), mpsc::channel(1));
        let (stack, hop) = (self.stack.clone(), self.hop);
        let ended = tokio::select! {
            ended = read(&stack, reader, &back, hop, pinged) => ended,
            ended = self.write(writer, first, pings) => ended,
        };
        tracing::debug!(peer = %hop.address, ?ended, "a SIP connection closed");
    }

    async fn write(
        &mut self,
        mut writer: WriteHalf<Stream>,
        first: Option<SipMessage>,
        mut pings: mpsc::Receiver<()>,
    ) -> io::Result<()> {
        let (wire, hop) = (&self.stack.wire, self.hop);
        let mut bytes = first.map(|message| wire.bytes(message, hop)).unwrap_or_default();
        loop {
            timeout(PATIENCE, writer.write_all(&bytes)).await??;
            timeout(PATIENCE, writer.flush()).await??;
            bytes = tokio::select! {
                event = self.outgoing.recv() => match event {
                    Some(TransportEvent::Incoming(message, ..)) => wire.bytes(message, hop),
                    _ => return Ok(()),
                },
                Some(()) = pings.recv() => PONG.into(),
                () = sleep(KEEP_ALIVE), if self.host.is_some() => PING.into(),
            };
        }
    }
}

async fn read(
    stack: &Arc<Stack>,
    mut reader: ReadHalf<Stream>,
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
    reader: &mut ReadHalf<Stream>,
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
    let length = mend::header(&buffer[..head], &["Content-Length", "l"]);
    Some(head.saturating_add(length.map_or(0, |length| length.parse().unwrap_or(usize::MAX))))
}
