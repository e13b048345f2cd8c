//! Taking calls, and what happens within them.

use std::time::Duration;

use tympan_endpoint_sip::{Command, EndReason, Notice, Refusal};
use tympan_engine::testing::Synthetic;
use tympan_engine::{Item, Pause};

use crate::phone::{Rtp, socket};
use crate::rig::{Rig, ending, failure, next_event, within};

#[tokio::test]
async fn the_application_sees_who_calls_and_can_refuse() {
    let mut rig = Rig::new().await;
    let refusals = [(Refusal::Busy, "486"), (Refusal::Declined, "603"), (Refusal::NotFound, "404")];
    for (refusal, status) in refusals {
        rig.phone.request("INVITE", &rig.phone.sdp("sendrecv")).await;
        let call = rig.next_call().await;
        assert_eq!((call.from(), call.name(), call.to()), ("+15550100", Some("Ada L"), "stage"));
        assert_eq!(call.source(), rig.phone.address());
        call.refuse(refusal);
        rig.phone.acknowledge(status, "").await;
    }
    rig.phone.request("INVITE", &rig.phone.sdp("sendrecv")).await;
    drop(rig.next_call().await);
    rig.phone.acknowledge("480", "").await;

    rig.phone.invite(&rig.phone.sdp_with("18", ""), "488").await;
    rig.phone.invite(&rig.phone.sdp("sendrecv").replace("RTP/AVP", "RTP/SAVP"), "488").await;
    rig.gateway.shutdown().await;
    rig.phone.invite(&rig.phone.sdp("sendrecv"), "503").await;
    assert!(rig.gateway.next_call().await.is_none());
}

#[tokio::test]
async fn a_caller_who_gives_up_is_not_answered() {
    let mut rig = Rig::new().await;
    rig.phone.request("INVITE", &rig.phone.sdp("sendrecv")).await;
    let incoming = rig.next_call().await;
    rig.phone.request("CANCEL", "").await;
    assert!(rig.phone.expect("200").await.has("CANCEL"));
    rig.phone.acknowledge("487", "").await;
    assert!(!incoming.is_ringing());
    assert_eq!(next_event(&mut rig.add(incoming.accept())).await, Notice::Ended(EndReason::HungUp));
}

#[tokio::test]
async fn an_invite_without_an_offer_gets_ours() {
    let mut rig = Rig::new().await;
    rig.phone.request("INVITE", "").await;
    let _call = rig.add(rig.next_call().await.accept());
    let offer = rig.phone.acknowledge("200", &rig.phone.sdp("sendrecv")).await;
    assert!(["opus/48000/2", "PCMA/8000", "PCMU/8000"].iter().all(|codec| offer.has(codec)));
    assert_eq!(Rtp::receive(&rig.phone.rtp).await.kind, 0);
}

#[tokio::test]
async fn video_is_turned_down_in_its_place() {
    let mut rig = Rig::new().await;
    rig.connect().await;
    let sdp = rig.phone.sdp("sendrecv").replace("m=audio", "m=video 9 RTP/AVP 31\r\nm=audio");
    assert!(rig.phone.invite(&sdp, "200").await.has("m=video 0 RTP/AVP 31\r\nm=audio"));
}

#[tokio::test]
async fn hold_is_answered_recvonly_and_sound_returns_afterwards() {
    let mut rig = Rig::new().await;
    let (mut call, media) = rig.connect().await;
    Rtp::sound(1, 0x11).send(&rig.phone.rtp, media).await;
    rig.room_hears(0x11).await;

    assert!(rig.phone.invite(&rig.phone.sdp("sendonly"), "200").await.has("a=recvonly"));
    assert_eq!(next_event(&mut call).await, Notice::Held);
    while rig.phone.rtp.try_recv(&mut [0; 16]).is_ok() {}
    Rtp::sound(2, 0x22).send(&rig.phone.rtp, media).await;
    let muted = rig.probe.wait_for(|reading| {
        reading.items.contains(&Item::Paused(Pause::Muted)) && reading.packets().count() == 2
    });
    within("the mute", muted).await;
    Rtp::none_at(&rig.phone.rtp).await;

    assert!(rig.phone.invite(&rig.phone.sdp("sendrecv"), "200").await.has("a=sendrecv"));
    assert_eq!(next_event(&mut call).await, Notice::Resumed);
    Rtp::sound(3, 0x33).send(&rig.phone.rtp, media).await;
    assert_eq!(rig.room_hears(0x33).await, [0x11, 0x33], "music on hold stays out of the room");
    rig.room.add_endpoint("tone", Synthetic::new().audio()).unwrap();
    rig.phone_hears(|peak| peak > 10_000).await;
}

