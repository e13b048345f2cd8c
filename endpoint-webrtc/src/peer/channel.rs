//! The messages to and from one peer, kept whole across the loss of its socket.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout};

use super::pace::Pace;
use super::protocol::{Code, Fault, Leaving, Reply};

/// How much of what was sent is kept to be sent again.
const KEPT: Bound = Bound { messages: 1_024, bytes: 1 << 20 };
/// How much may wait for a peer that does not take it.
const UNSENT: Bound = Bound { messages: 8_192, bytes: 8 << 20 };
/// With more waiting than this, a peer is told nothing that others can cause without end.
const BACKLOG: Bound = Bound { messages: 256, bytes: 256 << 10 };
const SOCKET_BACKLOG: usize = 16;
/// The most that go out in one write.
const SOCKET_BATCH: usize = 128;
/// How long a peer has to take its last messages.
const FAREWELL: Duration = Duration::from_secs(2);

struct Bound {
    messages: usize,
    bytes: usize,
}

/// One peer's signalling, for the application to carry over a socket of its own.
///
/// Pass each text from the peer to [`send`](Self::send), and each from [`next`](Self::next) to the
/// peer. Drop this when the socket is lost: the peer can then resume on another.
#[derive(Debug)]
pub struct Signalling {
    to_server: mpsc::Sender<String>,
    from_server: mpsc::Receiver<String>,
}

impl Signalling {
    /// Takes a message from the peer, waiting if it sends them faster than they are dealt with.
    /// After the end it is dropped.
    pub async fn send(&self, message: impl Into<String>) {
        _ = self.to_server.send(message.into()).await;
    }

    /// The next message for the peer; `None` when the socket should be closed. Safe to cancel.
    pub async fn next(&mut self) -> Option<String> {
        self.from_server.recv().await
    }

    /// The messages for the peer that need no waiting for.
    pub(crate) fn ready(&mut self) -> impl Iterator<Item = String> {
        (0..self.from_server.len()).map_while(|_| self.from_server.try_recv().ok())
    }

    /// Ends the session over a message that the socket can neither read nor skip, which the peer
    /// would only send again on resuming. Gives the last messages for the peer.
    pub(crate) async fn give_up(self, unreadable: Unreadable) -> [String; 2] {
        self.send(r#"{"type": "leave"}"#).await;
        let fault = match unreadable {
            Unreadable::TooLarge(limit) => {
                Fault::new(Code::TooLarge, format!("a message may have at most {limit} bytes"))
            }
            Unreadable::NotText => Fault::new(Code::Malformed, "a message must be UTF-8"),
        };
        let left = Reply::Left { code: Leaving::Failed, message: &fault.message };
        [fault.reply(None).to_text(), left.to_text()]
    }
}

/// Why a socket cannot read a message.
pub(crate) enum Unreadable {
    /// Far over this many bytes.
    TooLarge(usize),
    NotText,
}

/// The server's end of a [`Signalling`].
pub(super) struct Socket {
    pub(super) incoming: mpsc::Receiver<String>,
    pub(super) outgoing: mpsc::Sender<String>,
}

impl Socket {
    pub(super) fn new() -> (Self, Signalling) {
        let (to_server, incoming) = mpsc::channel(SOCKET_BACKLOG);
        let (outgoing, from_server) = mpsc::channel(SOCKET_BATCH);
        (Self { incoming, outgoing }, Signalling { to_server, from_server })
    }

    /// Sends a message that is not counted. A socket has room for the few that precede `joined`.
    pub(super) fn tell(&self, reply: &Reply) {
        _ = self.outgoing.try_send(reply.to_text());
    }

    pub(super) fn dismiss(self, code: Leaving, message: &str) {
        self.tell(&Reply::Left { code, message });
    }
}

/// A new socket, and how many messages its peer says that it has.
pub(super) struct Resumption {
    pub(super) socket: Socket,
    pub(super) received: u64,
}

/// Why a channel can carry no more.
pub(super) enum Broken {
    NotResumed,
    Overfull,
}

pub(super) struct Channel {
    /// Or else when the grace for resuming ends.
    socket: Result<Socket, Instant>,
    resumptions: mpsc::Receiver<Resumption>,
    grace: Duration,
    received: u64,
    pub(super) pace: Pace,
    sent: Queue,
    unsent: Queue,
    /// How many messages have been sent, whether or not they are still kept.
    sent_in_all: u64,
}

#[derive(Default)]
struct Queue {
    messages: VecDeque<String>,
    bytes: usize,
}

impl Queue {
    fn push(&mut self, message: String) {
        self.bytes += message.len();
        self.messages.push_back(message);
    }

