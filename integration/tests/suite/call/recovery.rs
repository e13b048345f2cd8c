//! Calls outlast lost sockets, lost paths and lost sessions.

use std::net::Ipv4Addr;
use std::time::Duration;

use serde_json::{Value, json};
use tympan::rooms::{Join, Purpose, Rooms};
use tympan::webrtc::{Conference, Transport};
use tympan_integration::{App, Relay, Route, Shape, wait_until};

use super::{ADA, BO, CY, Venue, has_been, rejection};

#[tokio::test]
async fn a_dropped_socket_resumes_with_nothing_lost_or_doubled() {
    let venue = Venue::with(|conference| conference.grace(Duration::from_secs(120))).await;
    let (ada, bo) = (venue.admit(ADA).await, venue.admit(BO).await);
    ada.sees_and_hears(&BO).await;
    for caller in [&ada, &bo] {
        caller.run("caller.call.send(1)").await;
    }
    ada.finds("caller.messages.length === 1").await;

    // The socket swallows a message in each direction, and an offer, before it is known to be dead.
    ada.run("caller.isCutOff = true, void caller.call.send(2)").await;
    ada.run("void (globalThis.pending = caller.publishPicture([0, 0, 0], 'second'))").await;
    bo.run("caller.call.send(2, ['ada'])").await;
    has_been(&ada, &["connected", "reconnecting"]).await;
    ada.run("void caller.call.send(3)").await;
    bo.run("caller.call.send(3)").await;
    ada.sees_and_hears(&BO).await;

    ada.run("caller.isCutOff = false, pending.then(() => caller.dropSocket())").await;
    for caller in [&ada, &bo] {
        caller.run("caller.call.send(4)").await;
    }
    for caller in [&ada, &bo] {
        caller.gets("caller.messages", |all: &Value| *all == json!([1, 2, 3, 4])).await;
    }
    bo.plays(&ADA, "the track that was offered meanwhile", |now| now.tracks == 3).await;
    assert_eq!(ada.eval::<u32>("caller.sent.filter(type => type === 'join').length").await, 1);

    let unknown = rejection(&ada, "caller.call.send(5, ['nobody'])").await;
    assert!(unknown.starts_with("notFound: ") && unknown.contains("nobody"), "{unknown}");
    let large = rejection(&ada, "caller.call.send('x'.repeat(20_000))").await;
    assert_eq!(large, "tooLarge: The message is larger than 16384 bytes.");
    ada.has_had_no_errors().await;
}

#[tokio::test]
async fn a_peer_whose_session_expired_joins_anew_as_it_was() {
    let venue = Venue::with(|conference| conference.grace(Duration::from_millis(100))).await;
    let (ada, bo) = (venue.admit(ADA).await, venue.admit(BO).await);
    bo.sees_and_hears(&ADA).await;
    ada.finds("caller.microphone !== undefined && caller.call.state === 'connected'").await;

    ada.run("caller.isCutOff = true, caller.dropSocket()").await;
    wait_until("the session to expire", async || venue.room().peer(ADA.peer).is_none()).await;
    bo.plays(&ADA, "nothing", |now| now.tracks == 0).await;
    ada.run("caller.call.setMetadata('back'), caller.microphone.setMuted(true)").await;
    ada.run("caller.isCutOff = false").await;

    has_been(&ada, &["connected", "reconnecting", "connected"]).await;
    ada.goes_on_playing(&BO, "its tracks, once each", |now| now.tracks == 2).await;
    bo.plays(&ADA, "a muted microphone", |now| now.paused[1].as_deref() == Some("muted")).await;
    ada.run("caller.microphone.setMuted(false)").await;
    bo.sees_and_hears(&ADA).await;
    assert_eq!(bo.eval::<String>("caller.call.peers.get('ada').metadata").await, "back");
    ada.has_had_no_errors().await;

    venue.room().remove(ADA.peer).unwrap();
    has_been(&ada, &["connected", "reconnecting", "connected", "failed: removed"]).await;
    assert_eq!(ada.eval::<String>("caller.camera.track.readyState").await, "ended");
}

#[tokio::test]
async fn a_lost_path_is_replaced_by_an_ice_restart() {
    let venue = Venue::open().await;
    let relay = Relay::to(venue.media, Shape { rate: 4_000_000, loss: 0.0 });
    let ada = venue.admit_by(Route::Through(relay.port()), ADA).await;
    let bo = venue.admit(BO).await;
    ada.sees_and_hears(&BO).await;

    // Only the answer to a restart tells of the way round the relay.
    ada.run("caller.plan.route = null").await;
    relay.set(Shape { rate: 4_000_000, loss: 1.0 });
    has_been(&ada, &["connected", "reconnecting", "connected"]).await;
    ada.sees_and_hears(&BO).await;
    bo.sees_and_hears(&ADA).await;
    assert_eq!(ada.eval::<u32>("caller.sent.filter(type => type === 'join').length").await, 1);

    // What Chromium cannot decrypt, it counts as lost. A third peer makes it negotiate again.
    let lost = "Promise.all(['audio', 'video'].map(kind => caller.inbound(kind)))\
        .then(all => all.flat().reduce((sum, it) => sum + it.packetsLost, 0))";
    let before: i64 = ada.eval(lost).await;
    let _cy = venue.admit(CY).await;
    ada.sees_and_hears(&CY).await;
    ada.sees_and_hears(&BO).await;
    assert!(ada.eval::<i64>(lost).await <= before);
}

