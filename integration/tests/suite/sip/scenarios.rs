//! SIPp as a provider, a phone that is called, and a caller.

use reqwest::Method;
use serde_json::Value;
use tympan_integration::real_time;

use super::sipp::{Sipp, authenticate, call, end, expect, expect_with, request, respond, response};
use super::{Exchange, free_address};

const PASSWORD: &str = "open-s3same";

async fn with_account(provider: &str, password: &str) -> Exchange {
    let mut command = Exchange::command();
    command.args(["--sip-account", &format!("alice@{provider}")]);
    Exchange::start(command.env("TYMPAN_SIP_PASSWORD", password).env("RUST_LOG", "trace")).await
}

#[tokio::test]
async fn a_provider_is_registered_with_and_dialled_through_and_no_credentials_show() {
    let provider = free_address();
    let grant = |seconds: u32| respond("200 OK", &format!("Expires: {seconds}\n"), "");
    let [first, refresh] =
        ["first", "refresh"].map(|label| authenticate("REGISTER", PASSWORD, label));
    let registrar = Sipp::start(provider, &[first, grant(2), refresh, grant(300), end()], &[]);
    let exchange = with_account(&provider.to_string(), PASSWORD).await;
    let mut messages = registrar.passes().await;
    exchange.registration_becomes("registered").await;

    // SIPp checks only the Authorization header, so here it challenges as a registrar does.
    let invite =
        authenticate("INVITE", PASSWORD, "call").replace("407", "401").replace("Proxy-", "WWW-");
    let answer = [
        respond("200 OK", "", "sendrecv"),
        expect("ACK"),
        expect("BYE"),
        respond("200 Bye", "", ""),
    ];
    let callee = Sipp::start(provider, &[invite, answer.concat(), end()], &[]);
    exchange.dial("bo", "+1 (555) 010-0199").await;
    assert_eq!(exchange.call_has("state", "answered").await["to"], "+15550100199");
    let replies = format!(
        "{}{}",
        exchange.status().await,
        exchange.server.api(Method::GET, "/rooms", Value::Null).await.1
    );
    exchange.hang_up("bo").await;
    messages += &callee.passes().await;
    assert!(messages.contains(&format!("INVITE sip:+15550100199@{provider} ")));

    let process = exchange.server.process;
    process.line_after("ended: hung up here").await;
    let shown = process.output() + &replies;
    assert!(shown.contains("Authorization: Digest"), "the stack's own log is not on");
    let digests: Vec<_> = messages.split("response=\"").skip(1).map(|rest| &rest[..32]).collect();
    assert!(digests.len() >= 3);
    for secret in digests.into_iter().chain([PASSWORD]) {
        assert!(!shown.contains(secret), "{secret} shows");
    }
}

#[tokio::test]
async fn a_wrong_password_is_told_from_a_provider_that_is_down() {
    let provider = free_address();
    let steps = [authenticate("REGISTER", PASSWORD, "in"), respond("200 OK", "", ""), end()];
    let registrar = Sipp::start(provider, &steps, &[]);
    let exchange = with_account(&provider.to_string(), "wrong").await;
    registrar.passes().await;
    exchange.registration_becomes("refused").await;

    let exchange = with_account(&format!("{provider};transport=tcp"), PASSWORD).await;
    exchange.registration_becomes("failed").await;
    assert!(exchange.status().await["error"].as_str().unwrap().contains("cannot connect"));
    let _registrar = Sipp::start(provider, &steps, &["-t", "t1", "-m", "2"]);
    exchange.registration_becomes("registered").await;
}

