//! The origin's side: an endpoint for each edge, which tells it of the room and reads for it.

mod catalogue;
mod sender;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use quinn::{Connection, RecvStream, SendStream};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval};
use tokio_util::sync::{CancellationToken, DropGuard};
use tympan_engine::{
    Context, Endpoint, EndpointError, Engine, Identity, Role, Subscription, VariantId,
};

use self::catalogue::Catalogue;
use self::sender::Sender;
use crate::wire::{Inbox, Key, News, Outbox, Request};

/// Nothing tells of a new format but reading.
const LOOK_EVERY: Duration = Duration::from_millis(250);

/// Serves the mirrors of one edge. Dropping it closes the connection.
pub(crate) async fn serve(
    connection: Connection,
    find: Arc<impl Fn(&str) -> Option<Engine> + Send + Sync + 'static>,
) {
    let (connection, mut openings) = (Closing(connection), JoinSet::new());
    while let Ok(streams) = connection.0.accept_bi().await {
        while openings.try_join_next().is_some() {}
        let (connection, find) = (connection.0.clone(), find.clone());
        openings.spawn(async move { open(connection, streams, &*find).await });
    }
}

struct Closing(Connection);

impl Drop for Closing {
    fn drop(&mut self) {
        self.0.close(0_u8.into(), b"the origin has stopped");
    }
}

async fn open(
    connection: Connection,
    (send, receive): (SendStream, RecvStream),
    find: &impl Fn(&str) -> Option<Engine>,
) -> Result<(), EndpointError> {
    let id = format!("relay-{}-{}", connection.stable_id(), send.id().index());
    let (mut inbox, mut outbox) = (Inbox::new(receive), Outbox::new(send));
    let Some(Request::Open { room }) = inbox.next().await? else { return Ok(()) };
    match find(&room) {
        Some(engine) => {
            Ok(engine.add_endpoint(id, Edge { connection, inbox, outbox }).map(drop)?)
        }
        None => outbox.send(News::Refused(format!("it has no room {room:?}"))).await,
    }
}

/// Stands for an edge in the origin's room.
struct Edge {
    connection: Connection,
    inbox: Inbox<Request>,
    outbox: Outbox<News>,
}

/// Dropping it ends its sender.
struct Reading {
    keyframe_wanted: Arc<Notify>,
    _lasts: DropGuard,
}

impl Edge {
    async fn serve(&mut self, room: &mut Context) -> Result<(), EndpointError> {
        let (mut catalogue, mut readings) = (Catalogue::default(), HashMap::<Key, Reading>::new());
        let (mut activity, mut ticks) = (room.activity(), interval(LOOK_EVERY));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        // The edge can place no packet before it has compared the clocks.
        let mut has_time = false;
        loop {
            let news = tokio::select! {
                request = self.inbox.next() => match request? {
                    Some(Request::Ping(ping)) => {
                        has_time = true;
                        vec![News::Pong { ping, time: room.clock().now().as_nanos() }]
                    }
                    Some(request) => {
                        self.obey(request, &catalogue, &mut readings, room);
                        continue;
                    }
                    None => return Ok(()),
                },
                event = room.next_event(), if has_time => match event {
                    Some(event) => catalogue.hear(event),
                    None => return Ok(()),
                },
                () = activity.changed() => catalogue.changes(),
                _ = ticks.tick() => catalogue.changes(),
            };
            for news in news {
                self.outbox.send(news).await?;
            }
        }
    }

    fn obey(
        &self,
        request: Request,
        catalogue: &Catalogue,
        readings: &mut HashMap<Key, Reading>,
        room: &Context,
    ) {
        match request {
            Request::Read { key: key @ (track, variant), reading } => {
                let subscription = Subscription::new().variant(VariantId(variant));
                // It may have ended just now, as the edge is about to hear.
                let reader = catalogue
                    .id_of(track)
                    .and_then(|id| room.subscribe_with(id, subscription).ok());
                let Some(reader) = reader else { return };
                let (keyframe_wanted, lasts) = (Arc::<Notify>::default(), CancellationToken::new());
                let sending = Sender::new(self.connection.clone(), reading, reader)
                    .run(keyframe_wanted.clone());
                tokio::spawn(lasts.clone().run_until_cancelled_owned(sending));
                readings.insert(key, Reading { keyframe_wanted, _lasts: lasts.drop_guard() });
            }
            Request::Unread(key) => _ = readings.remove(&key),
            Request::Keyframe(key) => {
                _ = readings.get(&key).inspect(|it| it.keyframe_wanted.notify_one())
            }
            Request::Open { .. } | Request::Ping(_) => {}
        }
    }
}

impl Endpoint for Edge {
    async fn run(mut self, mut room: Context) -> Result<(), EndpointError> {
        // An edge that goes is no failure of the room's.
        if let Err(error) = self.serve(&mut room).await {
            tracing::info!(edge = %self.connection.remote_address(), "an edge has gone: {error}");
        }
        Ok(())
    }

    fn kind(&self) -> &str {
        "relay"
    }

    fn role(&self) -> Role {
        Role::Broadcast
    }

    fn identity(&self) -> Identity {
        Identity::Relay
    }
}
