//! The server's SIP settings, and what its API refuses.

use reqwest::Method;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::net::UdpSocket;
use tympan_integration::{Server, programs, run, within};

use super::Exchange;

async fn refusal(server: &Server, path: &str, body: Value) -> (u16, String) {
    let (status, reply) = server.api(Method::POST, path, body).await;
    (status.as_u16(), reply["error"].as_str().unwrap_or_default().into())
}

#[tokio::test]
async fn there_is_no_sip_unless_it_is_configured() {
    let server = Server::open().await;
    let phone = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let call =
        json!({ "type": "sip", "id": "a", "to": format!("bo@{}", phone.local_addr().unwrap()) });
    let (status, error) = refusal(&server, "/rooms/r/endpoints", call).await;
    assert!(status == 403 && error.contains("--sip-listen"), "{status} {error}");
    assert!(!server.process.output().contains("SIP on"));
}

#[tokio::test]
async fn a_bad_setting_stops_the_server_with_its_name() {
    let folder = TempDir::new().unwrap();
    let taken = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = taken.local_addr().unwrap();
    let (free, taken) = ("--sip-listen=127.0.0.1:0", format!("--sip-listen={address}"));
    let [plain, with_password] =
        ["al", "al:sesame"].map(|user| format!("--sip-account={user}@{address}"));
    for (arguments, cause) in [
        (&["--sip-allow=127.0.0.1"][..], "need --sip-listen"),
        (&[&*taken], "cannot listen for SIP"),
        (&[free, "--sip-allow=home"], "--sip-allow: \"home\""),
        (&[free, "--sip-routes=100"], "NUMBER=ROOM"),
        (&[free, "--sip-media-ports=9-3"], "media ports"),
        (&[free, &plain], "TYMPAN_SIP_PASSWORD"),
        (&[free, &with_password, "--sip-no-register"], "must not hold a password"),
    ] {
        let mut command = programs::tympan();
        command.args(["serve", "--listen=127.0.0.1:0", "--rtc-port=0"]).args(arguments);
        command.env("TYMPAN_SECRET", Server::SECRET).env_remove("TYMPAN_SIP_PASSWORD");
        let complaint = run(command.current_dir(&folder)).await.complaint();
        assert!(complaint.contains(cause) && !complaint.contains("sesame"), "{complaint}");
    }
}

#[tokio::test]
async fn the_api_refuses_what_cannot_be_dialled_or_pressed() {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("tympan.toml");
    std::fs::write(&file, "[sip]\nmedia-ports = '20000-20999'\nmax-calls = 2\n").unwrap();
    let exchange = Exchange::open(&["--config", file.to_str().unwrap()]).await;
    let phone = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let uri = format!("bo@{}", phone.local_addr().unwrap());
    let refuses = async |path: &str, body, status, cause| {
        let (got, error) =
            refusal(&exchange.server, &format!("/rooms/r/endpoints{path}"), body).await;
        assert!(
            got == status && error.contains(cause) && !error.contains("sesame"),
            "{got} {error}"
        );
    };
    let call = |id: &str, to: &str| json!({ "type": "sip", "id": id, "to": to });

    exchange.dial("a", &uri).await;
    let mut invite = Vec::with_capacity(4_096);
    within("an INVITE", phone.recv_buf(&mut invite)).await.unwrap();
    assert!(String::from_utf8(invite).unwrap().contains("m=audio 20"));
    refuses("", call("b", "555-CALL"), 400, "to: not a phone number").await;
    refuses("", call("b", "5550100"), 400, "account").await;
    refuses("", call("b", &uri.replace("bo", "bo:sesame")), 400, "password").await;
    refuses("", call("a", &uri), 409, "\"a\"").await;
    refuses("/a/sip", json!({ "digits": "1x" }), 400, "digits: 'x'").await;
    refuses("/transcoder/sip", json!({ "hold": true }), 404, "no call").await;
    assert_eq!(exchange.status().await["calls"].as_array().unwrap().len(), 1);

    exchange.dial("b", &uri).await;
    refuses("", call("c", &uri), 503, "all lines").await;
}

#[tokio::test]
async fn a_phone_is_a_peer_that_takes_a_place_and_can_be_muted() {
    let exchange = Exchange::open(&[]).await;
    let (server, phone) = (&exchange.server, UdpSocket::bind("127.0.0.1:0").await.unwrap());
    let uri = format!("bo@{}", phone.local_addr().unwrap());
    server.api(Method::POST, "/rooms", json!({ "id": "r", "max_peers": 1 })).await;
    exchange.dial("a", &uri).await;
    let second = json!({ "type": "sip", "id": "b", "to": uri });
    let (status, error) = refusal(server, "/rooms/r/endpoints", second).await;
    assert!(status == 503 && error.contains("limit of 1"), "{status} {error}");

    server.api(Method::PATCH, "/rooms/r/peers/a", json!({ "audio_muted": true })).await;
    let (_, peer) = server.api(Method::GET, "/rooms/r/peers/a", Value::Null).await;
    assert_eq!((&peer["purpose"], &peer["audio_muted"]), (&json!("phone"), &json!(true)));
}
