//! Calls: each peer sends and receives any number of tracks on one connection.

mod arrival;
mod channel;
mod decoders;
mod departure;
pub(crate) mod dismissals;
mod endpoint;
mod handshake;
mod negotiating;
mod notices;
mod pace;
mod pending_sockets;
pub(crate) mod protocol;
mod publishing;
mod slots;
mod speakers;
mod subscribing;
#[cfg(test)]
mod tests;
mod tickets;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::http::Extensions;
use futures::FutureExt;
use tympan_engine::Codec;
use tympan_rooms::Rooms;

pub use self::arrival::Arrival;
use self::arrival::Interceptor;
pub use self::channel::Signalling;
use self::channel::Socket;
pub(crate) use self::channel::Unreadable;
use self::pending_sockets::PendingSockets;
use crate::{Transport, descriptors};

/// Which way media may flow, as the peer sees it. A peer's rights can narrow this further.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Direction {
    /// Peers publish and subscribe.
    #[default]
    SendAndReceive,
    /// They only publish.
    SendOnly,
    /// They only subscribe.
    ReceiveOnly,
}

impl Direction {
    fn publishes(self) -> bool {
        self != Self::ReceiveOnly
    }

    fn subscribes(self) -> bool {
        self != Self::SendOnly
    }
}

/// Lets peers join calls in a set of rooms, by a JSON protocol that any socket can carry.
///
/// Each peer passes the rooms' join hook and becomes an endpoint of the kind `"peer"`. Clones share
/// their sessions, so a peer can resume through any of them.
///
/// ```
/// use tympan_endpoint_webrtc::{Conference, Transport};
/// use tympan_rooms::Rooms;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let transport = Transport::bind(([127, 0, 0, 1], 0))?;
/// let conference = Conference::new(Rooms::new(), transport).max_video_tracks(9);
///
/// // For each new socket of your own; or else serve `conference.router()`.
/// let mut signalling = conference.connect("standup");
/// signalling.send(r#"{"type": "join", "version": 1}"#).await;
/// assert!(signalling.next().await.is_some_and(|reply| reply.contains("joined")));
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Conference {
    pub(crate) rooms: Rooms,
    pub(crate) transport: Transport,
    settings: Arc<Settings>,
    interceptor: Option<Interceptor>,
    shared: Arc<Shared>,
}

#[derive(Clone, Debug)]
struct Settings {
    direction: Direction,
    codecs: Vec<Codec>,
    max_video_tracks: usize,
    grace: Duration,
}

struct Shared {
    /// The sockets that have yet to join or resume.
    pending: PendingSockets,
    tickets: tickets::Registry,
    decoders: decoders::Registry,
}

impl Conference {
    /// Calls in `rooms`, with their media on `transport`.
    pub fn new(rooms: Rooms, transport: Transport) -> Self {
        let settings = Settings {
            direction: Direction::default(),
            codecs: transport.codecs().to_vec(),
            max_video_tracks: usize::MAX,
            grace: Duration::from_secs(20),
        };
        let pending = transport.limits().half_open.min(descriptors::for_pending_sockets());
        let (tickets, decoders) = Default::default();
        let shared = Shared { pending: PendingSockets::new(pending), tickets, decoders };
        let (settings, shared) = (Arc::new(settings), Arc::new(shared));
        Self { rooms, transport, settings, interceptor: None, shared }
    }

    /// Which way media may flow; by default both.
    #[must_use]
    pub fn direction(mut self, direction: Direction) -> Self {
        Arc::make_mut(&mut self.settings).direction = direction;
        self
    }

    /// The codecs that peers may send, best first; by default the transport's. A peer sends the
    /// best that all others in its room can decode, and changes when someone joins who cannot.
    #[must_use]
    pub fn codecs(mut self, codecs: impl IntoIterator<Item = Codec>) -> Self {
        Arc::make_mut(&mut self.settings).codecs = codecs.into_iter().collect();
        self
    }

    /// The most video tracks that one peer is sent; by default all. The peers that it has pinned
    /// win, and then the latest speakers.
    #[must_use]
    pub fn max_video_tracks(mut self, tracks: usize) -> Self {
        Arc::make_mut(&mut self.settings).max_video_tracks = tracks;
        self
    }

    /// How long a peer whose socket is lost has to resume; 20 s by default, and at most a day.
    #[must_use]
    pub fn grace(mut self, grace: Duration) -> Self {
        Arc::make_mut(&mut self.settings).grace = grace.min(Duration::from_secs(24 * 60 * 60));
        self
    }

    /// Shows `intercept` each peer after its first message, which has its credentials. What it
    /// gives back is served here, and it may pass the others on to the server that has their room.
    #[must_use]
    pub fn intercept<F>(self, intercept: impl Fn(Arrival) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Option<Arrival>> + Send + 'static,
    {
        Self { interceptor: Some(Arc::new(move |arrival| intercept(arrival).boxed())), ..self }
    }

    /// Begins signalling with a peer that wants to join `room`, or to resume there.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn connect(&self, room: impl Into<String>) -> Signalling {
        self.connect_with(room.into(), Extensions::new())
    }

    pub(crate) fn connect_with(&self, room: String, extensions: Extensions) -> Signalling {
        let (socket, signalling) = Socket::new();
        tokio::spawn(self.clone().greet(room, extensions, socket));
        signalling
    }
}

impl fmt::Debug for Conference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Conference").field(&self.settings).finish()
    }
}