#[tokio::test]
async fn we_hold_and_resume_even_if_offers_cross() {
    let mut rig = Rig::new().await;
    rig.room.add_endpoint("tone", Synthetic::new().audio()).unwrap();
    let (mut call, _) = rig.connect().await;
    rig.phone_hears(|peak| peak > 10_000).await;

    call.send(Command::Hold).await.unwrap();
    let first = rig.phone.expect("INVITE").await;
    rig.phone.invite(&rig.phone.sdp("sendrecv"), "491").await;
    rig.phone.respond(&first, "491 Request Pending", "").await;
    rig.phone.expect("ACK").await;
    assert!(rig.phone.agree_to("INVITE", &rig.phone.sdp("recvonly")).await.has("a=sendonly"));
    rig.phone.expect("ACK").await;
    assert_eq!(next_event(&mut call).await, Notice::Held);
    rig.phone_hears(|peak| peak == 0).await;

    call.send(Command::Resume).await.unwrap();
    assert!(rig.phone.agree_to("INVITE", &rig.phone.sdp("sendrecv")).await.has("a=sendrecv"));
    assert_eq!(next_event(&mut call).await, Notice::Resumed);
    rig.phone_hears(|peak| peak > 10_000).await;
}

#[tokio::test]
async fn a_call_follows_the_contact_of_a_new_invite() {
    let mut rig = Rig::new().await;
    let (call, _) = rig.connect().await;
    let _first = std::mem::replace(&mut rig.phone.sip, socket().await);
    rig.phone.invite(&rig.phone.sdp("sendrecv"), "200").await;
    rig.room.remove_endpoint(call.id()).unwrap();
    rig.phone.agree_to(&format!("BYE {} ", rig.phone.uri()), "").await;
}

#[tokio::test]
async fn dead_media_ends_the_call() {
    let (mut rig, second) = (Rig::new().await, Duration::from_secs(1));
    let sdp = rig.phone.sdp("sendrecv");
    let (mut call, _) = rig.connect_with(&sdp, |call| call.media_timeout(second)).await;
    rig.phone.agree_to("BYE", "").await;
    assert_eq!(failure(&mut call).await, "no media for 1s");
}

#[tokio::test]
async fn a_quiet_call_on_hold_lasts_while_the_phone_knows_of_it() {
    let (mut rig, second) = (Rig::new().await, Duration::from_secs(1));
    let sdp = rig.phone.sdp("inactive");
    let (mut call, _) = rig.connect_with(&sdp, |call| call.media_timeout(second)).await;
    rig.phone.agree_to("OPTIONS", "").await;
    let again = rig.phone.expect("OPTIONS").await;
    rig.phone.respond(&again, "481 Unknown", "").await;
    assert_eq!(failure(&mut call).await, "the far end is gone");
}

#[tokio::test]
async fn a_caller_is_hung_up_on_when_left_alone_but_not_for_being_first() {
    let mut rig = Rig::new().await;
    let sdp = rig.phone.sdp("sendrecv");
    let (mut call, _) =
        rig.connect_with(&sdp, |call| call.hang_up_when_alone(Duration::ZERO)).await;
    rig.phone_hears(|peak| peak == 0).await;
    rig.room.add_endpoint("tone", Synthetic::new().audio()).unwrap();
    rig.phone_hears(|peak| peak > 10_000).await;
    rig.room.remove_endpoint("tone").unwrap();
    rig.phone.agree_to("BYE", "").await;
    assert_eq!(ending(&mut call).await, EndReason::LeftAlone);
}
