use std::collections::BTreeMap;

use serde_json::json;
use tokio::time::{Instant, sleep};
use tympan_engine::EndpointId;
use tympan_engine::testing::Probe;

use super::{SECOND, call, heard, hears_nothing};
use crate::Recipients::{self, Others};
use crate::mailbox::{CAPACITY, LARGEST_BATCH, PATIENCE, SENDER_SHARE};
use crate::{Body, Join, JoinError, Member, Purpose, Rights, Rooms, SendError};

#[tokio::test(start_paused = true)]
async fn peers_in_a_call_hear_of_each_other() {
    let rooms = Rooms::new();
    let (mut ann, bob) = (call(&rooms, "ann").await, call(&rooms, "bob").await);
    let mut watcher = rooms.join("r", Join::new(Purpose::Watch)).await.unwrap();
    bob.set_metadata(json!("Robert")).await;
    let mut cy = call(&rooms, "cy").await;
    bob.send(Others, json!("bye")).await.unwrap();
    drop(bob);
    assert_eq!(heard(&mut ann).await, ["+bob BOB", "~bob Robert", "+cy CY", "bob: bye", "-bob"]);
    assert_eq!(heard(&mut cy).await, ["+ann ANN", "+bob Robert", "bob: bye", "-bob"]);

    hears_nothing(&mut watcher).await;
    assert_eq!(watcher.send(Others, json!("boo")).await, Err(SendError::NotInCall));
    let to_watcher = ann.send(Recipients::peers([watcher.id()]), json!(0)).await;
    assert_eq!(to_watcher, Err(SendError::NoSuchPeer(watcher.id().clone())));
    assert_eq!(rooms.get("r").unwrap().peers().len(), 3);
    drop(watcher);
    hears_nothing(&mut ann).await;
}

#[tokio::test(start_paused = true)]
async fn a_message_reaches_those_it_names_or_nobody() {
    let rooms = Rooms::new();
    let (ann, mut bob) = (call(&rooms, "ann").await, call(&rooms, "bob").await);
    let (mut cy, room) = (call(&rooms, "cy").await, rooms.get("r").unwrap());
    let unknown = Err(SendError::NoSuchPeer("zed".into()));
    ann.send(Recipients::peers(["bob", "bob"]), json!("psst")).await.unwrap();
    assert_eq!(ann.send(Recipients::peers(["bob", "zed"]), json!("lost")).await, unknown);
    assert_eq!(room.send(Recipients::peers(["zed"]), json!("lost")), unknown);
    room.send(Recipients::peers(["cy"]), json!("you")).unwrap();
    room.send(Others, json!("all")).unwrap();
    assert_eq!(heard(&mut bob).await[2..], ["ann: psst", "app: all"]);
    assert_eq!(heard(&mut cy).await[2..], ["app: you", "app: all"]);
}

#[tokio::test(start_paused = true)]
async fn an_id_is_valid_and_not_in_use() {
    let rooms = Rooms::new();
    let mut ann = call(&rooms, "ann").await;
    ann.engine().add_endpoint("recorder", Probe::new()).unwrap();
    let refusal =
        async |id: &str| rooms.join("r", Join::new(Purpose::Call).peer(id)).await.unwrap_err();
    for id in ["ann", "recorder"] {
        assert_eq!(refusal(id).await, JoinError::Duplicate(id.into()));
    }
    for id in ["", "a\nb", &"x".repeat(257)] {
        assert_eq!(refusal(id).await, JoinError::InvalidId);
    }
    hears_nothing(&mut ann).await;
}

#[tokio::test(start_paused = true)]
async fn a_removed_peer_cannot_act_for_its_successor() {
    let rooms = Rooms::new();
    let (mut ann, mut old) = (call(&rooms, "ann").await, call(&rooms, "bob").await);
    let room = rooms.get("r").unwrap();
    room.engine().add_endpoint("bob", Probe::new()).unwrap();
    room.remove("bob").unwrap();
    assert_eq!(room.remove("bob").unwrap_err().to_string(), "the room has no peer \"bob\"");
    assert!(room.engine().endpoints().is_empty());

    let _new = call(&rooms, "bob").await;
    assert_eq!(old.next().await, None);
    assert_eq!(old.send(Others, json!("ghost")).await, Err(SendError::NotInCall));
    old.set_metadata(json!("ghost")).await;
    drop(old);
    assert_eq!(heard(&mut ann).await, ["+bob BOB", "-bob", "+bob BOB"]);
    assert_eq!(room.peer("bob").unwrap().metadata(), "BOB");
}

#[tokio::test(start_paused = true)]
async fn new_rights_overtake_waiting_messages() {
    let rooms = Rooms::new();
    let (mut ann, room) = (call(&rooms, "ann").await, rooms.get("r").unwrap());
    room.set_rights("ann", Rights::all()).unwrap();
    hears_nothing(&mut ann).await;

    room.send(Others, json!("hello")).unwrap();
    sleep(SECOND).await;
    let backstage = Rights::all().audience(["host", "bob", "host"]).stream_audience("mic", ["cy"]);
    room.set_rights("ann", backstage).unwrap();
    assert_eq!(heard(&mut ann).await, ["rights", "app: hello"]);
    assert_eq!(ann.rights().audience_of("camera").unwrap(), ["bob", "host"].map(EndpointId::from));
    assert_eq!(ann.rights().audience_of("mic").unwrap(), [EndpointId::from("cy")]);
    assert!(room.set_rights("zed", Rights::all()).is_err());
}

