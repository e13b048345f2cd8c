//! Following a server's events.

#![allow(missing_docs, reason = "helpers for tests, whose names say what they do")]

use std::collections::VecDeque;

use serde_json::Value;

use crate::{Server, http, within};

pub struct EventStream {
    reply: reqwest::Response,
    unread: VecDeque<u8>,
}

impl EventStream {
    pub async fn open(server: &Server, path: &str) -> Self {
        let reply = http().get(server.url(path)).bearer_auth(Server::SECRET).send().await.unwrap();
        assert_eq!(reply.headers()["content-type"], "text/event-stream");
        Self { reply, unread: VecDeque::new() }
    }

    pub async fn next(&mut self) -> Option<Value> {
        loop {
            let Some(end) = self.unread.iter().position(|byte| *byte == b'\n') else {
                self.unread.extend(within("an event", self.reply.chunk()).await.unwrap()?);
                continue;
            };
            if let Some(data) = Vec::from_iter(self.unread.drain(..=end)).strip_prefix(b"data: ") {
                return Some(serde_json::from_slice(data).unwrap());
            }
        }
    }

    /// Passes over events until one of this type, and gives its data.
    pub async fn until(&mut self, kind: &str) -> Value {
        loop {
            let event = self.next().await.unwrap_or_else(|| panic!("no event {kind}"));
            if event["type"] == kind {
                return event["data"].clone();
            }
        }
    }

    pub async fn expect(&mut self, kinds: &[&str]) -> Vec<Value> {
        let mut events = Vec::new();
        for kind in kinds {
            events.push(self.next().await.unwrap());
            assert_eq!(events.last().unwrap()["type"], *kind, "{events:#?}");
        }
        events
    }
}
