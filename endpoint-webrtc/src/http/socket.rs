//! A call's signalling over a WebSocket.

use std::time::Duration;

use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::extract::{Path, State};
use axum::http::Extensions;
use axum::response::Response;
use futures::SinkExt;
use tokio::time::{Instant, interval_at, sleep, timeout};

use super::Place;
use crate::peer::Unreadable;
use crate::{Conference, Signalling};

/// How many times the protocol's own limit is read, so that a message somewhat too large does not
/// end a session.
const LENIENCY: usize = 3;
/// Also keeps proxies from closing a quiet socket.
const PING_EVERY: Duration = Duration::from_secs(10);
/// A socket that takes or gives nothing for this long is lost, though no error may ever say so.
const PATIENCE: Duration = Duration::from_secs(25);
/// How long a peer has to read its last messages. Short, as no limit counts such sockets.
const LINGER: Duration = Duration::from_secs(2);

pub(super) async fn upgrade(
    State(conference): State<Conference>,
    Path(Place { room, .. }): Path<Place>,
    upgrade: WebSocketUpgrade,
    extensions: Extensions,
) -> Response {
    let limit = conference.transport.limits().envelope_bytes();
    let largest = limit.saturating_mul(LENIENCY);
    let upgrade = upgrade.max_message_size(largest).max_frame_size(largest);
    // Signalling is light, and the default is 128 KiB for each peer.
    let upgrade = upgrade.read_buffer_size(4 << 10);
    upgrade
        .on_upgrade(move |socket| carry(socket, conference.connect_with(room, extensions), limit))
}

async fn carry(mut socket: WebSocket, mut signalling: Signalling, limit: usize) {
    let mut pings = interval_at(Instant::now() + PING_EVERY, PING_EVERY);
    let mut heard_at = Instant::now();
    loop {
        let outgoing = tokio::select! {
            incoming = socket.recv() => {
                match incoming {
                    Some(Ok(Message::Text(text))) => signalling.send(text.as_str()).await,
                    Some(Ok(Message::Binary(bytes))) => {
                        signalling.send(String::from_utf8_lossy(&bytes)).await;
                    }
                    Some(Ok(_)) => {}
                    Some(Err(error)) => return refuse(socket, signalling, error, limit).await,
                    None => return,
                }
                heard_at = Instant::now();
                continue;
            }
            reply = signalling.next() => reply.map_or(Message::Close(None), Message::text),
            _ = pings.tick() => match heard_at.elapsed() < PATIENCE {
                true => Message::Ping(Default::default()),
                false => return,
            },
        };
        let is_last = matches!(outgoing, Message::Close(_));
        if !matches!(
            timeout(PATIENCE, send_batch(&mut socket, outgoing, &mut signalling)).await,
            Ok(Ok(()))
        ) {
            return;
        }
        if is_last {
            // To close with data unread would reset the connection, and could lose the last message.
            let drain = async { while let Some(Ok(_)) = socket.recv().await {} };
            _ = timeout(LINGER, drain).await;
            return;
        }
    }
}

/// Sends `first` and the messages that are ready to follow it, in one write.
async fn send_batch(
    socket: &mut WebSocket,
    first: Message,
    signalling: &mut Signalling,
) -> Result<(), axum::Error> {
    socket.feed(first).await?;
    for text in signalling.ready() {
        socket.feed(Message::text(text)).await?;
    }
    socket.flush().await
}

/// Tells the peer why its socket can read no more, if that is for a message and not for the network.
async fn refuse(mut socket: WebSocket, signalling: Signalling, error: axum::Error, limit: usize) {
    // axum keeps the type of its WebSocket library's errors to itself.
    let unreadable = match error.to_string() {
        text if text.contains("Message too long") => Unreadable::TooLarge(limit),
        text if text.contains("UTF-8") => Unreadable::NotText,
        _ => return,
    };
    let last = signalling.give_up(unreadable).await;
    for message in last.map(Message::text).into_iter().chain([Message::Close(None)]) {
        if !matches!(timeout(LINGER, socket.send(message)).await, Ok(Ok(()))) {
            return;
        }
    }
    sleep(LINGER).await;
}
