//! Access tokens and their keys.

use std::time::SystemTime;

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tympan_integration::programs::{ffmpeg, tympan};
use tympan_integration::rtc::{Offer, Session};
use tympan_integration::{Browser, Process, Server, Signaller, http, run, wait_for, wait_until};

use super::{assert_says, get, offer, play_clip, post, sending};

const KEY: &str = "a-key-for-tokens-in-tests-only-1";
const NEXT_KEY: &str = "a-key-for-tokens-in-tests-only-2";

/// Made here as an application's back end would, and not by the server's library.
fn sign(key: &str, room: &str, seconds: i64, mut claims: Value) -> String {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs().cast_signed();
    (claims["room"], claims["exp"]) = (json!(room), json!(now + seconds));
    let text = [json!({ "alg": "HS256" }), claims]
        .map(|part| URL_SAFE_NO_PAD.encode(part.to_string()))
        .join(".");
    let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()), text.as_bytes());
    format!("{text}.{}", URL_SAFE_NO_PAD.encode(signature))
}

fn all() -> Value {
    json!({ "publish": true, "subscribe": true })
}

/// Tokens that must not open room `r`, with the status and reason of their refusal.
fn bad_tokens() -> [(Option<String>, u16, &'static str); 6] {
    let claims = sign(KEY, "r", 600, all()).split('.').nth(1).unwrap().to_owned();
    [
        (None, 401, "needs an access token"),
        (Some(sign(KEY, "r", -2, all())), 401, "has expired"),
        (Some(sign(NEXT_KEY, "r", 600, all())), 401, "not signed with a key"),
        (
            Some(format!("{}.{claims}.", URL_SAFE_NO_PAD.encode(r#"{"alg":"none"}"#))),
            401,
            "the token",
        ),
        (Some(Server::SECRET.into()), 401, "not a JWT"),
        (Some(sign(KEY, "other", 600, all())), 403, "for another room"),
    ]
}

async fn server() -> Server {
    Server::start(Server::command(&[]).env("TYMPAN_TOKEN_KEYS", KEY)).await
}

#[tokio::test]
async fn every_route_of_a_room_refuses_a_missing_expired_forged_or_misdirected_token() {
    let (server, good) = (server().await, sign(KEY, "r", 600, all()));
    let mut routes = Vec::new();
    for (door, sdp) in [("whip", sending()), ("whep", Offer::receiving_anything().sdp())] {
        let path = format!("/rooms/r/{door}");
        let session = Session::create(&server.url(&format!("{path}#{good}")), &sdp).await;
        routes.extend([Method::POST, Method::GET].map(|method| (method, path.clone())));
        routes.extend(
            [Method::GET, Method::PATCH, Method::DELETE]
                .map(|method| (method, session.url.path().into())),
        );
    }
    for (token, status, reason) in bad_tokens() {
        let hls = ["index.m3u8", "stream-a.m3u8", "any.m4s"]
            .map(|name| (Method::GET, format!("/rooms/r/hls/{name}")));
        let by_header = routes.iter().cloned().chain(hls).map(|(method, path)| {
            token.iter().fold(http().request(method, server.url(&path)), |request, it| {
                request.bearer_auth(it)
            })
        });
        let by_url = token
            .iter()
            .flat_map(|it| [format!("token/{it}/any.m4s"), format!("index.m3u8?token={it}")]);
        for request in by_header
            .chain(by_url.map(|name| http().get(server.url(&format!("/rooms/r/hls/{name}")))))
        {
            let reply = request.send().await.unwrap();
            assert_eq!(reply.status(), status, "{}", reply.url());
            assert_eq!(reply.headers()["access-control-allow-origin"], "*");
            assert_says(reply.text().await.unwrap(), reason);
        }
        let (_, reply) =
            Signaller::knock(&server.url("/rooms/r/ws"), json!({ "credentials": token })).await;
        assert_eq!([&reply["type"], &reply["code"]], ["left", "refused"]);
        assert_says(reply, reason);
    }
    assert_eq!(get(&server, "/rooms/r/peers").await.as_array().unwrap().len(), 2);
    for (method, path) in routes {
        assert!(server.status(Method::OPTIONS, &path, None).await.is_success(), "{path}");
        assert!(
            ![401, 403].contains(&server.status(method, &path, Some(&good)).await.as_u16()),
            "{path}"
        );
    }
    for path in ["/healthz", "/rooms/r", "/assets/room.js"] {
        assert_eq!(server.status(Method::GET, path, None).await, 200, "{path}");
    }
}

#[tokio::test]
async fn every_route_of_the_api_and_the_metrics_take_only_the_secret() {
    let server = server().await;
    let document = get(&server, "/openapi.json").await;
    let mut routes =
        vec![(Method::GET, "/metrics".to_owned()), (Method::GET, "/api/openapi.json".into())];
    for (path, item) in document["paths"].as_object().unwrap() {
        let methods = item.as_object().unwrap().keys().filter(|key| *key != "parameters");
        let path = format!("/api{}", path.replace("{room}", "r").replace(['{', '}'], ""));
        routes.extend(methods.map(|method| (method.to_uppercase().parse().unwrap(), path.clone())));
    }
    assert!(routes.len() > 20, "{routes:?}");
    let tokens =
        bad_tokens().map(|(token, ..)| token).into_iter().chain([Some(sign(KEY, "r", 600, all()))]);
    for token in tokens.filter(|token| token.as_deref() != Some(Server::SECRET)) {
        for (method, path) in &routes {
            assert_eq!(
                server.status(method.clone(), path, token.as_deref()).await,
                401,
                "{method} {path}"
            );
        }
    }
}

#[tokio::test]
async fn a_token_gives_the_id_and_the_rights_and_a_stranger_opens_no_room() {
    let server = server().await;
    let (ws, url) = (server.url("/rooms/r/ws"), |door, token: &str| {
        server.url(&format!("/rooms/r/{door}#{token}"))
    });
    Signaller::knock(&server.url("/rooms/stranger/ws"), json!({})).await;
    let viewer = sign(KEY, "r", 600, json!({ "sub": "ann", "subscribe": true }));
    let publisher = sign(KEY, "r", 600, json!({ "publish": true }));
    assert_says(offer(&url("whip", &viewer), sending()).await.1, "lacks the right to publish");
    assert_says(offer(&url("whep", &publisher), sending()).await.1, "lacks the right to subscribe");
    assert_eq!(server.status(Method::GET, "/rooms/r/hls/index.m3u8", Some(&publisher)).await, 403);

    let (mut ann, joined) =
        Signaller::knock(&ws, json!({ "peer": "bo", "credentials": viewer })).await;
    assert_eq!(joined["peer"], "ann");
    assert_eq!(
        ann.expect("rights").await,
        json!({
            "type": "rights", "publish": false, "subscribe": true, "message": true,
            "hidden": false, "muted": [],
        })
    );
    let (_nameless, joined) =
        Signaller::knock(&ws, json!({ "peer": "ann", "credentials": publisher })).await;
    assert_says(&joined["peer"], "peer-");
    for _ in 0..2 {
        Session::create(&url("whep", &viewer), &Offer::receiving_anything().sdp()).await;
    }
    let _again = Signaller::join(&ws, json!({ "credentials": viewer })).await;
    assert_eq!(ann.expect("left").await["code"], "replaced");
    assert_eq!(get(&server, "/rooms/r/peers").await.as_array().unwrap().len(), 4);
    assert_eq!(server.process.line_after("room opened").await.trim(), "room=\"r\"");
}

#[tokio::test]
async fn keys_are_rotated_without_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let (file, config) = (folder.path().join("keys"), folder.path().join("tympan.toml"));
    std::fs::write(&file, KEY).unwrap();
    std::fs::write(&config, "token-key-file = 'keys'\nmax-rooms = 5").unwrap();
    let server = Server::serve(&["--config", config.to_str().unwrap()]).await;
    let opens = async |server: &Server, token: &str| {
        server.status(Method::GET, "/rooms/r/whip", Some(token)).await == 204
    };
    let make = async || {
        let made =
            run(tympan().args(["token", "--room", "r", "--publish", "--config"]).arg(&config))
                .await;
        made.succeeded().trim().to_owned()
    };
    let old = make().await;
    assert!(opens(&server, &old).await && !opens(&server, &Server::token("r", None).await).await);

    std::fs::write(&file, format!("{NEXT_KEY}\r\n{KEY}\r\n")).unwrap();
    let new = make().await;
    server.process.signal(Signal::SIGHUP);
    wait_until("the new key", async || opens(&server, &new).await).await;
    std::fs::write(&file, "short").unwrap();
    server.process.signal(Signal::SIGHUP);
    server.process.line_after("key 1 has fewer than 32").await;
    assert!(opens(&server, &old).await);

    std::fs::write(&file, NEXT_KEY).unwrap();
    server.process.signal(Signal::SIGHUP);
    wait_until("the old key to go", async || !opens(&server, &old).await).await;
    assert!(opens(&server, &new).await && !server.process.output().contains("tests-only"));

    let lost = run(tympan().args(["token", "--room", "r"]).current_dir(&folder)).await;
    assert_says(lost.complaint(), "needs the server's TYMPAN_SECRET, --data or --config");
}

#[tokio::test]
async fn players_carry_a_token_to_every_segment_unless_the_room_is_public() {
    let (browser, server) = (Browser::launch().await, Server::serve(&[]).await);
    post(&server, "/rooms", json!({ "id": "public", "public_hls": true })).await;
    play_clip(&server, "public").await;
    play_clip(&server, "r").await;
    let token = Server::token_with(&["--room", "r", "--subscribe"]).await;
    let (in_query, in_path) =
        (format!("r/hls/index.m3u8?token={token}"), format!("r/hls/token/{token}/index.m3u8"));
    let url = |path: &str| server.url(&format!("/rooms/{path}"));

    browser.play_hls(&url(&in_query)).await.plays("the clip", |now| now.frames > 15).await;
    for (path, is_private) in
        [(&*in_query, true), (&in_path, true), ("public/hls/index.m3u8", false)]
    {
        run(ffmpeg().args(["-xerror", "-i", &url(path), "-frames:v", "10", "-f", "null", "-"]))
            .await
            .succeeded();
        let mut reply = http().get(url(path)).send().await.unwrap();
        // The multivariant playlist names a media playlist, and that a segment.
        for _ in 0..3 {
            let caching = reply.headers()["cache-control"].to_str().unwrap();
            assert_eq!(
                caching.contains("private") && !caching.contains("public"),
                is_private,
                "{caching}"
            );
            let (base, text) =
                (reply.url().clone(), reply.error_for_status().unwrap().text().await.unwrap());
            let name = text.lines().rfind(|line| line.ends_with(".m3u8") || line.ends_with(".m4s"));
            reply = http().get(base.join(name.unwrap_or_default()).unwrap()).send().await.unwrap();
        }
    }
    assert_eq!(server.status(Method::POST, "/rooms/public/whep", None).await, 401);

    // Chromium's own player gives up on a live playlist of few segments.
    let read = async |path: &str| http().get(url(path)).send().await.unwrap().text().await.unwrap();
    let media = in_path.replace("index.m3u8", read(&in_path).await.lines().last().unwrap());
    wait_until("four segments", async || read(&media).await.matches("#EXTINF").count() >= 4).await;
    let (native, source) = (browser.blank().await, url(&in_query));
    let element = format!(
        "Object.assign(document.createElement('video'), {{ muted: true, src: {source:?} }})"
    );
    let play = format!("document.body.appendChild(globalThis.video = {element}).play()");
    // The second player finds its playlists in the browser's cache.
    native.run(&format!("{play}.then(() => {play})")).await;
    let frames =
        async || native.eval::<u32>("video.getVideoPlaybackQuality().totalVideoFrames").await;
    wait_for("Chromium's own player", frames, |frames| *frames > 15).await;
}

#[tokio::test]
async fn an_open_server_that_others_can_reach_warns_whatever_the_log_filter() {
    for (arguments, warns) in [
        ("--listen 127.0.0.1:0", false),
        ("--listen 127.0.0.1:0 --path-prefix /media", true),
        ("--listen 0.0.0.0:0", true),
    ] {
        let (folder, mut command) = (tempfile::tempdir().unwrap(), tympan());
        command.args(["serve", "--open", "--rtc-port", "0"]).args(arguments.split(' '));
        let server = Process::spawn(command.env("RUST_LOG", "off").current_dir(&folder));
        server.line_after("Listening on").await;
        assert_eq!(server.output().contains("WARNING  --open: ANYONE"), warns);
    }
}

#[tokio::test]
async fn no_key_is_derived_from_a_secret_that_can_be_guessed() {
    let folder = tempfile::tempdir().unwrap();
    for arguments in ["serve --listen 127.0.0.1:0 --rtc-port 0", "token --room r"] {
        let mut command = tympan();
        command.args(arguments.split(' ')).env("TYMPAN_SECRET", "sesame").current_dir(&folder);
        assert_says(run(&mut command).await.complaint(), "needs 32 or more characters");
    }
}

#[tokio::test]
async fn a_publisher_is_replaced_only_by_an_offer_that_is_taken() {
    let (server, token) = (Server::serve(&[]).await, Server::token("r", Some("ann")).await);
    let whip = server.url(&format!("/rooms/r/whip#{token}"));
    let peers = async || get(&server, "/rooms/r/peers").await.as_array().unwrap().len();
    assert_eq!(offer(&whip, sending()).await.0, 201);
    assert_eq!((offer(&whip, "v=0".into()).await.0, peers().await), (400, 1));
    assert_eq!((offer(&whip, sending()).await.0, peers().await), (201, 1));
}