#[tokio::test]
async fn a_proxy_is_answered_and_busy_decline_and_cancel_are_told_apart() {
    let address = free_address();
    let mut command = Exchange::command();
    command.args(["--sip-no-register", "--sip-account", &format!("alice@{address}")]);
    let exchange = Exchange::start(command.env("TYMPAN_SIP_PASSWORD", PASSWORD)).await;
    let challenge = "Proxy-Authenticate: Digest realm=\"sipp\", nonce=\"a1b2c3\"\n";
    for (status, reason) in [("486 Busy Here", "busy"), ("603 Decline", "declined")] {
        let first = [expect("INVITE"), respond("407 Who", challenge, ""), expect("ACK")];
        let second =
            [expect_with("INVITE", "Proxy-Authorization: Digest"), respond(status, "", "")];
        let phone = Sipp::start(address, &[first.concat(), second.concat(), expect("ACK")], &[]);
        exchange.dial(reason, "100").await;
        phone.passes().await;
        exchange.call_has("reason", reason).await;
    }

    let ring = [expect("INVITE"), respond("180 Ringing", "", "")];
    let stop = [expect("CANCEL"), respond("200 OK", "", ""), respond("487 Cancelled", "", "")];
    let phone = Sipp::start(address, &[ring.concat(), stop.concat(), expect("ACK")], &[]);
    exchange.dial("cancelled", "100").await;
    exchange.call_has("state", "ringing").await;
    exchange.hang_up("cancelled").await;
    phone.passes().await;
    exchange.call_has("reason", "hung up here").await;
}

#[tokio::test]
async fn many_callers_on_one_port_hold_and_resume() {
    let _turn = real_time();
    let routes = "--sip-routes=+1 (555) 010-0199=r";
    let exchange = Exchange::open(&["--sip-allow=127.0.0.0/8", routes]).await;
    let change = |sequence, offer, answer| {
        let ack = request("ACK", sequence, &format!("{offer}-ack"), "");
        request("INVITE", sequence, offer, offer) + &response(sequence, "200", answer) + &ack
    };
    let steps = [
        call() + &response(1, "200", "PCMA/8000") + &request("ACK", 1, "ack", ""),
        change(2, "sendonly", "a=recvonly"),
        change(3, "sendrecv", "a=sendrecv"),
        request("BYE", 4, "bye", "") + &response(4, "200", "BYE"),
    ];
    for transport in ["u1", "t1"] {
        let calls = ["-t", transport, "-m", "20", "-r", "100", "-s", "15550100199", &exchange.sip];
        Sipp::start(free_address(), &steps, &calls).passes().await;
    }
    exchange.call_has("reason", "hung up").await;
    let calls = exchange.status().await["calls"].as_array().unwrap().clone();
    assert_eq!(calls.iter().filter(|call| call["room"] == "r").count(), 40);
}

#[tokio::test]
async fn callers_who_are_not_allowed_or_have_no_room_are_refused() {
    for (arguments, status) in [
        (&[][..], "403"),
        (&["--sip-allow=127.0.0.2"], "403"),
        (&["--sip-allow=127.0.0.1", "--sip-routes=100=r"], "404"),
        (&["--sip-allow=127.0.0.1", "--no-auto-rooms"], "404"),
        (&["--sip-allow=127.0.0.1", "--sip-routes=*=r", "--sip-max-calls=0"], "486"),
    ] {
        let exchange = Exchange::open(arguments).await;
        let steps = [call(), response(1, status, "INVITE"), request("ACK", 1, "call", "")];
        Sipp::start(free_address(), &steps, &["-s", "r", &exchange.sip]).passes().await;
        let (_, rooms) = exchange.server.api(Method::GET, "/rooms", Value::Null).await;
        assert_eq!(rooms, Value::Array(Vec::new()));
    }
}

#[tokio::test]
async fn a_carriers_call_is_taken_with_its_numbers_and_refreshed() {
    let exchange = Exchange::open(&["--sip-allow=127.0.0.1", "--sip-routes=+15550100100=r"]).await;
    let invite = call()
        .replace(
            "From: <sip:sipp@[local_ip]>",
            "From: <sip:+15550100199;verstat=TN-Validation-Passed@[local_ip];user=phone>",
        )
        .replace("RTP/AVP 8", "RTP/AVP 9")
        .replace("Max-Forwards", "Require: timer\nSession-Expires: 2;refresher=uas\nMax-Forwards");
    let steps = [
        invite + &response(1, "200", "refresher=uas.*G722/8000") + &request("ACK", 1, "ack", ""),
        expect_with("INVITE", "Session-Expires: 2;refresher=uac")
            + &respond("200 Bye", "", "")
            + &expect("ACK"),
    ];
    let number = ["-s", "+15550100100;npdi;rn=+15550100000", &exchange.sip];
    Sipp::start(free_address(), &steps, &number).passes().await;
    let call = exchange.call_has("state", "answered").await;
    assert_eq!([&call["from"], &call["to"], &call["room"]], ["+15550100199", "+15550100100", "r"]);
}
