//! Hidden peers, the right to send, and crowds.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;
use tokio::time::{Instant, sleep};
use tympan_engine::testing::join;
use tympan_engine::{Codec, Engine, Format, TrackSpec};

use super::{SECOND, call, heard, hears_nothing};
use crate::Recipients::{self, Others};
use crate::{Applicant, Body, Hooks, Member, Refusal, Rights, Rooms, SendError, Update};

/// Hides those whose id begins with `h`.
struct ByName;

impl Hooks for ByName {
    type State = ();

    async fn on_knock(&self, _: &str, who: &mut Applicant) -> Result<(), Refusal> {
        who.set_rights(Rights::all().hidden(who.peer().unwrap().as_str().starts_with('h')));
        Ok(())
    }
}

/// A notice of a new track of this peer's.
async fn track_of(peer: &str) -> Body {
    let engine = Engine::new();
    let writer = join(&engine, peer).await.publish(TrackSpec::new(Format::video(Codec::Vp8)));
    Body::track_added(writer.unwrap().track())
}

#[tokio::test(start_paused = true)]
async fn a_hidden_peer_is_told_only_of_publishers_and_nobody_of_it() {
    let rooms = Rooms::builder().hooks(ByName).build();
    let (mut ann, mut hal) = (call(&rooms, "ann").await, call(&rooms, "hal").await);
    let (bob, mut hugo) = (call(&rooms, "bob").await, call(&rooms, "hugo").await);
    hal.set_metadata(json!("Hal")).await;
    hal.notify(track_of("bob").await);
    assert_eq!(heard(&mut hal).await[0], "+bob BOB");
    bob.set_metadata(json!("Robert")).await;
    ann.set_metadata(json!("Anna")).await;
    bob.send(Others, json!("hello")).await.unwrap();
    drop(bob);
    assert_eq!(heard(&mut hal).await, ["~bob Robert", "bob: hello", "-bob"]);
    assert_eq!(heard(&mut hugo).await, ["bob: hello"]);

    let to_hal = || Recipients::peers(["hal"]);
    assert_eq!(ann.send(to_hal(), json!(0)).await, Err(SendError::NoSuchPeer("hal".into())));
    hal.send(Recipients::peers(["ann"]), json!("why?")).await.unwrap();
    ann.send(to_hal(), json!("because")).await.unwrap();
    assert_eq!(heard(&mut hal).await, ["ann: because"]);
    drop((hal, hugo));
    assert_eq!(
        heard(&mut ann).await,
        ["+bob BOB", "~bob Robert", "bob: hello", "-bob", "hal: why?"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_peer_without_the_right_sends_nothing() {
    let rooms = Rooms::new();
    let (ann, mut bob) = (call(&rooms, "ann").await, call(&rooms, "bob").await);
    heard(&mut bob).await;
    rooms.get("r").unwrap().set_rights("ann", Rights::all().message(false)).unwrap();
    for to in [Others, Recipients::peers(["bob"])] {
        assert_eq!(ann.send(to, json!(0)).await, Err(SendError::Forbidden));
    }
    hears_nothing(&mut bob).await;
}

#[tokio::test(start_paused = true)]
async fn notices_add_up_as_peers_hide_and_appear() {
    let (rooms, mut random) = (Rooms::builder().hooks(ByName).build(), fastrand::Rng::with_seed(7));
    let room = rooms.create("r").await.unwrap();
    // For each: its member, whom it has been told of, and whose tracks it has been offered.
    let mut present = BTreeMap::<String, (Member, BTreeSet<String>, BTreeSet<String>)>::new();
    let is_hidden = |id: &str| room.peer(id).unwrap().rights().is_hidden();
    for _ in 0..600 {
        let id = format!("{}{}", random.choice(["h", "p"]).unwrap(), random.u8(..3));
        match (present.contains_key(&id), random.u8(..4)) {
            (false, _) => {
                _ = present
                    .insert(id.clone(), (call(&rooms, &id).await, BTreeSet::new(), BTreeSet::new()))
            }
            (_, 0) => _ = present.remove(&id),
            (_, 1) => room.change_rights(&id, |it| it.hidden(random.bool())).unwrap(),
            _ if is_hidden(&id) => {}
            _ => {
                for (_, (member, _, offered)) in present.iter_mut().filter(|it| *it.0 != id) {
                    member.notify(track_of(&id).await);
                    offered.insert(id.clone());
                }
            }
        }
        let visible = BTreeSet::from_iter(present.keys().filter(|id| !is_hidden(id)).cloned());
        for (id, (member, told, offered)) in &mut present {
            offered.retain(|other| visible.contains(other));
            for notice in heard(member).await {
                match notice.split_at(1) {
                    ("+", rest) => assert!(told.insert(rest[..2].into()), "{notice}"),
                    ("-", peer) => assert!(told.remove(peer), "{notice}"),
                    _ => {}
                }
            }
            let expected = if is_hidden(id) { &*offered } else { &visible };
            assert!(told.iter().eq(expected.iter().filter(|other| *other != id)), "{id}: {told:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn arrivals_in_a_crowd_come_in_batches_and_a_message_does_not_wait() {
    let (rooms, mut crowd) = (Rooms::new(), Vec::new());
    for number in 0..400 {
        crowd.push(call(&rooms, &number.to_string()).await);
    }
    let mut ann = call(&rooms, "ann").await;
    assert_eq!(heard(&mut ann).await.len(), 400);
    for id in ["x", "y", "z"] {
        crowd.push(call(&rooms, id).await);
        sleep(SECOND / 100).await;
    }
    ann.next().await.unwrap();
    assert_eq!(std::iter::from_fn(|| ann.next_of_batch()).count(), 2);

    let began = Instant::now();
    call(&rooms, "brief").await.send(Recipients::peers(["ann"]), json!(1)).await.unwrap();
    while !matches!(ann.next().await.unwrap(), Update::Message(it) if it.from.is_some()) {}
    assert!(began.elapsed().is_zero());
}