#[tokio::test]
async fn a_peer_outwaits_a_restart_and_its_own_id_being_in_use() {
    let venue = Venue::open().await;
    let ada = venue.admit(ADA).await;
    has_been(&ada, &["connected"]).await;
    let is_turned_away = async || {
        let joins = "caller.sent.filter(type => type === 'join').length";
        let before: u32 = ada.eval(joins).await;
        ada.gets(joins, |now: &u32| *now >= before + 2).await;
    };
    venue.rooms.shutdown().await;
    is_turned_away().await;

    let (rooms, transport) = (Rooms::new(), Transport::bind((Ipv4Addr::LOCALHOST, 0)).unwrap());
    // As after a join whose reply was lost.
    let ghost = rooms.join("r", Join::new(Purpose::Call).peer(ADA.peer)).await.unwrap();
    let restarted = App::serve(Conference::new(rooms.clone(), transport).router()).await;
    ada.run(&format!("void (caller.url = {:?})", restarted.url("/r/ws"))).await;
    is_turned_away().await;
    drop(ghost);
    has_been(&ada, &["connected", "reconnecting", "connected"]).await;
    wait_until("its tracks", async || rooms.get("r").unwrap().engine().tracks().len() == 2).await;
}

#[tokio::test]
async fn an_answer_is_overdue_only_once_its_offer_is_read_and_while_there_is_a_socket() {
    let venue = Venue::with(|conference| conference.grace(Duration::from_secs(120))).await;
    let ada = venue.admit(ADA.watching()).await;
    has_been(&ada, &["connected"]).await;
    let take_over_long_timers = "(() => {
        const [set, clear, long] = [setTimeout, clearTimeout, new Map()];
        globalThis.setTimeout = (act, ms, ...values) => {
            const id = set(act, ms, ...values);
            if (ms > 15_000) long.set(id, () => act(...values));
            return id;
        };
        globalThis.clearTimeout = id => (long.delete(id), clear(id));
        globalThis.skipAhead = () => long.forEach(act => act());
    })()";
    ada.run(take_over_long_timers).await;
    let offer_in_vain = async || {
        let before = ada.offers().await;
        ada.run("void caller.call.restartIce()").await;
        wait_until("an offer", async || ada.offers().await > before).await;
    };

    ada.run("void (caller.isCutOff = true)").await;
    offer_in_vain().await;
    ada.run("skipAhead(), caller.dropSocket()").await;
    has_been(&ada, &["connected", "reconnecting"]).await;
    ada.run("skipAhead(), caller.isCutOff = false, caller.call.restartIce()").await;
    ada.finds("caller.call.state === 'connected'").await;

    ada.run("void (caller.tamper = it => it.sdp ? { ...it, type: 'candidate' } : it)").await;
    offer_in_vain().await;
    ada.run("caller.call.send('read after the offer')").await;
    ada.run("caller.isCutOff = true, caller.dropSocket()").await;
    ada.finds("caller.call.state === 'reconnecting'").await;
    ada.run("skipAhead(), void (caller.isCutOff = false)").await;
    ada.finds("caller.call.state === 'connected'").await;
    ada.run("skipAhead()").await;
    assert_eq!(ada.eval::<String>("caller.states.at(-1)").await, "failed: failed");
}

#[tokio::test]
async fn an_offer_overtakes_a_burst_of_messages_which_keep_their_order() {
    let venue = Venue::open().await;
    let (ada, bo) = (venue.admit(ADA.watching()).await, venue.admit(BO.watching()).await);
    for caller in [&ada, &bo] {
        has_been(caller, &["connected"]).await;
    }
    let burst = "(async () => {
        let passed = 0;
        const send = (_, number) => caller.call.send([number, 'x'.repeat(16_000)]);
        globalThis.burst = Array.from({ length: 500 }, send);
        burst.forEach(sent => sent.then(() => passed++, () => {}));
        await caller.call.restartIce();
        return passed;
    })()";
    let passed: u32 = ada.eval(burst).await;
    assert!(passed < 500, "the answer came after all of them");

    let numbers = "caller.messages.map(([number]) => number)";
    let numbers = bo.gets(numbers, |all: &Vec<usize>| all.len() >= 60).await;
    assert_eq!(numbers, Vec::from_iter(0..numbers.len()));
    ada.run("caller.call.leave()").await;
    assert_eq!(rejection(&ada, "burst.at(-1)").await, "left: The call has ended.");
}
