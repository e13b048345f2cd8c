//! SIP as carriers write it: numbers with parameters, odd names, session timers and SRV records.

use std::net::SocketAddr;

use hickory_resolver::proto::op::Message as Dns;
use hickory_resolver::proto::rr::rdata::{A, SRV};
use hickory_resolver::proto::rr::{RData, Record, RecordType};
use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;
use tympan_endpoint_sip::{Account, Command, Notice, Registration};

use crate::phone::{Phone, socket};
use crate::rig::{Rig, failure, next_event, settings, within};

#[tokio::test]
async fn numbers_keep_their_parameters_on_the_wire_and_lose_them_in_the_call() {
    let mut rig = Rig::new().await;
    let (caller, called) =
        ("+15550100199;verstat=TN-Validation-Passed", "+15550100100;npdi;rn=+15550100000");
    let invite = (rig.phone.compose("INVITE", "", &rig.phone.sdp("sendrecv")))
        .replace("sip:+15550100@", &format!("sip:{caller}@"))
        .replace("sip:phone@", &format!("sip:{caller}@"))
        .replace("sip:stage@", &format!("sip:{called}@"))
        .replace(">;tag=phone", ";user=phone>;tag=phone");
    rig.phone.send(invite).await;
    let incoming = rig.next_call().await;
    assert_eq!((incoming.from(), incoming.to()), ("+15550100199", "+15550100100"));
    let call = rig.add(incoming.accept());
    let answer = rig.phone.acknowledge("200", "").await;
    assert!(
        answer.header("From").contains(caller) && answer.header("To").contains(called),
        "{answer:?}"
    );
    call.send(Command::HangUp).await.unwrap();
    rig.phone.expect(&format!("BYE sip:{caller}@127.0.0.1")).await;
}

#[tokio::test]
async fn a_call_is_taken_whatever_its_display_name() {
    let rig = Rig::new().await;
    for (written, name) in [
        (&b"\"Jos\xe9\""[..], "Jos\u{fffd}"),
        (b"\"Ada <sales>\"", "Ada sales"),
        (b"\"Ada \\\"A\\\" L\"", "Ada A L"),
        (b"\"Ada", "Ada"),
        ("Zoë, Ltd.".as_bytes(), "Zoë, Ltd."),
    ] {
        let mut phone = rig.other_phone().await;
        let invite = phone.compose("INVITE", "", &phone.sdp("sendrecv"));
        let (before, after) = invite.split_once("\"Ada L\"").unwrap();
        phone.send([before.as_bytes(), written, after.as_bytes()].concat()).await;
        let incoming = rig.next_call().await;
        assert_eq!((incoming.from(), incoming.name()), ("+15550100", Some(name)));
        rig.add(incoming.accept());
        phone.acknowledge("200", "").await;
    }
}

#[tokio::test]
async fn a_request_that_cannot_be_parsed_is_answered() {
    let mut rig = Rig::new().await;
    for (right, wrong) in
        [("sip:stage@127.0.0.1:", "sip:stage@127.0.0.1:9"), (">;tag=phone", ";tag=phone")]
    {
        let invite = rig.phone.compose("INVITE", "", "");
        rig.phone.send(invite.replacen(right, wrong, 1)).await;
        assert!(rig.phone.expect("400").await.header("CSeq").ends_with("INVITE"));
    }
}

#[tokio::test]
async fn a_session_is_refreshed_by_whoever_was_named_and_ends_if_it_is_not() {
    let mut rig = Rig::new().await;
    let sdp = rig.phone.sdp("sendrecv");
    let invite =
        rig.phone.compose("INVITE", "Require: timer\r\nSession-Expires: 2;refresher=uas\r\n", &sdp);
    rig.phone.send(invite).await;
    let mut call = rig.add(rig.next_call().await.accept());
    let answer = rig.phone.acknowledge("200", "").await;
    assert_eq!(
        [answer.header("Session-Expires"), answer.header("Require")],
        ["2;refresher=uas", "timer"]
    );
    let refresh = rig.phone.agree_to("INVITE", &sdp).await;
    assert_eq!(refresh.header("Session-Expires"), "2;refresher=uac");
    assert_eq!(refresh.0.split_once("v=0").unwrap().1, answer.0.split_once("v=0").unwrap().1);
    rig.phone.expect("ACK").await;

    let update = rig.phone.compose("UPDATE", "k: 100rel, timer\r\nx: 3\r\n", "");
    rig.phone.send(update).await;
    assert_eq!(rig.phone.expect("200").await.header("Session-Expires"), "3;refresher=uac");
    rig.phone.agree_to("BYE", "").await;
    assert!(failure(&mut call).await.contains("did not refresh"));
}

