//! The edge's side: keeps a mirrored room joined to its origin, wherever that moves.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Context, bail};
use futures::FutureExt;
use futures::future::{Fuse, OptionFuture};
use tokio::net::lookup_host;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, interval, sleep, timeout};
use tympan::relay::{Mirror, Notice};
use tympan::rooms::{Dismissal, Exit, Peer, Refusal, Room};
use tympan::{EndpointId, Engine, Handle};

use super::wire::{self, Connection, PROTOCOL, Report, Ruling};
use super::{Edge, SEATS_ROUTE};
use crate::cluster::Cluster;
use crate::services::Services;

const CONNECT_PATIENCE: Duration = Duration::from_secs(3);
const RETRY_EVERY: Duration = Duration::from_millis(500);
/// How long a room stays mirrored without a viewer.
const LINGER: Duration = Duration::from_secs(5);
const BACKLOG: usize = 4_096;

type Verdict = oneshot::Sender<Result<(), Refusal>>;

enum Order {
    Seat(String, Verdict),
    TellOf(EndpointId),
    Leave(String, Exit),
    Close,
}

/// A mirrored room's way to its origin.
#[derive(Default)]
pub(super) struct Link(OnceLock<mpsc::Sender<Order>>);

impl Link {
    pub(super) fn of(room: &Room) -> Arc<Self> {
        room.engine().shared()
    }

    /// Fails unless both viewers and media can cross.
    pub(super) async fn open(services: &Services, room: &Room) -> anyhow::Result<()> {
        let (cluster, edge) =
            services.cluster.clone().zip(services.edge.clone()).context("it is in no cluster")?;
        let place = Place { cluster, edge, room: room.clone() };
        let (origin, (orders, queued)) = (place.connect().await?, mpsc::channel(BACKLOG));
        Self::of(room).0.get_or_init(|| orders);
        tokio::spawn(Keeper { place, origin: Some(origin), seats: HashMap::new() }.run(queued));
        Ok(())
    }

    /// Asks the origin for a peer's seat. Without one, the peer is removed.
    pub(super) async fn seat(&self, id: String) -> Result<(), Refusal> {
        let (verdict, heard) = oneshot::channel();
        self.order(Order::Seat(id, verdict)).await;
        heard.await.unwrap_or_else(|_| Err(Refusal::unavailable("the room's node does not answer")))
    }

    /// If this is lost in a rush, the peer's next measurement makes up for it.
    pub(super) fn tell_of(&self, peer: &Peer) {
        self.0.get().map(|orders| orders.try_send(Order::TellOf(peer.id().clone())));
    }

    pub(super) async fn leave(&self, peer: &Peer) {
        self.order(Order::Leave(peer.id().to_string(), peer.exit())).await;
    }

    pub(super) async fn close(&self) {
        self.order(Order::Close).await;
    }

    async fn order(&self, order: Order) {
        OptionFuture::from(self.0.get().map(|orders| orders.send(order))).await;
    }
}

/// A mirrored room, and the means to find its origin.
#[derive(Clone)]
struct Place {
    cluster: Cluster,
    edge: Edge,
    room: Room,
}

struct Origin {
    reports: mpsc::Sender<Report>,
    rulings: mpsc::Receiver<Ruling>,
    /// Media flows only while the origin can remove viewers.
    mirror: Mirroring,
}

struct Mirroring(Engine, Handle<Mirror>);

impl Drop for Mirroring {
    fn drop(&mut self) {
        _ = self.0.remove_endpoint(self.1.id());
    }
}

impl Place {
    async fn connect(&self) -> anyhow::Result<Origin> {
        let (name, engine) = (self.room.name(), self.room.engine());
        // After a failover, it may be this very node.
        let home = self.cluster.home_of(name, false).await?;
        let node = home.as_deref().unwrap_or(self.cluster.me());
        let seats = self.cluster.upgrade(node, &format!("{SEATS_ROUTE}/{name}"), PROTOCOL).await?;
        let (reports, mut rulings) = wire::open(seats.context("the room is not open")?);
        let Some(Ruling::Welcome { relay_port }) = rulings.recv().await else {
            bail!("{node} has hung up");
        };
        let is_ipv6 = self.edge.relay.local_addr().is_ipv6();
        let address = lookup_host(node).await?.find(|it| is_ipv6 || it.is_ipv4());
        let mut address = address.with_context(|| format!("{node} has no address to reach"))?;
        address.set_port(relay_port.unwrap_or(address.port()));
        // Publishers keep their ids here, so it must not be one of theirs.
        let id = format!("mirror-{:016x}", fastrand::u64(..));
        let mirror = engine.add_endpoint(id, self.edge.relay.mirror(address, name))?;
        let mut mirror = Mirroring(engine.clone(), mirror);
        match timeout(CONNECT_PATIENCE, mirror.1.next_notice()).await {
            Ok(Some(Notice::Connected)) => Ok(Origin { reports, rulings, mirror }),
            Ok(Some(Notice::Disconnected { reason, .. })) => bail!("{reason}"),
            _ => bail!("nothing comes from UDP {address}, which must be open to the other nodes"),
        }
    }

