//! Which ends and refusals are final, and which a peer may come back from.

use std::time::Duration;

use serde_json::{Value, json};
use str0m::Rtc;
use tokio::time::sleep;
use tympan_rooms::{Applicant, Hooks, Recipients, Refusal, Room, Rooms};

use super::client::{Client, ROOM, conference, with_rooms};
use crate::Conference;

const MINUTE: Duration = Duration::from_secs(60);

/// The code with which a join as `ann` is turned away.
async fn refusal(conference: &Conference) -> Value {
    let mut client = Client::connect(conference, Rtc::builder());
    client.send(json!({"type": "join", "version": 1, "peer": "ann"})).await;
    client.expect("left").await["code"].take()
}

async fn code_on_resuming(client: &mut Client, conference: &Conference) -> Value {
    client.resume(conference).await;
    client.expect("left").await["code"].take()
}

#[tokio::test(start_paused = true)]
async fn a_stopped_room_is_final_but_a_shutdown_or_an_id_in_use_may_pass() {
    let (conference, rooms) = conference();
    let mut ann = Client::join(&conference, "ann").await;
    assert_eq!(refusal(&conference).await, "unavailable");
    rooms.stop(ROOM).await.unwrap();
    assert_eq!(ann.expect("left").await["code"], "closed");

    let mut ann = Client::join(&conference, "ann").await;
    rooms.shutdown().await;
    let left = json!({"type": "left", "code": "expired", "message": "the server is shutting down"});
    assert_eq!(ann.expect("left").await, left);
    assert_eq!(code_on_resuming(&mut ann, &conference).await, "expired");
    assert_eq!(refusal(&conference).await, "unavailable");
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_is_removed_while_away_learns_of_it_on_resuming() {
    for (stops_room, code) in [(false, "removed"), (true, "closed")] {
        for delay in [None, Some(30 * MINUTE)] {
            let (conference, rooms) = conference();
            let mut ann = Client::join(&conference, "ann").await;
            ann.lose_socket(&conference);
            sleep(Duration::from_secs(1)).await;
            match stops_room {
                true => rooms.stop(ROOM).await.unwrap(),
                false => rooms.get(ROOM).unwrap().remove("ann").unwrap(),
            }
            if let Some(delay) = delay {
                sleep(delay).await;
            }
            // The first reply may be lost as well.
            for _ in 0..2 {
                assert_eq!(code_on_resuming(&mut ann, &conference).await, code);
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_falls_behind_while_away_may_join_anew() {
    let (conference, rooms) = conference();
    let conference = conference.grace(10 * MINUTE);
    let mut ann = Client::join(&conference, "ann").await;
    ann.lose_socket(&conference);
    let room = rooms.get(ROOM).unwrap();
    for _ in 0..30 {
        room.send(Recipients::Others, json!("x".repeat(16_000))).unwrap();
    }
    sleep(Duration::from_secs(65)).await;
    assert_eq!(room.peer("ann"), None);
    assert_eq!(code_on_resuming(&mut ann, &conference).await, "expired");
}

#[tokio::test(start_paused = true)]
async fn a_socket_that_another_takes_over_from_is_told_so() {
    let (conference, _rooms) = conference();
    let mut ann = Client::join(&conference, "ann").await;
    let mut old = ann.resume(&conference).await;
    ann.expect("resumed").await;
    let last: Value = serde_json::from_str(&old.next().await.unwrap()).unwrap();
    assert_eq!((&last["type"], &last["code"]), (&json!("left"), &json!("replaced")));
    assert_eq!(old.next().await, None);
    assert!(!ann.has_had("left").await);
}

/// Never answers in the hook of this name.
struct Stuck(&'static str);

impl Stuck {
    async fn pass(&self, hook: &str) -> Result<(), Refusal> {
        if hook == self.0 { std::future::pending().await } else { Ok(()) }
    }
}

impl Hooks for Stuck {
    type State = ();

    async fn on_create(&self, _: &Room) -> Result<(), Refusal> {
        self.pass("create").await
    }

    async fn on_join(&self, _: &Room, (): &(), _: &mut Applicant) -> Result<(), Refusal> {
        self.pass("join").await
    }
}

#[tokio::test(start_paused = true)]
async fn a_hook_that_fails_or_a_room_that_is_yet_to_be_made_may_pass() {
    for rooms in [
        Rooms::builder().hooks(Stuck("create")),
        Rooms::builder().hooks(Stuck("join")),
        Rooms::builder().create_on_first_use(false),
    ] {
        assert_eq!(refusal(&with_rooms(rooms.build()).0).await, "unavailable");
    }
}
