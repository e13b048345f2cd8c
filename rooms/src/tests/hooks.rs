use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use parking_lot::Mutex;
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::{SECOND, call, heard, hears_nothing};
use crate::Recipients::Others;
use crate::{
    Applicant, Body, Hooks, Join, JoinError, Message, Peer, Purpose, Refusal, Rights, Room,
    RoomError, Rooms,
};

/// Does what names, credentials and messages tell it to, and logs the rooms' lives.
#[derive(Clone, Default)]
struct Obliging(Arc<Mutex<Vec<String>>>);

impl Obliging {
    fn with_rooms() -> (Self, Rooms) {
        let hooks = Self::default();
        (hooks.clone(), Rooms::builder().hooks(hooks).hook_timeout(SECOND / 2).build())
    }

    fn log(&self) -> Vec<String> {
        self.0.lock().clone()
    }
}

async fn misbehave(order: &str) {
    match order {
        "panic" => panic!("as ordered"),
        "hang" => pending().await,
        _ => sleep(SECOND / 100).await,
    }
}

impl Hooks for Obliging {
    /// How many have been let in.
    type State = AtomicU32;

    async fn on_create(&self, room: &Room) -> Result<AtomicU32, Refusal> {
        misbehave(room.name()).await;
        if room.name() == "closed" {
            return Err(Refusal::forbidden("closed today"));
        }
        self.0.lock().push(format!("create {}", room.name()));
        Ok(AtomicU32::new(0))
    }

    async fn on_join(
        &self,
        _: &Room,
        count: &AtomicU32,
        who: &mut Applicant,
    ) -> Result<(), Refusal> {
        misbehave(who.credentials().unwrap_or_default()).await;
        match who.credentials() {
            Some("forged") => return Err(Refusal::unauthorized("bad ticket")),
            Some("guest") => {
                who.set_peer(format!("guest{}", count.load(Ordering::Relaxed)));
                who.set_metadata(json!({ "asked": who.metadata() }));
                who.set_rights(Rights::all().publish(false));
            }
            _ => {}
        }
        count.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }

    async fn on_forward(
        &self,
        _: &Room,
        _: &AtomicU32,
        to: &Peer,
        mut message: Message,
    ) -> Option<Message> {
        match &mut message.body {
            Body::Joined { peer, .. } if peer == "spy" && to.id() != "boss" => return None,
            Body::Joined { metadata, .. } if to.id() == "boss" => *metadata = json!("staff"),
            Body::Data(data) if to.id() == "bob" => misbehave(data.as_str()?).await,
            _ => {}
        }
        Some(message)
    }

    async fn on_leave(&self, room: &Room, _: &AtomicU32, peer: &Peer) {
        misbehave(peer.id().as_str()).await;
        _ = room.send(Others, json!(format!("{} went", peer.id())));
        self.0.lock().push(format!("leave {}", peer.id()));
    }

    async fn on_stop(&self, room: &Room, count: &AtomicU32) {
        self.0.lock().push(format!("stop {} after {count:?}", room.name()));
    }
}

fn with(credentials: &str) -> Join {
    Join::new(Purpose::Call).credentials(credentials)
}

#[tokio::test(start_paused = true)]
async fn every_way_of_making_a_room_passes_the_creation_hook() {
    let (_, rooms) = Obliging::with_rooms();
    let refused = RoomError::Refused(Refusal::forbidden("closed today"));
    assert_eq!((refused.http_status(), refused.to_string()), (403, "closed today".into()));
    let failed = RoomError::HookFailed;
    for (name, error) in [("closed", refused), ("panic", failed.clone()), ("hang", failed)] {
        assert_eq!(rooms.create(name).await.unwrap_err(), error);
        assert_eq!(rooms.get_or_create(name).await.unwrap_err(), error);
        assert_eq!(rooms.join(name, with("")).await.unwrap_err(), JoinError::Room(error));
    }
    assert!(rooms.list().is_empty());
    call(&rooms, "ann").await;
}

#[tokio::test(start_paused = true)]
async fn those_who_come_together_make_one_room_even_if_the_first_gives_up() {
    let (hooks, rooms) = Obliging::with_rooms();
    timeout(SECOND / 1_000, rooms.get_or_create("r")).await.unwrap_err();
    assert_eq!(rooms.get("r").unwrap_err(), RoomError::NotFound("r".into()));
    assert_eq!(rooms.create("r").await.unwrap_err(), RoomError::Duplicate("r".into()));
    let (mut ann, _bob) = tokio::join!(call(&rooms, "ann"), call(&rooms, "bob"));
    assert_eq!(heard(&mut ann).await, ["+bob BOB"]);
    assert_eq!(hooks.log(), ["create r"]);
}

