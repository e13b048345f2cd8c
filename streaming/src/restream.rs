//! The endpoint that pushes a room to another server.

use std::fmt::Display;
use std::time::Duration;

use tympan_engine::{Context, Endpoint, EndpointError, Interactive, Role, Selection};

use crate::program::Wish;
use crate::{Command, Feed, Notice, Reconnection, State};

/// Time for a publisher to reload its page, or an encoder to come back.
const LINGER: Duration = Duration::from_secs(60);

/// Where a [`Restream`] goes. It displays as its host, and neither that nor an error shows its key.
pub trait Target: Display + Send + Sync + 'static {
    /// A connection that is ready for media.
    type Connection: Send;

    /// Connects, and asks to publish. It must fail rather than wait for ever.
    fn connect(&self) -> impl Future<Output = Result<Self::Connection, EndpointError>> + Send;

    /// Sends all that `feed` gives.
    fn send(
        &self,
        connection: &mut Self::Connection,
        feed: &mut Feed,
    ) -> impl Future<Output = Result<(), EndpointError>> + Send;

    /// Says that the stream is over.
    fn close(&self, connection: Self::Connection) -> impl Future<Output = ()> + Send;
}

/// An endpoint that pushes a room's stream to a [`Target`], as H.264 and AAC.
///
/// It is connected while the room has a stream, and goes on through mutes and changes of publisher
/// with a still picture and silence. Video that is not H.264, or whose keyframes are over four
/// seconds apart, comes from the room's transcoder. Restreams of the same stream share all encoding.
#[derive(Clone, Debug)]
#[must_use]
pub struct Restream<T> {
    target: T,
    wish: Wish,
}

impl<T: Target> Restream<T> {
    /// Pushes the stream that the room's [`Stage`](tympan_rooms::Stage) chooses.
    pub fn new(target: T) -> Self {
        Self { target, wish: Wish { is_for_services: true, linger: LINGER, ..Wish::default() } }
    }

    /// Chooses only among these tracks, such as a mixer's.
    pub fn selection(mut self, selection: Selection) -> Self {
        self.wish.selection = selection;
        self
    }

    /// Pushes this stream, or that of the endpoint with this id, whenever the room has it.
    pub fn show(mut self, stream: impl Into<String>) -> Self {
        self.wish.show = Some(stream.into());
        self
    }

    /// Stays connected for this long after the last publisher has left; a minute by default.
    pub fn linger(mut self, linger: Duration) -> Self {
        self.wish.linger = linger;
        self
    }

    /// One connection, from when there is a stream; `None` if the endpoint has been removed.
    async fn push(
        &self,
        room: &mut Context,
        link: &mut Reconnection,
    ) -> Option<Result<(), EndpointError>> {
        let mut feed = Feed::open(room, &self.wish).ok()?;
        if !feed.is_live() {
            link.enter(room, State::Idle);
        }
        if let Err(refusal) = room.unless_stopped(feed.until_live()).await? {
            return Some(Err(refusal.into()));
        }
        link.enter(room, State::Connecting);
        let mut connection = match room.unless_stopped(self.target.connect()).await? {
            Ok(connection) => connection,
            Err(error) => return Some(Err(error)),
        };
        link.enter(room, State::Live);
        let sent = room.unless_stopped(self.target.send(&mut connection, &mut feed)).await;
        if !matches!(sent, Some(Err(_))) {
            self.target.close(connection).await;
        }
        sent
    }
}

impl<T: Target> Endpoint for Restream<T> {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        if room.clock().is_offline() {
            return Err("an offline room cannot be restreamed".into());
        }
        // Held between connections too, so that the encoders do not start over.
        let _program = Feed::open(&room, &self.wish)?;
        let mut link = Reconnection::new(self.target.to_string());
        while let Some(pushed) = self.push(&mut room, &mut link).await {
            if let Err(error) = pushed
                && link.wait(&mut room, error).await.is_none()
            {
                break;
            }
        }
        Ok(())
    }

    fn kind(&self) -> &str {
        "restream"
    }

    fn role(&self) -> Role {
        Role::Broadcast
    }
}

impl<T: Target> Interactive for Restream<T> {
    type Command = Command;
    type Notice = Notice;
}
