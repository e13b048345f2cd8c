//! This node's part in the cluster: reporting, and knowing where rooms are.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Context;
use axum::extract::Request;
use axum::response::Response;
use futures::future::join_all;
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, interval};
use tokio_util::sync::CancellationToken;
use tympan::rooms::{Room, Rooms};
use tympan::webrtc::Transport;

use super::forward::Forwarder;
use super::registry::{Node, Registry, Unavailable};
use crate::metrics::Metrics;
use crate::store::Store;

/// The scripts' leases are five of these.
const REPORT_EVERY: Duration = Duration::from_secs(1);
/// Nodes whose busy shares are within one such step count as equally busy, as in `locate.lua`.
const BUSY_STEP: f64 = 0.2;

/// Clones are the same node.
#[derive(Clone)]
pub(crate) struct Cluster(Arc<Inner>);

/// What a node reports on.
pub(crate) struct Local {
    pub(crate) rooms: Rooms,
    /// Those of other nodes, whose edge this is.
    pub(crate) mirrored_rooms: Rooms,
    pub(crate) store: Store,
    pub(crate) transport: Transport,
    pub(crate) threads: usize,
    pub(crate) draining: CancellationToken,
    pub(crate) metrics: Metrics,
}

struct Inner {
    registry: Registry,
    local: Local,
    /// Whether the last report succeeded.
    was_heard: AtomicBool,
    /// How often this node has come back from being out of touch.
    returns: AtomicU64,
    /// The standing rooms that wait for a node, as of the last report.
    unopened: Mutex<Vec<String>>,
    /// As Redis last told.
    nodes: watch::Sender<Vec<Node>>,
    /// The rooms that have been found since the last report, so that HLS does not ask for each part.
    found: Mutex<HashMap<String, String>>,
    forwarder: Forwarder,
}

impl Cluster {
    /// Fails if Redis does not answer, since that is most likely a mistake in the settings.
    pub(crate) async fn join(registry: Registry, local: Local) -> anyhow::Result<Self> {
        let (was_heard, returns, unopened, found) = Default::default();
        let nodes = watch::Sender::default();
        let forwarder = Forwarder::new(nodes.subscribe());
        let cluster = Self(Arc::new(Inner {
            registry,
            local,
            was_heard,
            returns,
            unopened,
            nodes,
            found,
            forwarder,
        }));
        cluster.report().await.context("cannot reach Redis")?;
        Ok(cluster)
    }

    pub(crate) fn nodes(&self) -> Vec<Node> {
        self.0.nodes.borrow().clone()
    }

    /// Where the other nodes reach this one.
    pub(crate) fn me(&self) -> &str {
        self.0.registry.me()
    }

    pub(crate) fn reaches_redis(&self) -> bool {
        self.0.was_heard.load(Ordering::Relaxed)
    }

    pub(super) fn returns(&self) -> u64 {
        self.0.returns.load(Ordering::Relaxed)
    }

