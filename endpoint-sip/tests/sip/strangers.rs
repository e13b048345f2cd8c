//! Sources that are not allowed, and messages that are malformed.

use std::net::Ipv4Addr;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Handle;
use tokio::time::Instant;
use tympan_endpoint_sip::{Command, EndReason, Gateway, Notice};

use crate::phone::{Message, Phone};
use crate::rig::{Rig, ending, failure, next_event, within};

/// Reads until `text` has come, and returns what has come from there on.
async fn read_until(stream: &mut TcpStream, text: &str) -> Message {
    let mut bytes = Vec::with_capacity(65_536);
    while !String::from_utf8_lossy(&bytes).contains(text) {
        assert_ne!(within(text, stream.read_buf(&mut bytes)).await.unwrap(), 0, "closed early");
    }
    let all = String::from_utf8(bytes).unwrap();
    Message(all[all.rfind(text).unwrap()..].into())
}

async fn is_closed(mut stream: TcpStream) -> bool {
    matches!(within("a close", stream.read(&mut [0])).await, Ok(0) | Err(_))
}

#[tokio::test]
async fn by_default_nobody_may_call_but_those_we_call_may_hang_up() {
    let mut rig = Rig::with(Gateway::builder().listen((Ipv4Addr::LOCALHOST, 0))).await;
    rig.phone.invite(&rig.phone.sdp("sendrecv"), "403").await;
    let mut call = rig.dial();
    rig.phone.agree_to("INVITE", &rig.phone.sdp("sendrecv")).await;
    rig.phone.expect("ACK").await;
    rig.phone.request("BYE", "").await;
    rig.phone.expect("200").await;
    assert_eq!(ending(&mut call).await, EndReason::HungUp);
}

#[tokio::test]
async fn a_flood_from_a_stranger_gets_few_replies_and_starts_nothing() {
    let mut rig = Rig::new().await;
    let mut stranger = Phone::at("127.0.0.2", rig.gateway.local_addr()).await;
    stranger.invite(&stranger.sdp("sendrecv"), "403").await;
    let tcp = TcpSocket::new_v4().unwrap();
    tcp.bind("127.0.0.2:0".parse().unwrap()).unwrap();
    assert!(is_closed(tcp.connect(rig.gateway.local_addr()).await.unwrap()).await);

    let (began, tasks) = (Instant::now(), Handle::current().metrics().num_alive_tasks());
    for _ in 0..40 {
        for _ in 0..50 {
            stranger.request("INVITE", &stranger.sdp("sendrecv")).await;
        }
        rig.phone.request("OPTIONS", "").await;
        rig.phone.expect("200").await;
    }
    let replies = std::iter::from_fn(|| stranger.sip.try_recv(&mut [0; 16]).ok()).count() as u64;
    assert!(replies <= 20 * (began.elapsed().as_secs() + 2), "{replies} replies");
    assert_eq!(Handle::current().metrics().num_alive_tasks(), tasks);
    rig.connect().await;
}

#[tokio::test]
async fn damaged_messages_and_media_disturb_no_call() {
    let mut rig = Rig::new().await;
    let (mut call, media) = rig.connect().await;
    let (mut vandal, mut random) = (rig.other_phone().await, fastrand::Rng::with_seed(7));
    let pieces =
        ["é", "<", ">", "\"", ";", ":", "@", ",", "[", "\r\n", " ", "=", "99999999999999999999"];
    for round in 0..300 {
        let method = ["INVITE", "BYE", "CANCEL", "ACK", "INFO"][round % 5];
        let mut bytes = vandal.compose(method, "", &vandal.sdp("sendrecv")).into_bytes();
        for _ in 0..random.usize(1..6) {
            let at = random.usize(..bytes.len() - 3);
            bytes.splice(at..at + random.usize(..3), random.choice(pieces).unwrap().bytes());
        }
        vandal.send(&bytes).await;
        let noise = std::iter::repeat_with(|| random.u8(..)).take(round % 40);
        let packet: Vec<_> = [0x80 | round as u8 & 0x3f, 0].into_iter().chain(noise).collect();
        rig.phone.rtp.send_to(&packet, media).await.unwrap();
        if round % 20 == 19 {
            rig.phone.request("OPTIONS", "").await;
            rig.phone.expect("200").await;
        }
    }
    rig.phone.request("BYE", "").await;
    assert_eq!(ending(&mut call).await, EndReason::HungUp);
}

#[tokio::test]
async fn tcp_takes_messages_in_any_pieces_but_not_of_any_size() {
    let mut rig = Rig::new().await;
    let address = rig.gateway.local_addr();
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(b"\r\n\r\n").await.unwrap();
    read_until(&mut stream, "\r\n").await;
    let both = ["OPTIONS", "INVITE"]
        .map(|method| rig.phone.compose(method, "", &rig.phone.sdp("sendrecv")));
    for piece in both.concat().as_bytes().chunks(7) {
        stream.write_all(piece).await.unwrap();
        tokio::task::yield_now().await;
    }
    rig.add(rig.next_call().await.accept());
    assert!(read_until(&mut stream, "Contact").await.has("transport=TCP"));

    let endless = rig.phone.compose("INFO", "Content-Length: 18446744073709551615\r\n", "");
    for text in [endless, "x".repeat(20_000)] {
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.write_all(text.as_bytes()).await.unwrap();
        assert!(is_closed(stream).await);
    }
}

#[tokio::test]
async fn a_call_outlives_its_tcp_connection() {
    let rig = Rig::new().await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let uri = format!("sip:phone@{};transport=tcp", listener.local_addr().unwrap());
    let mut call = rig.add(rig.gateway.dial(&uri).unwrap());
    let (mut stream, _) = within("a connection", listener.accept()).await.unwrap();
    let invite = read_until(&mut stream, "INVITE sip").await;
    let ours = format!("SIP/2.0/TCP {};", rig.gateway.local_addr());
    assert!(invite.header("Via").starts_with(&ours), "{invite:?}");
    let answer =
        invite.response("200 OK", &format!("Contact: <{uri}>\r\n"), &rig.phone.sdp("sendrecv"));
    stream.write_all(answer.as_bytes()).await.unwrap();
    read_until(&mut stream, "ACK sip").await;
    assert_eq!(next_event(&mut call).await, Notice::Answered);
    stream.shutdown().await.unwrap();
    assert!(is_closed(stream).await);

    call.send(Command::HangUp).await.unwrap();
    let (mut stream, _) = within("another connection", listener.accept()).await.unwrap();
    read_until(&mut stream, "BYE sip").await;

    drop(listener);
    assert!(
        failure(&mut rig.add(rig.gateway.dial(&uri).unwrap())).await.contains("cannot connect")
    );
}
