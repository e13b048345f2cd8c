//! The nodes, their leases on rooms, and the rooms' records, in Redis.
//! Each step is one script, and so is atomic.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use redis::aio::MultiplexedConnection;
use redis::{Cmd, FromRedisValue, RedisResult, Script, ToRedisArgs};
use serde::Serialize;
use tokio::time::Instant;
use utoipa::ToSchema;

use super::connector::Connector;
use crate::store::Put;

/// Longer than the scripts let Redis settle.
const SETTLING_PATIENCE: Duration = Duration::from_secs(4);
const SETTLING_POLL: Duration = Duration::from_millis(200);

macro_rules! script {
    ($file:literal) => {
        Script::new(concat!(include_str!("common.lua"), include_str!($file)))
    };
}

/// Clones are the same node.
#[derive(Clone)]
pub(crate) struct Registry(Arc<Inner>);

struct Inner {
    connector: Connector,
    me: String,
    /// Only a report connects, so that no request waits for a Redis that has gone.
    connection: RwLock<Option<MultiplexedConnection>>,
    report: Script,
    locate: Script,
    leave: Script,
    fetch: Script,
    put: Script,
}

/// A server of the cluster, as it last reported.
#[derive(Clone, PartialEq, Serialize, ToSchema)]
pub(crate) struct Node {
    /// Where the other nodes reach it.
    pub(super) address: String,
    /// Its endpoints and peers, for each forwarding thread.
    pub(super) load: f64,
    /// The share of time that its forwarding threads work, from 0 to 1.
    pub(super) busy: f64,
    pub(super) rooms: usize,
    /// Whether it has been told to stop, and takes no new rooms.
    pub(super) draining: bool,
}

pub(super) struct Report {
    /// The rooms of this node that another holds.
    pub(super) lost: Vec<String>,
    /// `None` while some may not have reported yet.
    pub(super) nodes: Option<Vec<Node>>,
    /// The standing rooms that no node has, or that were placed on this one and are not open.
    pub(super) unopened: Vec<String>,
    /// Not so if Redis has lost its data, or this node was silent for longer than its lease.
    pub(super) was_known: bool,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Unavailable {
    #[error("Redis cannot be reached, so no room can be opened")]
    NoRedis,
    #[error("Redis has just come back, and is still learning of the rooms")]
    Settling,
    #[error("every node is draining, so no room can be opened")]
    NoNode,
    #[error("the room is on another node")]
    Elsewhere,
}

impl Registry {
    pub(super) fn new(connector: Connector, me: String) -> Self {
        Self(Arc::new(Inner {
            connector,
            me,
            connection: RwLock::default(),
            report: script!("report.lua"),
            locate: script!("locate.lua"),
            leave: script!("leave.lua"),
            fetch: script!("fetch.lua"),
            put: script!("put.lua"),
        }))
    }

    pub(crate) fn me(&self) -> &str {
        &self.0.me
    }

    /// Renews this node's lease and those on `rooms`. One more room would add `step` to its load.
    pub(super) async fn report(
        &self,
        load: f64,
        step: f64,
        busy: f64,
        draining: bool,
        rooms: &[&str],
    ) -> RedisResult<Report> {
        let reported = async {
            let connection = self.connect().await?;
            self.run(connection, &self.0.report, (load, step, busy, draining, rooms)).await
        };
        let (is_settling, lost, nodes, unopened, was_known): (bool, _, Vec<_>, _, _) =
            reported.await.inspect_err(|_| *self.0.connection.write() = None)?;
        let nodes = nodes.into_iter().map(|(address, load, busy, rooms, draining)| Node {
            address,
            load,
            busy,
            rooms,
            draining,
        });
        Ok(Report { lost, nodes: (!is_settling).then(|| nodes.collect()), unopened, was_known })
    }

    pub(crate) async fn fetch_record(&self, room: &str) -> Result<Option<String>, Unavailable> {
        self.ask(&self.0.fetch, room).await
    }

    /// `expiry` is in seconds since 1970. A room whose record has none is kept open on some node.
    pub(crate) async fn put_record(
        &self,
        room: &str,
        revision: u64,
        text: &str,
        expiry: Option<f64>,
    ) -> Result<Put, Unavailable> {
        // Redis takes no later time, and a token may claim any.
        let expiry = expiry.map_or(0, |seconds| seconds.min(1e12).ceil() as u64);
        let is_stored = self.ask(&self.0.put, (room, revision, text, expiry)).await?;
        Ok(if is_stored { Put::Stored } else { Put::Superseded })
    }