    /// Reports until `stop`, and then leaves. Rooms go on while Redis is away.
    pub(crate) async fn keep_reporting(self, stop: CancellationToken) {
        let mut ticks = interval(REPORT_EVERY);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut was_reached, mut told_of_draining) = (true, false);
        loop {
            tokio::select! {
                biased;
                () = stop.cancelled() => return self.0.registry.leave().await,
                () = self.0.local.draining.cancelled(), if !told_of_draining => told_of_draining = true,
                _ = ticks.tick() => {}
            }
            let reported = self.report().await;
            match (&reported, std::mem::replace(&mut was_reached, reported.is_ok())) {
                (Err(error), true) => {
                    tracing::warn!(%error, "lost Redis: rooms go on, and no new one opens")
                }
                (Ok(()), false) => tracing::info!("Redis is back"),
                _ => {}
            }
        }
    }

    /// The standing rooms that no node has open.
    pub(crate) fn take_unopened(&self) -> Vec<String> {
        std::mem::take(&mut self.0.unopened.lock())
    }

    /// Whether a room that is to be open falls to this node.
    pub(crate) async fn is_mine(&self, room: &str) -> bool {
        self.0.registry.place(room).await.is_ok_and(|node| node == self.0.registry.me())
    }

    /// Closes this node's copy of a room, and has its peers join anew.
    pub(crate) fn give_up(&self, room: String) {
        tracing::warn!(room, "another node took the room while this one was cut off");
        self.0.local.store.release(&room);
        let rooms = self.0.local.rooms.clone();
        tokio::spawn(async move { rooms.evacuate(&room).await });
    }

    pub(super) fn forwarder(&self) -> &Forwarder {
        &self.0.forwarder
    }

    /// Sends `request` to a path and query on a node's port for the others.
    pub(crate) async fn send(
        &self,
        node: &str,
        target: &str,
        request: Request,
    ) -> anyhow::Result<Response> {
        self.0.forwarder.send(node, target, request).await
    }

    /// A connection to that port, switched to `protocol`; `None` if the node declines.
    pub(crate) async fn upgrade(
        &self,
        node: &str,
        target: &str,
        protocol: &str,
    ) -> anyhow::Result<Option<TokioIo<Upgraded>>> {
        Ok(self.0.forwarder.upgrade(node, target, protocol).await?.map(TokioIo::new))
    }

    pub(crate) fn addresses(&self) -> Vec<String> {
        self.nodes().into_iter().map(|node| node.address).collect()
    }

    pub(super) fn others(&self) -> Vec<String> {
        self.addresses().into_iter().filter(|address| address != self.me()).collect()
    }

    /// Those that are not draining, in the order in which they would get a new room.
    pub(crate) fn least_loaded_others(&self) -> Vec<String> {
        let mut nodes = self.nodes();
        nodes.retain(|node| !node.draining && node.address != self.me());
        let rank = |node: &Node| (node.busy / BUSY_STEP).floor();
        nodes.sort_by(|a, b| rank(a).total_cmp(&rank(b)).then(a.load.total_cmp(&b.load)));
        nodes.into_iter().map(|node| node.address).collect()
    }

    /// Counts a viewer that a node has yet to report, so that a burst of them is spread.
    pub(crate) fn expect_viewer_at(&self, address: &str) {
        self.0.nodes.send_if_modified(|nodes| {
            let node = nodes.iter_mut().find(|node| node.address == address);
            node.into_iter().for_each(|node| node.load += 1.0 / self.0.local.threads as f64);
            // Those who wait, wait for nodes to come and go.
            false
        });
    }

    /// The other node that must answer for a room, if any. With `may_create`, a new room gets one.
    pub(crate) async fn home_of(
        &self,
        room: &str,
        may_create: bool,
    ) -> Result<Option<String>, Unavailable> {
        let Inner { registry, local: Local { rooms, .. }, found, .. } = &*self.0;
        if rooms.contains(room) {
            return Ok(None);
        }
        if let Some(node) = found.lock().get(room).filter(|_| !may_create) {
            return Ok(Some(node.clone()));
        }
        let holder = match registry.find(room).await {
            Ok(holder) => holder,
            Err(_) => self.other_with(&format!("rooms/{room}")).await,
        };
        let holder = match holder {
            None if may_create => Some(registry.place(room).await?),
            holder => holder,
        };
        let other = holder.filter(|node| node != registry.me());
        found.lock().extend(other.clone().map(|node| (room.to_owned(), node)));
        Ok(other)
    }

    /// Whether another node has a recording of this name, from an earlier run of its room.
    pub(crate) async fn has_recording_elsewhere(&self, name: &str) -> bool {
        self.other_with(&format!("recordings/{name}")).await.is_some()
    }

    async fn other_with(&self, thing: &str) -> Option<String> {
        let ask = async |node: String| self.0.forwarder.has(&node, thing).await.then_some(node);
        join_all(self.others().into_iter().map(ask)).await.into_iter().flatten().next()
    }

    async fn report(&self) -> redis::RedisResult<()> {
        let Inner { registry, local, was_heard, unopened, nodes, found, .. } = &*self.0;
        let Local { rooms, mirrored_rooms, store, transport, threads, draining, metrics } = local;
        found.lock().clear();
        let open = rooms.list();
        let step = 1.0 / *threads as f64;
        let edge_viewers: usize = mirrored_rooms.list().iter().map(|room| room.peers().len()).sum();
        metrics.edge_viewers.set(edge_viewers as i64);
        // An empty room counts too, by its transcoder.
        let work = |room: &Room| {
            let at_edges = room.peers().iter().filter(|peer| peer.is_at_edge()).count();
            room.engine().endpoints().len().saturating_sub(at_edges)
        };
        let load = step * (open.iter().map(work).sum::<usize>() + edge_viewers) as f64;
        let names: Vec<_> = open.iter().map(Room::name).collect();
        let (busy, was_in_touch) = (transport.load().busy, self.reaches_redis());
        let report = registry.report(load, step, busy, draining.is_cancelled(), &names).await;
        was_heard.store(report.is_ok(), Ordering::Relaxed);
        let report = report.inspect_err(|_| _ = metrics.nodes.set(0))?;
        if let Some(mut all) = report.nodes {
            all.sort_by(|one, other| one.address.cmp(&other.address));
            metrics.nodes.set(all.len() as i64);
            nodes.send_replace(all);
        }
        report.lost.into_iter().for_each(|room| self.give_up(room));
        // Redis may have lost records, have come back with old ones, or hold later ones than ours.
        if !(was_in_touch && report.was_known) {
            store.mark_all_unsaved();
            self.0.returns.fetch_add(1, Ordering::Relaxed);
        }
        *unopened.lock() = report.unopened;
        Ok(())
    }
}