#[tokio::test(start_paused = true)]
async fn the_join_hook_sets_id_metadata_and_rights_from_its_rooms_own_state() {
    let (_, rooms) = Obliging::with_rooms();
    let mut ann = call(&rooms, "ann").await;
    let guest = rooms.join("r", with("guest").peer("ann").metadata(json!(1))).await.unwrap();
    assert_eq!(guest.rights(), Rights::all().publish(false));
    assert_eq!(heard(&mut ann).await, [r#"+guest1 {"asked":1}"#]);
    assert_eq!(rooms.join("other", with("guest")).await.unwrap().id(), "guest0");

    let error =
        rooms.join("r", Join::new(Purpose::Publish).credentials("guest")).await.unwrap_err();
    assert_eq!(error, Refusal::forbidden("you may not publish in this room").into());
}

#[tokio::test(start_paused = true)]
async fn a_join_that_fails_disturbs_nobody_and_leaves_no_room() {
    let (_, rooms) = Obliging::with_rooms();
    let mut ann = call(&rooms, "ann").await;
    for (credentials, status) in [("forged", 401), ("panic", 500), ("hang", 500)] {
        for room in ["r", "new"] {
            let error = rooms.join(room, with(credentials)).await.unwrap_err();
            assert_eq!((error.http_status(), rooms.list().len()), (status, 1), "{error}");
        }
    }
    let unprepared = |_: &_| Err::<(), _>(JoinError::Stopped);
    rooms.join_with("new", with(""), unprepared).await.unwrap_err();
    assert_eq!(rooms.list().len(), 1);
    hears_nothing(&mut ann).await;
}

#[tokio::test(start_paused = true)]
async fn a_refusal_does_not_close_the_room_on_someone_else_at_the_door() {
    let (hooks, rooms) = Obliging::with_rooms();
    let late = async {
        sleep(SECOND * 15 / 1_000).await;
        call(&rooms, "ann").await
    };
    let (refused, mut ann) = tokio::join!(rooms.join("r", with("forged")), late);
    assert_eq!(refused.unwrap_err().to_string(), "bad ticket");
    hears_nothing(&mut ann).await;
    assert_eq!(hooks.log(), ["create r"]);
}

#[tokio::test(start_paused = true)]
async fn notices_can_be_changed_or_hidden_for_each_recipient() {
    let (_, rooms) = Obliging::with_rooms();
    let (mut ann, spy) = (call(&rooms, "ann").await, call(&rooms, "spy").await);
    let mut boss = call(&rooms, "boss").await;
    spy.set_metadata(json!("007")).await;
    drop(spy);
    assert_eq!(heard(&mut ann).await, ["+boss BOSS", "app: spy went"]);
    let told = ["+ann staff", "+spy staff", "~spy 007", "-spy", "app: spy went"];
    assert_eq!(heard(&mut boss).await, told);
}

#[tokio::test(start_paused = true)]
async fn a_forward_hook_that_fails_costs_one_recipient_one_message() {
    let (_, rooms) = Obliging::with_rooms();
    let (ann, mut bob) = (call(&rooms, "ann").await, call(&rooms, "bob").await);
    let mut cy = call(&rooms, "cy").await;
    for text in ["one", "panic", "two", "hang", "three"] {
        ann.send(Others, json!(text)).await.unwrap();
    }
    let (bob, cy) = tokio::join!(heard(&mut bob), timeout(SECOND * 11 / 10, heard(&mut cy)));
    assert_eq!(bob[2..], ["ann: one", "ann: two", "ann: three"]);
    assert_eq!(cy.unwrap()[2..], ["ann: one", "ann: panic", "ann: two", "ann: hang", "ann: three"]);
}

#[tokio::test(start_paused = true)]
async fn a_room_stops_after_each_peer_has_left_once() {
    let (hooks, rooms) = Obliging::with_rooms();
    let mut elsewhere = rooms.join("other", with("")).await.unwrap();
    let _failing = [call(&rooms, "panic").await, call(&rooms, "hang").await];
    let (mut ann, bob) = (call(&rooms, "ann").await, call(&rooms, "bob").await);
    rooms.get("r").unwrap().remove("bob").unwrap();
    drop(bob);
    sleep(SECOND).await;
    let (late, stopped) = tokio::join!(biased; rooms.join("r", with("")), rooms.stop("r"));
    assert_eq!((late.unwrap_err(), stopped), (JoinError::Stopped, Ok(())));
    assert_eq!(hooks.log()[2..], ["leave bob", "leave ann", "stop r after 5"]);
    assert_eq!(ann.next().await, None);
    hears_nothing(&mut elsewhere).await;
}

#[tokio::test(start_paused = true)]
async fn shutdown_stops_a_room_that_was_still_opening() {
    let (hooks, rooms) = Obliging::with_rooms();
    let (created, ()) = tokio::join!(biased; rooms.create("r"), rooms.shutdown());
    assert_eq!(created.unwrap_err(), RoomError::ShutDown);
    assert_eq!(hooks.log(), ["create r", "stop r after 0"]);
}