    /// The value that a node has [shared](Self::share) under this key.
    pub(crate) async fn shared(&self, key: &str) -> Result<Option<String>, Unavailable> {
        self.query(&Cmd::get(format!("tympan:{key}"))).await
    }

    pub(crate) async fn share(&self, key: &str, value: &str) -> Result<(), Unavailable> {
        self.query(&Cmd::set(format!("tympan:{key}"), value)).await
    }

    /// Says whether this node now has the lock, which it keeps for `time` at most.
    pub(crate) async fn lock(&self, key: &str, time: Duration) -> Result<bool, Unavailable> {
        let mut take = Cmd::set(format!("tympan:{key}"), self.me());
        self.query::<()>(take.arg("NX").arg("EX").arg(time.as_secs())).await?;
        Ok(self.shared(key).await?.as_deref() == Some(self.me()))
    }

    pub(crate) async fn unlock(&self, key: &str) {
        _ = self.query::<()>(&Cmd::del(format!("tympan:{key}"))).await;
    }

    async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Unavailable> {
        let mut connection = self.connection().ok_or(Unavailable::NoRedis)?;
        command.query_async(&mut connection).await.map_err(|_| Unavailable::NoRedis)
    }

    /// Tries whether Redis can be reached, and lets a script write. It joins nothing.
    pub(crate) async fn check(&self) -> RedisResult<()> {
        let script = Script::new("return redis.call('DEL', 'tympan:check')");
        self.run(self.connect().await?, &script, None::<&str>).await
    }

    /// The node that holds a room.
    pub(super) async fn find(&self, room: &str) -> Result<Option<String>, Unavailable> {
        self.locate(room, "find").await
    }

    /// The node that holds a room, which is the least loaded one if none did.
    pub(super) async fn place(&self, room: &str) -> Result<String, Unavailable> {
        self.locate_once_settled(room, "place").await?.ok_or(Unavailable::NoNode)
    }

    /// No room opens without this, and so none opens twice.
    pub(crate) async fn claim(&self, room: &str) -> Result<(), Unavailable> {
        let holder = self.locate_once_settled(room, "claim").await?;
        if holder.as_deref() == Some(self.me()) { Ok(()) } else { Err(Unavailable::Elsewhere) }
    }

    /// Frees this node's rooms now, and not when their leases end.
    pub(super) async fn leave(&self) {
        if let Some(connection) = self.connection() {
            _ = self.run::<()>(connection, &self.0.leave, None::<&str>).await;
        }
    }

    async fn locate_once_settled(
        &self,
        room: &str,
        wish: &str,
    ) -> Result<Option<String>, Unavailable> {
        let deadline = Instant::now() + SETTLING_PATIENCE;
        loop {
            match self.locate(room, wish).await {
                Err(Unavailable::Settling) if Instant::now() < deadline => {
                    tokio::time::sleep(SETTLING_POLL).await
                }
                located => return located,
            }
        }
    }

    async fn locate(&self, room: &str, wish: &str) -> Result<Option<String>, Unavailable> {
        match self.ask(&self.0.locate, (room, wish)).await? {
            (false, holder) => Ok(holder),
            (true, _) => Err(Unavailable::Settling),
        }
    }

    async fn ask<T: FromRedisValue>(
        &self,
        script: &Script,
        arguments: impl ToRedisArgs,
    ) -> Result<T, Unavailable> {
        let connection = self.connection().ok_or(Unavailable::NoRedis)?;
        self.run(connection, script, arguments).await.map_err(|error| {
            tracing::debug!(%error, "Redis does not answer");
            Unavailable::NoRedis
        })
    }

    fn connection(&self) -> Option<MultiplexedConnection> {
        self.0.connection.read().clone()
    }

    async fn connect(&self) -> RedisResult<MultiplexedConnection> {
        if let Some(connection) = self.connection() {
            return Ok(connection);
        }
        let connection = self.0.connector.connect().await?;
        Ok(self.0.connection.write().insert(connection).clone())
    }

    async fn run<T: FromRedisValue>(
        &self,
        mut connection: MultiplexedConnection,
        script: &Script,
        arguments: impl ToRedisArgs,
    ) -> RedisResult<T> {
        script.arg(self.me()).arg(arguments).invoke_async(&mut connection).await
    }
}
