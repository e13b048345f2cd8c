//! Calls that we place.

use std::time::Duration;

use tokio::net::{TcpListener, UdpSocket};
use tympan_endpoint_sip::{Command, EndReason, Error, Notice};
use tympan_engine::Outcome;

use crate::phone::{Rtp, socket};
use crate::rig::{Rig, ending, failure, next_event, settings, within};

#[tokio::test]
async fn each_refusal_has_its_reason() {
    let mut rig = Rig::new().await;
    let failed = |words| EndReason::Failed(format!("{} answered {words}", rig.phone.address()));
    for (status, reason) in [
        ("600 Busy Everywhere", EndReason::Busy),
        ("480 Temporarily Unavailable", EndReason::NoAnswer),
        ("404 No such\x1b number", failed("404 No such number")),
        ("407 Who", EndReason::Failed("the credentials are wrong or missing".into())),
    ] {
        let mut call = rig.dial();
        let invite = rig.phone.expect("INVITE").await;
        rig.phone.respond(&invite, status, "").await;
        rig.phone.expect("ACK").await;
        assert_eq!(ending(&mut call).await, reason);
        assert_eq!(
            call.ended().await == Outcome::Finished,
            !matches!(reason, EndReason::Failed(_))
        );
    }
}

#[tokio::test]
async fn a_phone_that_rings_for_too_long_is_cancelled() {
    let mut rig = Rig::new().await;
    let call = rig.gateway.dial(&rig.phone.uri()).unwrap();
    let mut call = rig.add(call.ring_timeout(Duration::from_secs(1)));
    let invite = rig.phone.expect("INVITE").await;
    rig.phone.respond(&invite, "180 Ringing", "").await;
    let cancel = rig.phone.agree_to("CANCEL", "").await;
    assert_eq!(cancel.header("Via"), invite.header("Via"));
    rig.phone.respond(&invite, "487 Request Terminated", "").await;
    rig.phone.expect("ACK").await;
    assert_eq!(ending(&mut call).await, EndReason::NoAnswer);
}

#[tokio::test]
async fn a_200_that_crosses_our_cancel_gets_ack_and_then_bye() {
    let mut rig = Rig::new().await;
    let mut call = rig.dial();
    let invite = rig.phone.expect("INVITE").await;
    rig.phone.respond(&invite, "180 Ringing", "").await;
    assert_eq!(next_event(&mut call).await, Notice::Ringing);
    call.send(Command::HangUp).await.unwrap();

    let cancel = rig.phone.expect("CANCEL").await;
    rig.phone.respond(&invite, "200 OK", &rig.phone.sdp("sendrecv")).await;
    rig.phone.respond(&cancel, "481 Too Late", "").await;
    rig.phone.expect("ACK").await;
    let bye = rig.phone.agree_to("BYE", "").await;
    assert!(bye.header("To").ends_with("tag=phone"));
    assert_eq!(next_event(&mut call).await, Notice::Ended(EndReason::HungUpHere));
}

#[tokio::test]
async fn a_redirect_is_followed_to_its_best_address_but_not_for_ever() {
    let mut rig = Rig::new().await;
    let mut other = rig.other_phone().await;
    let mut call = rig.dial();
    let (here, there) = (rig.phone.uri(), other.uri());
    let unusable = format!("{here};transport=ws");
    let contacts = format!("Contact: <{here}>;q=0.1, <{there}> ;q=0.9 , <{unusable}>\r\n");
    let invite = rig.phone.expect("INVITE").await;
    rig.phone.send(invite.response("302 Moved", &contacts, "")).await;
    rig.phone.expect("ACK").await;
    other.agree_to(&format!("INVITE {there} "), &other.sdp("sendrecv")).await;
    assert_eq!(next_event(&mut call).await, Notice::Answered);

    let mut call = rig.dial();
    for _ in 0..6 {
        let invite = rig.phone.expect("INVITE").await;
        rig.phone.respond(&invite, "302 Moved", "").await;
        rig.phone.expect("ACK").await;
    }
    assert_eq!(failure(&mut call).await, "too many redirects");
}

