//! Several nodes that share their rooms' names through Redis. Each room lives on one node, and the
//! others pass its requests, its encoders and its players on. WebRTC goes straight to that node, or
//! to an [edge](crate::edge).

mod calls;
mod connector;
mod events;
mod forward;
mod gateway;
mod hls_cache;
mod namesakes;
mod node;
mod registry;
mod tunnels;

use std::net::SocketAddr;

use anyhow::{bail, ensure};
use clap::Args;

pub(crate) use self::calls::pass_call_on;
use self::connector::Connector;
pub(crate) use self::gateway::{
    Forwarded, gather_api, probe_routes, route_to_holder, route_to_room,
};
pub(crate) use self::hls_cache::HlsCache;
pub(crate) use self::namesakes::keep_names_apart;
pub(crate) use self::node::{Cluster, Local};
pub(crate) use self::registry::{Node, Registry};
pub(crate) use self::tunnels::{relay_name, switch_protocols, tunnel, tunnel_route};
use crate::access::Secret;
use crate::http::{ConnectionLimits, HttpListener};

#[derive(Args, Debug)]
#[command(next_help_heading = "Several nodes")]
pub(crate) struct ClusterSettings {
    /// The Redis that all nodes share, as redis://HOST, rediss://HOST or redis+sentinel://HOST,HOST/MASTER [default: one node alone]
    #[arg(long, value_name = "URL")]
    redis: Option<String>,
    /// The private address at which this node takes plain HTTP from the others, and media by UDP
    #[arg(long, value_name = "ADDR")]
    pub(crate) node_listen: Option<SocketAddr>,
    /// Where the others reach this node [default: the address that it listens at]
    #[arg(long, value_name = "HOST:PORT")]
    node_address: Option<axum::http::uri::Authority>,
}

impl ClusterSettings {
    pub(crate) fn is_on(&self) -> bool {
        self.redis.is_some()
    }

    /// Takes the port for the other nodes, if there are to be any.
    pub(crate) async fn open(
        &self,
        limits: ConnectionLimits,
    ) -> anyhow::Result<Option<(Registry, HttpListener)>> {
        let (url, listen) = match (&self.redis, self.node_listen) {
            (Some(url), Some(listen)) => (url, listen),
            (None, None) if self.node_address.is_none() => return Ok(None),
            _ => bail!("several nodes need both --redis and --node-listen"),
        };
        ensure!(Secret::is_in_environment(), "--redis needs the same TYMPAN_SECRET on every node");
        let is_known = self.node_address.is_some() || !listen.ip().is_unspecified();
        ensure!(
            is_known,
            "with --node-listen on all interfaces, --node-address must say which to use"
        );
        let connector = Connector::new(url)?;
        let listener = HttpListener::bind(listen, None, limits).await?;
        let address = self
            .node_address
            .as_ref()
            .map_or_else(|| listener.address().to_string(), ToString::to_string);
        Ok(Some((Registry::new(connector, address), listener)))
    }
}