#[tokio::test(start_paused = true)]
async fn a_member_that_takes_nothing_holds_nobody_up_and_is_removed() {
    const BURST: usize = SENDER_SHARE * 4;
    let rooms = Rooms::new();
    let (mut ann, mut bob) = (call(&rooms, "ann").await, call(&rooms, "bob").await);
    let (mut stuck, start) = (call(&rooms, "stuck").await, Instant::now());
    let burst = async {
        let mut missed = 0;
        for number in 0..BURST {
            if let Err(error) = ann.send(Others, json!(number)).await {
                assert_eq!(error, SendError::Backlog(vec!["stuck".into()]));
                missed += 1;
            }
        }
        (missed, start.elapsed().as_millis())
    };
    let (sent, bob_heard) = tokio::join!(burst, heard(&mut bob));
    // Two more are on their way: one with the batch of who is there, and one behind it.
    assert_eq!(sent, (BURST - SENDER_SHARE - 2, 0));
    assert_eq!(bob_heard[2..], (0..BURST).map(|n| format!("ann: {n}")).collect::<Vec<_>>());
    bob.send(Recipients::peers(["stuck"]), json!("there is room for mine")).await.unwrap();

    heard(&mut ann).await;
    sleep(PATIENCE).await;
    assert_eq!(heard(&mut bob).await, ["-stuck"]);
    assert_eq!(heard(&mut stuck).await.last().unwrap(), "out");
    assert_eq!([stuck.dismissal(), bob.dismissal()], [Some(crate::Dismissal::FellBehind), None]);
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_metadata_comes_down_to_the_latest() {
    let rooms = Rooms::new();
    let (mut slow, bob) = (call(&rooms, "slow").await, call(&rooms, "bob").await);
    for number in 1..=CAPACITY * 3 {
        bob.set_metadata(json!(number)).await;
    }
    let heard = heard(&mut slow).await;
    assert!(heard.len() <= SENDER_SHARE + 2, "{}", heard.len());
    assert_eq!(*heard.last().unwrap(), format!("~bob {}", CAPACITY * 3));
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_speech_comes_down_to_the_latest() {
    let rooms = Rooms::new();
    let mut slow = call(&rooms, "slow").await;
    let notices = |speaking| {
        let active = Body::ActiveSpeaker { peer: Some("bob".into()) };
        [Body::Speaking { peer: "bob".into(), speaking }, active]
    };
    for notice in (1..=CAPACITY * 2).flat_map(|number| notices(number % 2 == 1)) {
        slow.notify(notice);
    }
    let heard = heard(&mut slow).await;
    assert!(heard.len() <= SENDER_SHARE + 2, "{}", heard.len());
    assert!(heard.ends_with(&notices(false).map(|notice| format!("{notice:?}"))), "{heard:?}");
}

#[tokio::test(start_paused = true)]
async fn notices_do_not_pile_up_without_end() {
    let rooms = Rooms::new();
    let _stuck = call(&rooms, "stuck").await;
    for _ in 0..CAPACITY + LARGEST_BATCH + 10 {
        call(&rooms, "restless").await;
    }
    assert_eq!(rooms.get("r").unwrap().peers(), []);
}

#[tokio::test(start_paused = true)]
async fn notices_add_up_to_who_is_there() {
    type View = BTreeMap<String, String>;
    let (rooms, mut random) = (Rooms::new(), fastrand::Rng::with_seed(4));
    let mut present = BTreeMap::<String, (Member, View)>::new();
    for step in 1..=1_000 {
        let id = format!("p{}", random.u8(..6));
        match present.get(&id) {
            None => _ = present.insert(id.clone(), (call(&rooms, &id).await, View::new())),
            Some((member, _)) if random.bool() => {
                member.set_metadata(json!(step.to_string())).await
            }
            Some(_) => _ = present.remove(&id),
        }
        if step % 10 != 0 {
            continue;
        }
        let peers = rooms.get("r").unwrap().peers();
        for (id, (member, view)) in &mut present {
            for notice in heard(member).await {
                let known = match notice[1..].split_once(' ') {
                    Some((peer, metadata)) => view.insert(peer.into(), metadata.into()),
                    None => view.remove(&notice[1..]),
                };
                assert_eq!(known.is_none(), notice.starts_with('+'), "{notice}");
            }
            let others = peers.iter().filter(|peer| peer.id() != id.as_str());
            let truth = others.map(|p| (p.id().to_string(), p.metadata().as_str().unwrap().into()));
            assert_eq!(*view, truth.collect::<View>());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_room_with_a_member_is_not_idle() {
    let rooms = Rooms::builder().idle_timeout(SECOND).build();
    let ann = call(&rooms, "ann").await;
    sleep(SECOND * 5).await;
    assert_eq!(rooms.list().len(), 1);
    drop(ann);
    sleep(SECOND * 5).await;
    assert!(rooms.list().is_empty());
}
