//! Joins a call on Tympan, by `docs/signalling.md`.

use futures::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::Message;
use tympan_integration::rtc::{Connection, Offer};

use crate::load::config;

/// `offer` begins with a section of audio and one of video to send.
pub(super) async fn join(url: &str, offer: Offer) -> Connection<()> {
    let connecting = tokio_tungstenite::connect_async(url.replacen("http", "ws", 1));
    let (mut socket, _) = connecting.await.expect("a WebSocket");
    let exchange = async |sdp: &str| {
        let mids = sdp.lines().filter_map(|line| line.strip_prefix("a=mid:")).take(2);
        let tracks: Vec<_> = mids.map(|mid| json!({ "mid": mid, "stream": "camera" })).collect();
        let join = json!({ "type": "join", "version": 1 });
        for message in [join, json!({ "type": "offer", "sdp": sdp, "tracks": tracks })] {
            socket.send(Message::text(message.to_string())).await.expect("an open socket");
        }
        loop {
            let message = socket.next().await.and_then(Result::ok).expect("an answer");
            let Ok(message) = serde_json::from_slice::<Value>(&message.into_data()) else {
                continue;
            };
            assert!(message["type"] != "error" && message["type"] != "left", "{message}");
            if message["type"] == "answer" {
                return ((), message["sdp"].as_str().expect("SDP").to_owned());
            }
        }
    };
    let connection = Connection::offering(offer, config(), exchange).await;
    // The notices have to be read, and end with the server.
    tokio::spawn(async move { while let Some(Ok(_)) = socket.next().await {} });
    connection
}
