//! This node's part in the cluster: reporting, and knowing where rooms are.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use futures::future::join_all;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, interval};
use tokio_util::sync::CancellationToken;
use tympan::rooms::{Room, Rooms};

use super::forward::Forwarder;
use super::registry::{Node, Registry, Unavailable};
use crate::api::Api;
use crate::declared::DeclaredRooms;
use crate::metrics::Metrics;

/// The scripts' leases are five of these.
const REPORT_EVERY: Duration = Duration::from_secs(1);

/// Clones are the same node.
#[derive(Clone)]
pub(crate) struct Cluster(Arc<Inner>);

struct Inner {
    registry: Registry,
    rooms: Rooms,
    threads: usize,
    draining: CancellationToken,
    metrics: Metrics,
    /// As Redis last told.
    nodes: watch::Sender<Vec<Node>>,
    /// The rooms that have been found since the last report, so that HLS does not ask for each part.
    found: Mutex<HashMap<String, String>>,
    forwarder: Forwarder,
}

impl Cluster {
    /// Fails if Redis does not answer, since that is most likely a mistake in the settings.
    pub(crate) async fn join(
        registry: Registry,
        rooms: Rooms,
        threads: usize,
        draining: CancellationToken,
        metrics: Metrics,
    ) -> anyhow::Result<Self> {
        let (nodes, found) = (watch::Sender::default(), Mutex::default());
        let forwarder = Forwarder::new(nodes.subscribe());
        let cluster = Self(Arc::new(Inner {
            registry,
            rooms,
            threads,
            draining,
            metrics,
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

    /// Reports until `stop`, and then leaves. Rooms go on while Redis is away.
    pub(crate) async fn keep_reporting(self, stop: CancellationToken) {
        let mut ticks = interval(REPORT_EVERY);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut was_reached, mut told_of_draining) = (true, false);
        loop {
            tokio::select! {
                biased;
                () = stop.cancelled() => return self.0.registry.leave().await,
                () = self.0.draining.cancelled(), if !told_of_draining => told_of_draining = true,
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

    /// Opens those rooms of the settings file that no node has and that fall to this one.
    pub(crate) async fn keep_declared(self, declared: DeclaredRooms, api: Api) {
        let Inner { registry, rooms, draining, .. } = &*self.0;
        while draining.run_until_cancelled(tokio::time::sleep(REPORT_EVERY)).await.is_some() {
            for room in declared.iter().filter(|room| !rooms.contains(room.name())) {
                if registry.place(room.name()).await.is_ok_and(|node| node == registry.me())
                    && let Err(error) = room.open(&api).await
                {
                    tracing::error!(room = room.name(), "{error}");
                }
            }
        }
    }

    pub(super) fn forwarder(&self) -> &Forwarder {
        &self.0.forwarder
    }

    pub(super) fn others(&self) -> Vec<String> {
        let nodes = self.nodes().into_iter().map(|node| node.address);
        nodes.filter(|address| address != self.0.registry.me()).collect()
    }

    /// The other node that must answer for a room, if any. With `may_create`, a new room gets one.
    pub(super) async fn home_of(
        &self,
        room: &str,
        may_create: bool,
    ) -> Result<Option<String>, Unavailable> {
        let Inner { registry, rooms, found, .. } = &*self.0;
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
        let Inner { registry, rooms, threads, draining, metrics, nodes, found, .. } = &*self.0;
        found.lock().clear();
        let open = rooms.list();
        let step = 1.0 / *threads as f64;
        // An empty room counts too, by its transcoder.
        let load =
            step * open.iter().map(|room| room.engine().endpoints().len()).sum::<usize>() as f64;
        let names: Vec<_> = open.iter().map(Room::name).collect();
        let report = registry.report(load, step, draining.is_cancelled(), &names).await;
        let report = report.inspect_err(|_| _ = metrics.nodes.set(0))?;
        if let Some(mut all) = report.nodes {
            all.sort_by(|one, other| one.address.cmp(&other.address));
            metrics.nodes.set(all.len() as i64);
            nodes.send_replace(all);
        }
        for room in report.lost {
            tracing::warn!(room, "another node took the room while this one was cut off");
            let rooms = rooms.clone();
            tokio::spawn(async move { rooms.evacuate(&room).await });
        }
        Ok(())
    }
}
