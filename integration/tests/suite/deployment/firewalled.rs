//! Browsers behind a firewall that lets only TCP 443 out.

use serde_json::json;
use tympan_integration::programs::{program, tympan};
use tympan_integration::{Browser, Process, Server, is_in_own_network, run, wait_for};

use super::{HAS_CERTIFICATE, PUBLIC_MACHINE, Pebble};
use crate::production::assert_says;

const GUEST: &str = "/run/guest";
const BEHIND_A_FIREWALL: &str = "
    touch /run/guest
    unshare --net=/run/guest true
    ip link set far netns /run/guest
    nsenter --net=/run/guest sh -ec '
        ip link set lo up
        ip address add 198.51.100.3/24 dev far
        ip link set far up
        ip route add default via 198.51.100.2'
    ip rule add priority 1 to 198.51.100.3 ipproto tcp sport 443 lookup main
    ip rule add priority 2 to 198.51.100.3 blackhole";

#[tokio::test]
async fn one_command_gives_a_call_to_guests_who_can_reach_only_port_443() {
    if is_in_own_network(&[PUBLIC_MACHINE, BEHIND_A_FIREWALL].concat()).await {
        call_through_the_relay("chromium", &[]).await;
    }
}

#[tokio::test]
async fn firefox_calls_through_the_relay_of_a_server_behind_nat() {
    let has_a_gateway = "\nip route add 203.0.113.0/24 dev near";
    if is_in_own_network(&[PUBLIC_MACHINE, BEHIND_A_FIREWALL, has_a_gateway].concat()).await {
        call_through_the_relay("firefox", &["--public-ip", "203.0.113.9"]).await;
    }
}

async fn call_through_the_relay(engine: &str, flags: &[&str]) {
    let pebble = Pebble::start(86_400).await;
    let browser = Browser::confined(engine, GUEST, &pebble.root()).await;
    let server = Process::spawn(&mut pebble.tympan("serve", "data", flags));
    server.line_after(HAS_CERTIFICATE).await;
    let mut knock = program("nsenter");
    knock
        .arg(format!("--net={GUEST}"))
        .args("curl --noproxy * --max-time 0.5 media.test:80".split(' '));
    assert_says(run(&mut knock).await.stderr, "timed out");

    let token = Server::token("r", None).await;
    let mut guests = Vec::new();
    for name in ["Ann", "Bo"] {
        let page = browser.open(&format!("https://media.test/rooms/r?token={token}")).await;
        page.fill("#name", name).await;
        page.click("#join").await;
        guests.push(page);
    }
    let plays = "[...document.querySelectorAll('.tile:not(.own) video')]
        .some(video => (video.mozPaintedFrames ?? video.getVideoPlaybackQuality().totalVideoFrames) > 30)";
    // Firefox paints only the tab in front.
    for page in &guests[usize::from(engine == "firefox")..] {
        page.until(plays, true).await;
    }
    let transports = async || {
        let peers = pebble.api("/rooms/r/peers").await;
        let callers = peers.as_array().unwrap().iter().filter(|it| it["purpose"] == "call");
        json!(Vec::from_iter(callers.map(|it| &it["connection"]["transport"])))
    };
    wait_for("the relay", transports, |it| *it == json!(["turn", "turn"])).await;

    let mut rooms = tympan();
    rooms.args(["rooms", "peers", "r"]).env("TYMPAN_DOMAIN", "media.test");
    rooms.env("TYMPAN_SECRET", Server::SECRET).env("SSL_CERT_FILE", pebble.root());
    assert_says(run(&mut rooms).await.succeeded(), "turn");
}
