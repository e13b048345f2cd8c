//! A phone and a browser in one room.

use nix::sys::signal::Signal;
use serde_json::json;
use tympan_integration::{Browser, Caller, Person, Route};

use super::Exchange;
use super::baresip::Baresip;

const ADA: Person = Person::new("ada", [255, 0, 0], 440.0);
const PHONE_HERTZ: f64 = 1_000.0;

/// The fields end in this order.
struct Meeting {
    ada: Caller,
    exchange: Exchange,
    _chromium: Browser,
}

impl Meeting {
    async fn open(arguments: &[&str]) -> Self {
        let _chromium = Browser::launch().await;
        let exchange = Exchange::open(arguments).await;
        let ada = Caller::open(&_chromium, ADA).await;
        ada.join(&exchange.server.url("/rooms/r/ws"), Route::Any).await;
        Self { ada, exchange, _chromium }
    }

    async fn each_hears_only_the_other(&self, phone: &Baresip, id: &str) {
        self.browser_hears_only(id).await;
        phone.hears_only(ADA.hertz, PHONE_HERTZ).await;
    }

    /// After a hold this is all that can be checked: baresip no longer writes down what it hears.
    async fn browser_hears_only(&self, id: &str) {
        let person =
            Person { width: None, ..Person::new(id.to_owned().leak(), [0; 3], PHONE_HERTZ) };
        self.ada.sees_and_hears(&person).await;
        assert_eq!(self.ada.sight(&ADA).await.tracks, 0);
    }
}

#[tokio::test]
async fn the_room_calls_a_phone() {
    let mut meeting = Meeting::open(&[]).await;
    let exchange = &meeting.exchange;

    let mut phone = Baresip::start("opus/48000/2", PHONE_HERTZ).await;
    exchange.dial("opus", &phone.uri("udp")).await;
    meeting.each_hears_only_the_other(&phone, "opus").await;
    exchange.tell("opus", json!({ "digits": "4#" })).await;
    phone.process.line_after("received event: '4' (end=1)").await;
    phone.process.line_after("received event: '#' (end=1)").await;
    phone.reports("CALL_RTCP").await;
    for (hold, state) in [(true, "held"), (false, "answered")] {
        exchange.tell("opus", json!({ "hold": hold })).await;
        exchange.call_has("state", state).await;
    }
    meeting.browser_hears_only("opus").await;
    exchange.hang_up("opus").await;
    phone.reports("CALL_CLOSED").await;

    let mut phone = Baresip::start("PCMA", PHONE_HERTZ).await;
    exchange.dial("pcma", &phone.uri("tcp")).await;
    meeting.each_hears_only_the_other(&phone, "pcma").await;
    phone.command("hangup", "").await;
    exchange.call_has("reason", "hung up").await;

    let mut phone = Baresip::start("PCMU", PHONE_HERTZ).await;
    exchange.dial("last", &phone.uri("udp")).await;
    exchange.call_has("state", "answered").await;
    exchange.server.process.signal(Signal::SIGINT);
    phone.reports("CALL_CLOSED").await;
    assert!(meeting.exchange.server.process.ended().await.success());
}

#[tokio::test]
async fn a_phone_calls_the_room() {
    let meeting = Meeting::open(&["--sip-allow=127.0.0.1", "--sip-alone-timeout=0"]).await;
    let exchange = &meeting.exchange;

    let mut phone = Baresip::start("PCMU", PHONE_HERTZ).await;
    phone.command("dial", &format!("sip:r@{}", exchange.sip)).await;
    let call = exchange.call_has("state", "answered").await;
    assert_eq!([&call["direction"], &call["from"], &call["room"]], ["in", "bo", "r"]);
    let id = call["id"].as_str().unwrap();
    meeting.each_hears_only_the_other(&phone, id).await;
    phone.command("sndcode", "11*").await;
    exchange.call_has("digits", "11*").await;
    for (command, state) in [("hold", "held"), ("resume", "answered")] {
        phone.command(command, "").await;
        exchange.call_has("state", state).await;
    }
    meeting.browser_hears_only(id).await;
    phone.command("hangup", "").await;
    assert_eq!(exchange.call_has("reason", "hung up").await["digits"], "11*");

    let mut phone = Baresip::start("opus/48000/2", PHONE_HERTZ).await;
    phone.command("dial", &format!("sip:r@{};transport=tcp", exchange.sip)).await;
    let call = exchange.call_has("state", "answered").await;
    meeting.each_hears_only_the_other(&phone, call["id"].as_str().unwrap()).await;
    meeting.ada.run("caller.call.leave()").await;
    phone.reports("CALL_CLOSED").await;
    exchange.call_has("reason", "left alone").await;
}
