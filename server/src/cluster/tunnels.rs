//! Passing an encoder, a player or a TURN client on to the node that has its room, over an upgraded HTTP connection.

use axum::Router;
use axum::extract::{Path, Request};
use axum::http::StatusCode;
use axum::http::header::{CONNECTION, UPGRADE};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tympan::rooms::{Refusal, check_name};
use tympan::streaming::{Duplex, Knock};

use super::Cluster;
use crate::access::Authorizer;
use crate::files::fingerprint;
use crate::http::Turn;
use crate::serve::Listeners;

/// `None` for a client that is this node's to serve, or to refuse.
pub(crate) async fn tunnel(
    cluster: Cluster,
    authorizer: Option<Authorizer>,
    Knock { protocol, room, key, .. }: Knock,
) -> Result<Option<Box<dyn Duplex>>, Refusal> {
    // No other node, nor Redis, hears of a stranger.
    let is_stranger = authorizer.is_some_and(|it| it.keys.verify(key.as_deref(), &room).is_err());
    if is_stranger || check_name(&room).is_err() {
        return Ok(None);
    }
    let home = cluster.home_of(&room, true).await;
    let Some(node) = home.map_err(|why| Refusal::unavailable(why.to_string()))? else {
        return Ok(None);
    };
    match cluster.upgrade(&node, &format!("/node/tunnels/{protocol}"), protocol).await {
        Ok(Some(upgraded)) => Ok(Some(Box::new(upgraded))),
        Ok(None) => Err(Refusal::unavailable(format!("the room's node does not take {protocol}"))),
        Err(_) => Err(Refusal::unavailable("the room's node does not answer")),
    }
}

/// What a node's TURN credentials and its edge sessions begin with. Peers see it, so it does not tell the node's address.
pub(crate) fn relay_name(node: &str) -> String {
    fingerprint(node)
}

impl Cluster {
    /// A connection to the node whose TURN relay has this name.
    pub(crate) async fn tunnel_to_relay(&self, name: &str) -> Option<impl Duplex + use<>> {
        let node = self.others().into_iter().find(|node| relay_name(node) == name)?;
        let target = format!("/node/tunnels/{}", Turn::PROTOCOL);
        self.upgrade(&node, &target, Turn::PROTOCOL).await.ok()?
    }
}

/// The other end, for the port that only nodes reach.
pub(crate) fn tunnel_route(listeners: Listeners, turn: Option<Turn>) -> Router {
    let take = async move |Path(protocol): Path<String>, request: Request| {
        let (listener, turn) =
            (listeners.speaking(&protocol), turn.filter(|_| protocol == Turn::PROTOCOL));
        if listener.is_none() && turn.is_none() {
            return StatusCode::NOT_FOUND.into_response();
        }
        switch_protocols(request, &protocol, async move |tunnel| match (listener, turn) {
            (Some(listener), _) => listener.take_over(Box::new(tunnel)).await,
            (None, Some(turn)) => turn.serve(tunnel, || true).await,
            (None, None) => {}
        })
    };
    Router::new().route("/node/tunnels/{protocol}", get(take))
}

/// The reply that agrees to `protocol`, after which `serve` has the connection.
pub(crate) fn switch_protocols<F: Future<Output = ()> + Send>(
    request: Request,
    protocol: &str,
    serve: impl FnOnce(TokioIo<Upgraded>) -> F + Send + 'static,
) -> Response {
    tokio::spawn(async move {
        if let Ok(upgraded) = hyper::upgrade::on(request).await {
            serve(TokioIo::new(upgraded)).await;
        }
    });
    (StatusCode::SWITCHING_PROTOCOLS, [(CONNECTION, "upgrade"), (UPGRADE, protocol)])
        .into_response()
}
