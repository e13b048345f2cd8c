use std::net::SocketAddr;
use std::time::SystemTime;

use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::net::UdpSocket;
use tympan_integration::programs::{program, tympan};
use tympan_integration::{Browser, Caller, Page, Person, Process, Route, Server, wait_until};

use super::selected_pair;

const TURN_SECRET: &str = "shared-with-coturn";

/// A TURN server that listens on loopback, and relays nowhere else.
struct Coturn {
    address: SocketAddr,
    _process: Process,
    _folder: TempDir,
}

impl Coturn {
    async fn start() -> Self {
        // It cannot choose a free port itself.
        let address = UdpSocket::bind("127.0.0.1:0").await.unwrap().local_addr().unwrap();
        let options = format!(
            "-n --listening-ip=127.0.0.1 --relay-ip=127.0.0.1 --listening-port={} --no-tcp \
            --no-tls --no-dtls --no-cli --no-rfc5780 --relay-threads=1 --realm=test \
            --use-auth-secret --static-auth-secret={TURN_SECRET} --allow-loopback-peers \
            --denied-peer-ip=0.0.0.0-255.255.255.255 --allowed-peer-ip=127.0.0.1 \
            --log-file=stdout --pidfile=pid --db=users",
            address.port()
        );
        let folder = tempfile::tempdir().unwrap();
        let process =
            Process::spawn(program("turnserver").args(options.split(' ')).current_dir(&folder));
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let binding_request = [&b"\0\x01\0\0\x21\x12\xa4\x42"[..], &[7; 12]].concat();
        wait_until("coturn", async || {
            socket.send_to(&binding_request, address).await.unwrap();
            socket.try_recv(&mut [0; 1_000]).is_ok()
        })
        .await;
        Self { address, _process: process, _folder: folder }
    }
}

const MUST_RELAY: &str = "void (globalThis.RTCPeerConnection = class extends RTCPeerConnection {
    constructor(settings) { super({ ...settings, iceTransportPolicy: 'relay' }); }
})";

async fn page_that_must_relay(browser: &Browser) -> Page {
    let page = browser.blank().await;
    page.run(MUST_RELAY).await;
    page
}

/// The server's first reply to a `join` with these credentials.
async fn join(page: &Page, server: &Server, credentials: Option<&str>) -> Value {
    let url = server.url("/rooms/r/ws").replace("http:", "ws:");
    let join = json!({ "type": "join", "version": 1, "peer": "ann", "credentials": credentials });
    let script = format!(
        "new Promise((resolve) => {{
            const socket = new WebSocket({url:?});
            socket.onopen = () => socket.send(JSON.stringify({join}));
            socket.onmessage = ({{ data }}) => resolve(JSON.parse(data));
        }})"
    );
    page.eval(&script).await
}

#[tokio::test(flavor = "multi_thread")]
async fn those_who_are_let_in_get_credentials_that_take_chromium_through_coturn() {
    let (browser, coturn) = (Browser::launch().await, Coturn::start().await);
    let [stun, turn] = ["stun", "turn"].map(|scheme| format!("{scheme}:{}", coturn.address));
    let mut command = tympan();
    command.args(["serve", "--turn-lifetime", "600", "--ice-servers", &format!("{stun},{turn}")]);
    command.env("TYMPAN_SECRET", Server::SECRET).env("TYMPAN_TURN_SECRET", TURN_SECRET);
    let server = Server::start(&mut command).await;

    let (publisher, viewer) =
        (page_that_must_relay(&browser).await, page_that_must_relay(&browser).await);
    let [whip, whep] = ["whip", "whep"].map(|door| server.url(&format!("/rooms/r/{door}")));
    let options = json!({ "token": Server::token("r", None).await });
    publisher.run(&format!("probe.publish({whip:?}, {options})")).await;
    viewer.run(&format!("probe.playWhep({whep:?}, {options})")).await;
    viewer.sees_and_hears_test_card().await;
    for page in [&publisher, &viewer] {
        assert_eq!(selected_pair(page).await[0]["relayProtocol"], "udp");
    }

    for credentials in [None, Some("wrong")] {
        let reply = join(&viewer, &server, credentials).await;
        assert_eq!([&reply["type"], &reply["code"]], ["left", "refused"], "{reply}");
        assert!(reply["message"].as_str().unwrap().contains("token"), "{reply}");
    }
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let before = now();
    let servers =
        &join(&viewer, &server, Some(&Server::token("r", Some("ann")).await)).await["iceServers"];
    assert_eq!((&servers[0], &servers[1]["urls"]), (&json!({ "urls": stun }), &json!(turn)));
    let expiry = servers[1]["username"].as_str().unwrap().strip_suffix(":ann").unwrap();
    assert!((before + 600..=now() + 600).contains(&expiry.parse().unwrap()), "{servers}");

    let caller = Caller::open(&browser, Person::new("bo", [0; 3], 0.0).watching()).await;
    caller.run(MUST_RELAY).await;
    caller
        .run(&format!(
            "void (caller.tamper = it => ({{ ...it, credentials: {:?} }}))",
            Server::token("r", Some("bo")).await
        ))
        .await;
    caller.join(&server.url("/rooms/r/ws"), Route::Any).await;
    caller.finds("caller.inbound('video').then(([it]) => it?.framesDecoded > 10)").await;
    let own_candidates = "caller.call.connection.getStats().then((stats) =>
        [...stats.values()].filter((it) => it.type === 'local-candidate').map((it) => it.relayProtocol))";
    let relayed_by: Vec<String> = caller.eval(own_candidates).await;
    assert!(!relayed_by.is_empty() && relayed_by.iter().all(|it| it == "udp"), "{relayed_by:?}");
}