#[tokio::test]
async fn a_call_that_we_place_is_refreshed_if_the_trunk_asks() {
    let mut rig = Rig::new().await;
    let (_call, sdp) = (rig.dial(), rig.phone.sdp("sendrecv"));
    let invite = rig.phone.expect("INVITE").await;
    assert!(invite.has("Supported: timer"));
    let headers = format!("Contact: <{}>\r\nSession-Expires: 2;refresher=uac\r\n", rig.phone.uri());
    rig.phone.send(invite.response("200 OK", &headers, &sdp)).await;
    rig.phone.expect("ACK").await;
    let refresh = rig.phone.expect("INVITE").await;
    rig.phone.send(refresh.response("422 Too Small", "Min-SE: 4\r\n", "")).await;
    rig.phone.expect("ACK").await;
    let again = rig.phone.expect("INVITE").await;
    assert_eq!([again.header("Session-Expires"), again.header("Min-SE")], ["4;refresher=uac", "4"]);
    rig.phone.send(again.response("500 Later", "", "")).await;
    rig.phone.expect("ACK").await;
    rig.phone.expect("INVITE").await;
}

#[tokio::test]
async fn srtp_is_never_given_up() {
    const KEY: &str = "a=crypto:7 AES_CM_128_HMAC_SHA1_80 inline:WVNfX19zZW1jdGwgKCkgewkyMjA7fQp9CnVubGVz|2^20\r\n";
    let mut rig = Rig::with(settings().offer_srtp(true)).await;
    let (plain, keyed) = (rig.phone.sdp("sendrecv"), rig.phone.sdp_with("0", KEY));
    rig.phone.invite(&plain.replace("AVP", "SAVP"), "488").await;
    rig.connect_with(&keyed, |call| call).await;
    let again = rig.phone.invite(&keyed.replace("AVP", "SAVP"), "200").await;
    assert!(
        again.has("RTP/SAVP 0\r\na=crypto:7 AES_CM_128_HMAC_SHA1_80 inline:")
            && !again.has("WVNfX19z")
    );
    rig.phone.invite(&plain, "488").await;

    let mut phone = rig.other_phone().await;
    let mut call = rig.add(rig.gateway.dial(&phone.uri()).unwrap());
    assert!(phone.agree_to("INVITE", &plain).await.has("RTP/SAVP"));
    assert!(failure(&mut call).await.contains("no SRTP"));
}

/// A DNS server by which SIP over UDP is at these ports of loopback, the last one first.
async fn name_server(ports: [u16; 2]) -> SocketAddr {
    let (socket, mut bytes) = (socket().await, [0; 512]);
    let address = socket.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((size, asker)) = socket.recv_from(&mut bytes).await {
            let mut reply = Dns::from_vec(&bytes[..size]).unwrap().into_response();
            let (name, kind) = (reply.queries[0].name().clone(), reply.queries[0].query_type());
            let server = |(priority, port)| {
                RData::SRV(SRV::new(priority, 1, port, "sip.trunk.test.".parse().unwrap()))
            };
            let records = match (&*name.to_ascii().to_lowercase(), kind) {
                ("_sip._udp.trunk.test.", RecordType::SRV) => {
                    [20, 10].into_iter().zip(ports).map(server).collect()
                }
                ("sip.trunk.test.", RecordType::A) => vec![RData::A(A::new(127, 0, 0, 1))],
                _ => Vec::new(),
            };
            reply.add_answers(
                records.into_iter().map(|it| Record::from_rdata(name.clone(), 60, it)),
            );
            socket.send_to(&reply.to_vec().unwrap(), asker).await.unwrap();
        }
    });
    address
}

#[tokio::test]
async fn a_domains_servers_are_tried_in_the_order_of_their_srv_records() {
    for registers in [false, true] {
        let nowhere = ([127, 0, 0, 1], 9).into();
        let (mut first, mut second) = (Phone::new(nowhere).await, Phone::new(nowhere).await);
        let dns = name_server([&second, &first].map(|server| server.address().port())).await;
        let account = Account::new("alice@trunk.test", "").unwrap().register(registers);
        let rig = Rig::with(settings().name_server(dns).account(account)).await;
        (first.gateway, second.gateway) = (rig.gateway.local_addr(), rig.gateway.local_addr());

        let call = (!registers).then(|| rig.add(rig.gateway.dial("100").unwrap()));
        let start =
            if registers { "REGISTER sip:trunk.test" } else { "INVITE sip:100@trunk.test " };
        let request = first.expect(start).await;
        first.respond(&request, "503 Unavailable", "").await;
        second
            .agree_to(start, &if registers { String::new() } else { second.sdp("sendrecv") })
            .await;
        match call {
            Some(mut call) => assert_eq!(next_event(&mut call).await, Notice::Answered),
            None => {
                let registered = async {
                    while rig.gateway.registration() != Registration::Registered {
                        tokio::task::yield_now().await;
                    }
                };
                within("the registration", registered).await;
            }
        }
    }
}

#[tokio::test]
async fn an_account_with_tls_keeps_it_through_a_proxy() {
    let account = || Account::new("alice@trunk.test;transport=tls", "").unwrap();
    assert!(account().proxy("127.0.0.1;transport=udp").unwrap_err().to_string().contains("TLS"));
    let proxy = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let account = account().proxy(&proxy.local_addr().unwrap().to_string()).unwrap();
    let _rig = Rig::with(settings().account(account)).await;
    let (mut stream, _) = within("a connection", proxy.accept()).await.unwrap();
    assert_eq!(stream.read_u8().await.unwrap(), 22, "that is no TLS handshake");
}
