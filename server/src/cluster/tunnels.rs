//! Passing an encoder or a player on to the node that has its room, over an upgraded HTTP connection.

use axum::Router;
use axum::extract::{Path, Request};
use axum::http::StatusCode;
use axum::http::header::{CONNECTION, UPGRADE};
use axum::response::IntoResponse;
use axum::routing::get;
use hyper_util::rt::TokioIo;
use tympan::rooms::{Refusal, check_name};
use tympan::streaming::{Duplex, Knock};

use super::Cluster;
use crate::access::Authorizer;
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
    match cluster.forwarder().upgrade(&node, &format!("/node/tunnels/{protocol}"), protocol).await {
        Ok(Some(upgraded)) => Ok(Some(Box::new(TokioIo::new(upgraded)))),
        Ok(None) => Err(Refusal::unavailable(format!("the room's node does not take {protocol}"))),
        Err(_) => Err(Refusal::unavailable("the room's node does not answer")),
    }
}

/// The other end, for the port that only nodes reach.
pub(crate) fn tunnel_route(listeners: Listeners) -> Router {
    let take = async move |Path(protocol): Path<String>, request: Request| {
        let Some(listener) = listeners.speaking(&protocol) else {
            return StatusCode::NOT_FOUND.into_response();
        };
        let headers = [(CONNECTION, "upgrade"), (UPGRADE, listener.protocol())];
        tokio::spawn(async move {
            if let Ok(upgraded) = hyper::upgrade::on(request).await {
                listener.take_over(Box::new(TokioIo::new(upgraded))).await;
            }
        });
        (StatusCode::SWITCHING_PROTOCOLS, headers).into_response()
    };
    Router::new().route("/node/tunnels/{protocol}", get(take))
}
