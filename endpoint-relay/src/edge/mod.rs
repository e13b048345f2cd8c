//! The edge's side: an endpoint that follows a room of an origin's.

mod clock;
mod link;
mod receiver;
mod replica;
mod stand_in;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::atomic::Ordering;
use std::time::Duration;

use quinn::{RecvStream, SendStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep};
use tympan_engine::{Clock, Context, Endpoint, EndpointError, Interactive};
use tympan_net::Backoff;

use self::clock::Offset;
pub(crate) use self::link::Link;
use self::receiver::Shared;
use self::replica::Replica;
use crate::Relay;
use crate::wire::{Inbox, News, Outbox, Request};

const PING_EVERY: Duration = Duration::from_secs(1);
const RETRY: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(2));
const REQUEST_BACKLOG: usize = 256;

/// Offers in its room the tracks of a room at another [`Relay`], each of which crosses only while it
/// is read here. [`Relay::mirror`] makes one.
///
/// Each of the origin's publishers gets an endpoint here, with its id, kind, role and metadata. While the
/// origin is away those are gone, and the mirror tries again until it is removed.
#[derive(Debug)]
pub struct Mirror {
    pub(crate) relay: Relay,
    pub(crate) origin: SocketAddr,
    pub(crate) room: String,
}

/// What a [`Mirror`] tells the application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// The origin has the room, whose tracks follow.
    Connected,
    /// It cannot reach the room. This is told once, until the reason changes.
    #[non_exhaustive]
    Disconnected {
        /// Why.
        reason: String,
    },
}

impl Mirror {
    /// Follows the origin until that fails, or else until the mirror is removed.
    async fn follow(
        &self,
        room: &mut Context,
        told: &mut Option<String>,
    ) -> Result<(), EndpointError> {
        let Some(link) = room.unless_stopped(self.relay.link(self.origin)).await.transpose()?
        else {
            return Ok(());
        };
        let (send, receive) = link.connection.open_bi().await?;
        let (requests, queued) = mpsc::channel(REQUEST_BACKLOG);
        let mut replica = Replica::new(Shared { link, requests, offset: 0.into() });
        let clock = room.clock().clone();
        let outcome = tokio::select! {
            never = self.ask(send, queued, clock) => match never {},
            outcome = listen(receive, &mut replica, room, told) => outcome,
        };
        replica.clear().await;
        outcome
    }

    async fn ask(
        &self,
        stream: SendStream,
        mut queued: mpsc::Receiver<Request>,
        clock: Clock,
    ) -> Infallible {
        let (mut outbox, mut pings) = (Outbox::new(stream), interval(PING_EVERY));
        pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut request = Request::Open { room: self.room.clone() };
        // The other half of the stream tells why this one has failed.
        while outbox.send(request).await.is_ok() {
            request = tokio::select! {
                Some(request) = queued.recv() => request,
                _ = pings.tick() => Request::Ping(clock.now().as_nanos()),
            };
        }
        std::future::pending().await
    }
}

async fn listen(
    stream: RecvStream,
    replica: &mut Replica,
    room: &mut Context,
    told: &mut Option<String>,
) -> Result<(), EndpointError> {
    let (mut inbox, mut offset, mut is_connected) = (Inbox::new(stream), Offset::default(), false);
    while let Some(news) = room.unless_stopped(inbox.next()).await {
        match news?.ok_or("the room has closed")? {
            News::Refused(reason) => return Err(reason.into()),
            News::Pong { ping, time } => {
                let now = offset.update(ping, time, room.clock().now().as_nanos());
                replica.shared.offset.store(now, Ordering::Relaxed);
                if !std::mem::replace(&mut is_connected, true) {
                    *told = None;
                    room.notify(Notice::Connected);
                }
            }
            news => replica.follow(news, room).await,
        }
    }
    Ok(())
}

impl Endpoint for Mirror {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        if room.clock().is_offline() {
            return Err("a mirror needs a live room".into());
        }
        let (mut backoff, mut told) = (Backoff::new(RETRY.0, RETRY.1), None);
        loop {
            let began = Instant::now();
            let Err(error) = self.follow(&mut room, &mut told).await else { return Ok(()) };
            let cause = error.source().map(|cause| format!(": {cause}")).unwrap_or_default();
            let reason = format!("the origin at {}: {error}{cause}", self.origin);
            if told.replace(reason.clone()).as_ref() != Some(&reason) {
                tracing::warn!(room = self.room, "{reason}");
                room.notify(Notice::Disconnected { reason });
            }
            backoff.note_lasted(began.elapsed());
            if room.unless_stopped(sleep(backoff.next_delay())).await.is_none() {
                return Ok(());
            }
        }
    }

    fn kind(&self) -> &str {
        "mirror"
    }

    fn follows_endpoints(&self) -> bool {
        false
    }
}

impl Interactive for Mirror {
    type Command = Infallible;
    type Notice = Notice;
}
