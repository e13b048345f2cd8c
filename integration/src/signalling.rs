//! A peer of a call that has no media, and speaks the protocol itself.

use futures::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async};

use crate::within;

/// A signalling socket.
pub struct Signaller(WebSocketStream<MaybeTlsStream<TcpStream>>);

impl Signaller {
    /// Opens a socket at an `http://` URL, and says nothing.
    pub async fn connect(url: &str) -> Self {
        Self(connect_async(url.replacen("http", "ws", 1)).await.expect("a WebSocket").0)
    }

    /// Sends `join` with these further fields, and gives the first reply.
    pub async fn knock(url: &str, mut fields: Value) -> (Self, Value) {
        let mut signaller = Self::connect(url).await;
        (fields["type"], fields["version"]) = (json!("join"), json!(1));
        signaller.send(fields).await;
        let reply = signaller.next().await.expect("a reply to join");
        (signaller, reply)
    }

    /// The same, and asserts that it is let in.
    pub async fn join(url: &str, fields: Value) -> Self {
        let (signaller, reply) = Self::knock(url, fields).await;
        assert_eq!(reply["type"], "joined", "{reply}");
        signaller
    }

    /// Sends one message.
    pub async fn send(&mut self, message: Value) {
        self.0.send(Message::text(message.to_string())).await.expect("an open socket");
    }

    /// The next message; `None` once the socket has closed.
    pub async fn next(&mut self) -> Option<Value> {
        loop {
            if let Message::Text(text) = within("a message", self.0.next()).await?.ok()? {
                return Some(serde_json::from_str(&text).expect("JSON"));
            }
        }
    }

    /// The messages that come before one of this type.
    pub async fn before(&mut self, kind: &str) -> Vec<Value> {
        let mut messages = Vec::new();
        loop {
            match self.next().await.unwrap_or_else(|| panic!("closed before {kind}: {messages:?}"))
            {
                message if message["type"] == kind => return messages,
                message => messages.push(message),
            }
        }
    }

    /// Passes over messages until one has this type.
    pub async fn expect(&mut self, kind: &str) -> Value {
        loop {
            let message = self.next().await.unwrap_or_else(|| panic!("closed before {kind}"));
            if message["type"] == kind {
                return message;
            }
        }
    }
}
