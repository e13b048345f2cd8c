//! TLS and SRTP, with baresip.

use std::fs;

use serde_json::json;
use tympan_integration::{make_certificate, real_time};

use super::Exchange;
use super::baresip::Baresip;

#[tokio::test]
async fn phones_hear_each_other_over_tls_and_srtp_in_g722() {
    let (_turn, folder) = (real_time(), tempfile::tempdir().unwrap());
    let [certificate, key] = make_certificate(folder.path()).await;
    let both = folder.path().join("both.pem");
    fs::write(&both, [&certificate, &key].map(|file| fs::read(file).unwrap()).concat()).unwrap();
    let mut command = Exchange::command();
    command.args(["--sip-allow=127.0.0.1", "--sip-tls-listen=127.0.0.1:0"]);
    command
        .args(["--tls-cert", &certificate, "--tls-key", &key])
        .env("SSL_CERT_FILE", &certificate);
    let exchange = Exchange::start(command.env("RUST_LOG", "rsipstack=trace")).await;
    let address = exchange.server.process.line_after("SIP on TLS ").await;

    let settings = format!("sip_certificate {}\nsip_cafile {certificate}", both.display());
    let mut called = Baresip::start_with("G722/16000;mediaenc=srtp-mand", 1_000.0, &settings).await;
    let mut caller = Baresip::start_with("PCMA;mediaenc=srtp-mand", 440.0, &settings).await;
    caller.command("dial", &format!("sip:r@{address};transport=tls")).await;
    caller.reports("CALL_ESTABLISHED").await;
    exchange.dial("called", &called.uri("tls")).await;
    tokio::join!(called.hears_only(440.0, 1_000.0), caller.hears_only(1_000.0, 440.0));
    for phone in [&mut called, &mut caller] {
        phone.process.line_after("SRTP is Enabled").await;
        phone.reports("CALL_RTCP").await;
    }
    exchange.tell("called", json!({ "hold": true })).await;
    exchange.call_has("state", "held").await;
    exchange.hang_up("called").await;
    called.reports("CALL_CLOSED").await;

    let log = exchange.server.process.output();
    let mut keys = log.split(" inline:").skip(1);
    assert!(log.contains("a=crypto") && keys.all(|key| !key.starts_with(char::is_alphanumeric)));

    let distrustful = Exchange::open(&[]).await;
    distrustful.dial("called", &called.uri("tls")).await;
    let call = distrustful.call_has("reason", "failed").await;
    assert!(call["error"].as_str().unwrap().contains("certificate"), "{call}");
}
