//! A connection on its socket.

use std::pin::Pin;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, Sleep, sleep_until};
use tympan_engine::EndpointError;
use tympan_net::{Route, UdpWire};

use crate::protocol::packet::{self, Packet, Sequence};
use crate::protocol::{Connection, Delivery, Terms};

/// A tick's worth at 1 Gbit/s.
const MOST_WAITING: usize = 2_048;
const LARGEST_DATAGRAM: usize = 1_500;

type Arrived = (Vec<u8>, Instant);

/// The datagrams of one connection, on their way from the task that reads the port.
#[derive(Default)]
pub(crate) struct Inbox {
    /// With the data packet that is expected next.
    waiting: Mutex<(Vec<Arrived>, Sequence)>,
    urgent: Notify,
}

impl Inbox {
    /// Only news of a loss, and what needs an answer, cannot wait for the connection's next tick.
    pub(crate) fn push(&self, packet: Packet<'_>, datagram: &[u8]) {
        let (waiting, expected) = &mut *self.waiting.lock();
        let is_urgent = match packet {
            Packet::Data { sequence, .. } => {
                let step =
                    sequence.since(*expected).or((*expected == Sequence::default()).then_some(0));
                step.inspect(|_| *expected = sequence.plus(1)) > Some(0)
            }
            Packet::Control { kind, .. } => kind != packet::ACKACK,
        };
        if waiting.len() < MOST_WAITING && datagram.len() <= LARGEST_DATAGRAM {
            waiting.push((datagram.into(), Instant::now()));
        }
        if is_urgent {
            self.urgent.notify_one();
        }
    }

    /// Waits for urgent datagrams, and takes all that there are. Safe to cancel.
    pub(crate) async fn next(&self) -> Vec<(Vec<u8>, Instant)> {
        self.urgent.notified().await;
        self.take()
    }

    fn take(&self) -> Vec<(Vec<u8>, Instant)> {
        std::mem::take(&mut self.waiting.lock().0)
    }
}

/// A connection's share of a port.
pub(crate) struct Socket {
    pub(crate) inbox: Arc<Inbox>,
    pub(crate) wire: UdpWire,
    pub(crate) route: Route,
    /// Whatever fills the inbox stops when this is dropped.
    pub(crate) _lease: Box<dyn Send + Sync>,
}

impl Socket {
    pub(crate) fn send(&mut self, datagram: &[u8]) {
        self.wire.send(self.route, datagram);
        self.wire.flush();
    }
}

/// A connection that works while one of its methods is awaited. Dropping it tells the other end.
pub struct Link {
    connection: Connection,
    socket: Socket,
    alarm: Pin<Box<Sleep>>,
}

impl Link {
    pub(crate) fn new(terms: Terms, socket: Socket) -> Self {
        let now = Instant::now();
        Self { connection: Connection::new(terms, now), socket, alarm: Box::pin(sleep_until(now)) }
    }

    /// Waits for payloads or losses, and says whether more may come. Safe to cancel.
    pub(crate) async fn receive(&mut self, out: &mut Vec<Delivery>) -> Result<bool, EndpointError> {
        while out.is_empty() && !self.connection.is_shut_down {
            self.step().await?;
            let now = Instant::now();
            out.extend(std::iter::from_fn(|| self.connection.deliver(now)));
        }
        Ok(!out.is_empty())
    }

    /// Sends whole packets of MPEG-TS, and says whether the link is congested.
    pub(crate) fn send(&mut self, bytes: &[u8]) -> Result<bool, EndpointError> {
        let now = Instant::now();
        self.connection.send(bytes, now);
        self.transmit(now)?;
        Ok(self.connection.is_congested(now))
    }

    /// Waits until the other end has played what it was sent, since a shutdown discards that.
    pub(crate) async fn finish(mut self) {
        let deadline = Instant::now() + 2 * self.connection.latency();
        while Instant::now() < deadline
            && !self.connection.is_shut_down
            && self.step().await.is_ok()
        {}
    }

    async fn step(&mut self) -> Result<(), EndpointError> {
        let datagrams = tokio::select! {
            biased;
            datagrams = self.socket.inbox.next() => datagrams,
            () = &mut self.alarm => self.socket.inbox.take(),
        };
        for (datagram, arrival) in datagrams {
            self.connection.handle(datagram, arrival);
        }
        self.transmit(Instant::now())
    }

    fn transmit(&mut self, now: Instant) -> Result<(), EndpointError> {
        let Socket { wire, route, .. } = &mut self.socket;
        let wake = self.connection.transmit(now, |datagram| wire.send(*route, datagram))?;
        wire.flush();
        self.alarm.as_mut().reset(wake);
        Ok(())
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.socket.send(&self.connection.farewell(Instant::now()));
    }
}

impl std::fmt::Debug for Link {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Link").field(&self.socket.route.remote).finish()
    }
}