    async fn reconnect(self, lost: Option<Origin>) -> Origin {
        if let Some(Origin { mirror, .. }) = lost {
            // Its publishers' ids must be free.
            _ = mirror.0.remove_endpoint(mirror.1.id());
            mirror.1.ended().await;
        }
        loop {
            sleep(RETRY_EVERY).await;
            match self.connect().await {
                Ok(origin) => return origin,
                Err(error) => tracing::debug!(room = self.room.name(), "no origin: {error:#}"),
            }
        }
    }
}

struct Keeper {
    place: Place,
    origin: Option<Origin>,
    /// The peers that have a seat, or whose answer waits for one.
    seats: HashMap<String, Option<Verdict>>,
}

impl Keeper {
    async fn run(mut self, mut orders: mpsc::Receiver<Order>) {
        let (mut search, mut ticks) = (pin!(Fuse::terminated()), interval(LINGER / 5));
        let mut last_watched = Instant::now();
        loop {
            let ruling = OptionFuture::from(self.origin.as_mut().map(|it| it.rulings.recv()));
            tokio::select! {
                Some(ruling) = ruling => match ruling {
                    Some(ruling) => self.hear(ruling),
                    None => search.set(self.place.clone().reconnect(self.lose_origin()).fuse()),
                },
                origin = &mut search => self.rejoin(origin).await,
                order = orders.recv() => match order {
                    None | Some(Order::Close) => return,
                    Some(Order::Seat(id, verdict)) => self.ask_for_seat(id, Some(verdict)).await,
                    Some(Order::TellOf(id)) => self.tell_of(id.as_str()).await,
                    Some(Order::Leave(id, exit)) => {
                        self.seats.remove(&id);
                        self.report(Report::Left { id, exit }).await;
                    }
                },
                now = ticks.tick() => if !self.place.room.peers().is_empty() {
                    last_watched = now;
                } else if now - last_watched >= LINGER {
                    // Stopping waits for this task.
                    let Place { edge, room, .. } = self.place.clone();
                    last_watched = now;
                    tokio::spawn(async move { edge.rooms.stop(room.name()).await });
                },
            }
        }
    }

    fn hear(&mut self, ruling: Ruling) {
        let (id, why, refusal) = match ruling {
            Ruling::Welcome { .. } => return,
            Ruling::Seated { id } => {
                let verdict = self.seats.get_mut(&id).and_then(Option::take);
                return verdict.into_iter().for_each(|it| _ = it.send(Ok(())));
            }
            // One that had a seat at an earlier origin joins anew, and so learns the reason.
            Ruling::Refused { id, status, reason } => {
                (id, Dismissal::Evacuated, wire::refusal(status, reason))
            }
            Ruling::Dismissed { id, why } => (id, why, Refusal::unavailable(why.to_string())),
        };
        _ = self.place.room.dismiss(&id, why);
        self.seats.remove(&id).flatten().map(|verdict| verdict.send(Err(refusal)));
    }

    fn lose_origin(&mut self) -> Option<Origin> {
        let room = &self.place.room;
        tracing::warn!(room = room.name(), "lost the room's node; the viewers here wait for it");
        for (id, _) in self.seats.extract_if(|_, verdict| verdict.is_some()) {
            _ = room.dismiss(&id, Dismissal::Evacuated);
        }
        self.origin.take()
    }

    async fn rejoin(&mut self, origin: Origin) {
        tracing::info!(room = self.place.room.name(), "the room is back for the viewers here");
        self.origin = Some(origin);
        for id in std::mem::take(&mut self.seats).into_keys() {
            self.ask_for_seat(id.clone(), None).await;
            self.tell_of(&id).await;
        }
    }

    async fn ask_for_seat(&mut self, id: String, verdict: Option<Verdict>) {
        let Some(peer) = self.place.room.peer(&id).filter(|_| self.origin.is_some()) else {
            _ = self.place.room.dismiss(&id, Dismissal::Evacuated);
            return;
        };
        self.seats.insert(id.clone(), verdict);
        self.report(Report::Arrived { id, credentials: peer.credentials().map(Into::into) }).await;
    }

    async fn tell_of(&self, id: &str) {
        let room = &self.place.room;
        if let Some(peer) = room.peer(id).filter(|peer| peer.join_time().is_some()) {
            let connection = Connection::new(peer.quality(), room.engine()).into();
            self.report(Report::Connected { id: id.into(), connection }).await;
        }
    }

    /// If the origin has gone, its rulings end too.
    async fn report(&self, report: Report) {
        OptionFuture::from(self.origin.as_ref().map(|origin| origin.reports.send(report))).await;
    }
}
