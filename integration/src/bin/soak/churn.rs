//! Viewers, publishers, callers and whole rooms that come and go.

use std::cell::Cell;
use std::convert::Infallible;
use std::fmt;
use std::time::Duration;

use futures::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::time::sleep;
use tympan_integration::rtc::{Client, Clip};
use tympan_integration::{Server, Signaller};

use crate::STEADY_ROOM;

const VIEWERS_AT_ONCE: usize = 6;

pub(crate) struct Churn<'a> {
    server: &'a Server,
    clips: &'a [Clip; 2],
    token: String,
    viewers: Cell<u32>,
    publishers: Cell<u32>,
    callers: Cell<u32>,
    rooms: Cell<u32>,
}

impl<'a> Churn<'a> {
    pub(crate) async fn new(server: &'a Server, clips: &'a [Clip; 2]) -> Self {
        let (token, [viewers, publishers, callers, rooms]) =
            (Server::token(STEADY_ROOM, None).await, Default::default());
        Self { server, clips, token, viewers, publishers, callers, rooms }
    }

    pub(crate) async fn run(&self) -> Infallible {
        let viewers =
            (0..VIEWERS_AT_ONCE).map(|_| repeat(&self.viewers, async || self.view().await));
        let publishers = repeat(&self.publishers, async || {
            part(self.publish(STEADY_ROOM, &self.token).await).await
        });
        let callers = repeat(&self.callers, async || self.call().await);
        let rooms = repeat(&self.rooms, async || self.hold_room().await);
        tokio::join!(join_all(viewers), publishers, callers, rooms).1
    }

    fn url(&self, room: &str, path: &str) -> String {
        self.server.url(&format!("/rooms/{room}/{path}"))
    }

    async fn view(&self) {
        let viewer =
            Client::view(&self.url(STEADY_ROOM, &format!("whep?from=steady#{}", self.token))).await;
        viewer.plays(&self.clips[0], 1).await;
        part(viewer).await;
    }

    async fn publish(&self, room: &str, token: &str) -> Client {
        Client::publish(
            &self.url(room, &format!("whip#{token}")),
            self.clips.each_ref().map(Clip::track),
        )
        .await
    }

    async fn call(&self) {
        let mut caller =
            Signaller::join(&self.url(STEADY_ROOM, "ws"), json!({ "credentials": self.token }))
                .await;
        caller.expect("trackAdded").await;
        stay().await;
        if fastrand::bool() {
            caller.send(json!({ "type": "leave" })).await;
        }
    }

    /// A room of its own, which is published to, recorded, watched as HLS and deleted.
    async fn hold_room(&self) {
        let room = format!("room-{}", self.rooms.get());
        let token = Server::token(&room, None).await;
        let publisher = self.publish(&room, &token).await;
        self.ask(
            Method::POST,
            &format!("/rooms/{room}/endpoints"),
            json!({ "type": "recording", "id": "take" }),
        )
        .await;
        let playlist = self
            .server
            .status(Method::GET, &format!("/rooms/{room}/hls/index.m3u8"), Some(&token))
            .await;
        assert!(playlist.is_success(), "{playlist}");
        part(publisher).await;
        self.ask(Method::DELETE, &format!("/rooms/{room}"), Value::Null).await;
        self.ask(Method::DELETE, &format!("/recordings/{room}/take"), Value::Null).await;
    }

    async fn ask(&self, method: Method, path: &str, body: Value) {
        let (status, reply) = self.server.api(method, path, body).await;
        assert!(status.is_success(), "{path}: {reply}");
    }
}

impl fmt::Display for Churn<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [viewers, publishers, callers, rooms] =
            [&self.viewers, &self.publishers, &self.callers, &self.rooms].map(Cell::get);
        write!(f, "{viewers} viewers, {publishers} publishers, {callers} callers and {rooms} rooms")
    }
}

async fn repeat(count: &Cell<u32>, visit: impl AsyncFn()) -> Infallible {
    loop {
        visit().await;
        count.update(|count| count + 1);
    }
}

async fn stay() {
    sleep(Duration::from_millis(fastrand::u64(..6_000))).await;
}

/// Stays a while, and then leaves properly, closes its connection, or vanishes.
async fn part(client: Client) {
    stay().await;
    match fastrand::u8(..5) {
        0 => {}
        1 | 2 => _ = client.leave().await,
        _ => {
            client.hang_up();
            sleep(Duration::from_millis(50)).await;
        }
    }
}