    fn pop(&mut self) -> Option<String> {
        self.messages.pop_front().inspect(|message| self.bytes -= message.len())
    }

    fn exceeds(&self, bound: &Bound) -> bool {
        self.messages.len() > bound.messages || self.bytes > bound.bytes
    }
}

impl Channel {
    pub(super) fn new(
        socket: Socket,
        resumptions: mpsc::Receiver<Resumption>,
        grace: Duration,
        pace: Pace,
    ) -> Self {
        let (sent, unsent) = Default::default();
        Self {
            pace,
            socket: Ok(socket),
            resumptions,
            grace,
            received: 0,
            sent,
            unsent,
            sent_in_all: 0,
        }
    }

    /// Queues a message, which goes out while [`next`](Self::next) is awaited.
    pub(super) fn send(&mut self, reply: Reply) {
        self.unsent.push(reply.to_text());
    }

    /// Takes back the count of a `join` or `resume`, which the peer does not count either.
    pub(super) fn uncount(&mut self) {
        self.received -= 1;
    }

    pub(super) fn is_backlogged(&self) -> bool {
        self.unsent.exceeds(&BACKLOG)
    }

    /// The peer's next message, or `None` when a backlog has cleared. Safe to cancel.
    pub(super) async fn next(&mut self) -> Result<Option<String>, Broken> {
        let was_backlogged = self.is_backlogged();
        loop {
            if was_backlogged && !self.is_backlogged() {
                return Ok(None);
            }
            if self.unsent.exceeds(&UNSENT) {
                return Err(Broken::Overfull);
            }
            let Socket { incoming, outgoing } = match &mut self.socket {
                Ok(socket) => socket,
                Err(deadline) => tokio::select! {
                    Some(resumption) = self.resumptions.recv() => {
                        self.resume(resumption);
                        continue;
                    }
                    () = sleep_until(*deadline) => return Err(Broken::NotResumed),
                },
            };
            let (outgoing, pause) = (outgoing.clone(), self.pace.pause_until());
            let read = async {
                if let Some(until) = pause {
                    sleep_until(until).await;
                }
                incoming.recv().await
            };
            tokio::select! {
                biased;
                Some(resumption) = self.resumptions.recv() => self.resume(resumption),
                Ok(permit) = outgoing.reserve(), if !self.unsent.messages.is_empty() => {
                    permit.send(self.take_unsent());
                    while !self.unsent.messages.is_empty() && let Ok(permit) = outgoing.try_reserve() {
                        permit.send(self.take_unsent());
                    }
                }
                message = read => match message {
                    Some(message) => {
                        self.received += 1;
                        self.pace.note_read(message.len());
                        return Ok(Some(message));
                    }
                    None => self.socket = Err(Instant::now() + self.grace),
                },
            }
        }
    }

    fn take_unsent(&mut self) -> String {
        let message = self.unsent.pop().unwrap_or_default();
        self.sent.push(message.clone());
        self.sent_in_all += 1;
        while self.sent.exceeds(&KEPT) {
            self.sent.pop();
        }
        message
    }

    fn resume(&mut self, Resumption { socket, received }: Resumption) {
        let lost =
            self.sent_in_all.checked_sub(received).and_then(|lost| usize::try_from(lost).ok());
        let Some(arrived) = lost.and_then(|lost| self.sent.messages.len().checked_sub(lost)) else {
            // The peer will join anew, and needs its id to be free for that.
            self.socket = Err(Instant::now());
            return socket.dismiss(Leaving::Expired, "the messages since then are not kept");
        };
        for message in self.sent.messages.drain(arrived..).rev() {
            self.sent.bytes -= message.len();
            self.unsent.bytes += message.len();
            self.unsent.messages.push_front(message);
        }
        self.sent_in_all = received;
        socket.tell(&Reply::Resumed { received: self.received });
        if let Ok(old) = std::mem::replace(&mut self.socket, Ok(socket)) {
            old.dismiss(Leaving::Replaced, "the session was resumed on another socket");
        }
    }

    /// Sends what is left and then `left`.
    pub(super) async fn close(mut self, code: Leaving, message: &str) {
        self.resumptions.close();
        let late_code = if code == Leaving::Removed { code } else { Leaving::Expired };
        while let Ok(late) = self.resumptions.try_recv() {
            late.socket.dismiss(late_code, message);
        }
        self.send(Reply::Left { code, message });
        let Ok(Socket { outgoing, .. }) = self.socket else { return };
        let flush = async {
            while let Some(message) = self.unsent.pop()
                && outgoing.send(message).await.is_ok()
            {}
        };
        _ = timeout(FAREWELL, flush).await;
    }
}
