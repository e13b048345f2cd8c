//! Passing a call's signalling on to the node that has its room.
//!
//! A call's token comes in its first message. So the socket is taken here, and no other node or
//! Redis hears of it before that token has been judged.

use std::time::Duration;

use axum::extract::OriginalUri;
use futures::{SinkExt, StreamExt, stream};
use tokio::time::timeout;
use tokio_tungstenite::connect_async_with_config;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tympan::rooms::{Refusal, check_name};
use tympan::webrtc::Arrival;

use super::{Cluster, Forwarded};
use crate::access::Authorizer;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// Gives back a peer that is this node's to serve, or to refuse.
pub(crate) async fn pass_call_on(
    cluster: Cluster,
    authorizer: Option<Authorizer>,
    arrival: Arrival,
) -> Option<Arrival> {
    let (room, is_resuming) = (arrival.room(), arrival.is_resuming());
    let is_stranger = authorizer
        .is_some_and(|it| !is_resuming && it.keys.verify(arrival.credentials(), room).is_err());
    if is_stranger || arrival.extensions().get::<Forwarded>().is_some() || check_name(room).is_err()
    {
        return Some(arrival);
    }
    let connected = async {
        let Some(node) = cluster.home_of(room, !is_resuming).await.map_err(|it| it.to_string())?
        else {
            return Ok(None);
        };
        let path = arrival.extensions().get::<OriginalUri>().map_or("", |uri| uri.path());
        // Signalling is light, and the default is 128 KiB for each peer.
        let config = WebSocketConfig::default().read_buffer_size(4 << 10);
        let connecting =
            connect_async_with_config(format!("ws://{node}{path}"), Some(config), true);
        match timeout(CONNECT_TIMEOUT, connecting).await {
            Ok(Ok((socket, _))) => Ok(Some((node, socket))),
            _ => Err("the room's node does not answer".to_owned()),
        }
    };
    let (node, socket) = match connected.await {
        Ok(Some(connected)) => connected,
        Err(why) if !is_resuming => {
            arrival.refuse(Refusal::unavailable(why));
            return None;
        }
        // Anyone can ask to resume. This node says that there is no such session, in any room.
        _ => return Some(arrival),
    };

    let ((first, mut from_peer, to_peer), (to_node, mut from_node)) =
        (arrival.take_over(), socket.split());
    let messages = stream::iter([first]).chain(stream::poll_fn(|cx| from_peer.poll_recv(cx)));
    let mut to_node = to_node.sink_map_err(drop);
    let mut messages = messages.map(|text| Ok(Message::text(text)));
    let answers = async {
        while let Some(Ok(message)) = from_node.next().await {
            if let Message::Text(text) = message {
                // The peer's last messages still go to the node.
                _ = to_peer.send(text.as_str().into()).await;
            }
        }
    };
    tokio::select! {
        () = answers => {}
        Ok(()) = to_node.send_all(&mut messages) => {}
        () = cluster.forwarder().gone(&node) => {}
    }
    None
}