#[tokio::test]
async fn the_room_hears_an_announcement_before_the_answer_and_is_not_heard() {
    let mut rig = Rig::new().await;
    let mut call = rig.dial();
    let invite = rig.phone.expect("INVITE").await;
    rig.phone.respond(&invite, "183 Progress", &rig.phone.sdp("sendrecv")).await;
    assert_eq!(next_event(&mut call).await, Notice::Ringing);
    Rtp::sound(1, 0x11).send(&rig.phone.rtp, invite.media()).await;
    rig.room_hears(0x11).await;
    Rtp::none_at(&rig.phone.rtp).await;

    rig.phone.respond(&invite, "200 OK", "").await;
    assert_eq!(next_event(&mut call).await, Notice::Answered);
    Rtp::receive(&rig.phone.rtp).await;
    assert_eq!(rig.room.tracks().len(), 1);
}

#[tokio::test]
async fn an_answer_without_a_codec_of_ours_is_hung_up_on() {
    let mut rig = Rig::new().await;
    let mut call = rig.dial();
    rig.phone.agree_to("INVITE", &rig.phone.sdp_with("18", "")).await;
    rig.phone.expect("ACK").await;
    rig.phone.agree_to("BYE", "").await;
    assert!(failure(&mut call).await.contains("Opus, G.722, PCMA or PCMU"));
}

#[tokio::test]
async fn a_phone_that_names_an_address_we_cannot_use_is_answered_where_it_is() {
    let decoy = UdpSocket::bind("127.0.0.2:0").await.unwrap();
    let (by_name, by_tcp) = (socket().await, TcpListener::bind("127.0.0.1:0").await.unwrap());
    for contact in [
        format!("sip:phone@{}", decoy.local_addr().unwrap()),
        format!("sip:phone@localhost:{}", by_name.local_addr().unwrap().port()),
        format!("sip:{};transport=TCP", by_tcp.local_addr().unwrap()),
    ] {
        let mut rig = Rig::new().await;
        let call = rig.dial();
        let (invite, sdp) = (rig.phone.expect("INVITE").await, rig.phone.sdp("sendrecv"));
        rig.phone.send(invite.response("200 OK", &format!("Contact: <{contact}>\r\n"), &sdp)).await;
        rig.phone.expect(&format!("ACK {contact} ")).await;
        rig.room.remove_endpoint(call.id()).unwrap();
        rig.phone.agree_to("BYE", "").await;
    }
}

#[tokio::test]
async fn lines_are_limited_and_come_back() {
    let mut rig = Rig::with(settings().max_calls(1)).await;
    let call = rig.gateway.dial(&rig.phone.uri()).unwrap();
    assert!(matches!(rig.gateway.dial(&rig.phone.uri()), Err(Error::AllLinesBusy)));
    rig.phone.invite(&rig.phone.sdp("sendrecv"), "486").await;
    drop(call);

    let (call, _) = rig.connect().await;
    rig.phone.request("BYE", "").await;
    within("the end", call.ended()).await;
    drop(rig.gateway.dial(&rig.phone.uri()).unwrap());
}

#[tokio::test]
async fn a_call_outlives_its_gateway_handle_and_then_the_port_is_free() {
    let mut rig = Rig::new().await;
    let (mut call, _) = rig.connect().await;
    let Rig { gateway, mut phone, room: _room, .. } = rig;
    let address = gateway.local_addr();
    drop(gateway);
    phone.request("BYE", "").await;
    phone.expect("200").await;
    assert_eq!(ending(&mut call).await, EndReason::HungUp);
    let freed = async {
        while settings().listen(address).bind().await.is_err() {
            tokio::task::yield_now().await;
        }
    };
    within("the port", freed).await;
}
