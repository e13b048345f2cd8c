//! The protocol, against the server.

use reqwest::Method;
use serde_json::{Value, json};
use tympan_integration::{Agent, Redis, Server, real_time, secs, wait_until, within};

use super::tone;

async fn join(server: &Server, query: &str) -> Agent {
    Agent::join(&server.url(&format!("/rooms/r/audio?{query}"))).await
}

#[track_caller]
fn assert_near(got: f64, wanted: f64, within: f64) {
    assert!((got - wanted).abs() <= within, "{got} is not {wanted}");
}

#[tokio::test]
async fn each_speaker_is_heard_apart_or_in_a_mix_without_oneself() {
    let (_turn, server) = (real_time(), Server::open().await);
    let mut each = join(&server, "rate=48000").await;
    let (mut ada, mut bo) = (
        join(&server, "peer=ada&hear=mix&rate=8000").await,
        join(&server, "peer=bo&hear=none").await,
    );
    let mut tracks = Vec::new();
    for peer in ["ada", "bo"] {
        let added = each.expect("trackAdded").await;
        assert_eq!(added["peer"], peer);
        tracks.push(added["track"].as_u64().unwrap());
    }
    ada.say(tone(400.0, 100.0, 8_000)).await;
    assert_eq!(each.expect("speaking").await["peer"], "ada");
    // A message may end in the middle of a sample.
    let sound = tone(1_000.0, 100.0, 16_000);
    bo.say(sound[..1_001].to_vec()).await;
    bo.say(sound[1_001..].to_vec()).await;
    assert_near(ada.pitch_of(0, 8_000).await, 1_000.0, 40.0);
    assert_near(each.pitch_of(tracks[0], 48_000).await, 400.0, 20.0);
    assert_near(each.pitch_of(tracks[1], 48_000).await, 1_000.0, 40.0);

    ada.send(json!({ "type": "clear" })).await;
    let ceased = async {
        loop {
            let news = each.expect("speaking").await;
            if news["speaking"] == false && news["peer"] == "ada" {
                break;
            }
        }
    };
    within("the end of the speech", ceased).await;
    drop(bo);
    assert_eq!(each.expect("peerLeft").await["peer"], "bo");
}

#[tokio::test]
async fn marks_follow_the_pace_and_clear_says_how_much_was_heard() {
    let (_turn, server) = (real_time(), Server::open().await);
    let mut agent = join(&server, "").await;
    let began = std::time::Instant::now();
    for (name, seconds) in [("first", 1.0), ("second", 99.0)] {
        agent.say(tone(440.0, seconds, 16_000)).await;
        agent.send(json!({ "type": "mark", "name": name })).await;
    }
    assert_eq!(
        agent.expect("mark").await,
        json!({ "type": "mark", "name": "first", "played": true })
    );
    assert!(began.elapsed() > secs(0.95));
    agent.send(json!({ "type": "clear" })).await;
    assert_eq!(
        agent.expect("mark").await,
        json!({ "type": "mark", "name": "second", "played": false })
    );
    let cleared = agent.expect("cleared").await;
    let [heard, dropped] = ["heard", "dropped"].map(|name| cleared[name].as_f64().unwrap());
    assert!((1.0..began.elapsed().as_secs_f64() + 0.05).contains(&heard), "{cleared}");
    assert_near(heard + dropped, 100.0, 1e-3);

    for _ in 0..3 {
        agent.say(tone(440.0, 110.0, 16_000)).await;
    }
    assert!(agent.expect("error").await["message"].as_str().unwrap().contains("five minutes"));
    for (wrong, cause) in [
        (json!({ "type": "sing" }), "sing"),
        (json!({ "type": "cue", "text": "", "duration": -1 }), "seconds"),
    ] {
        agent.send(wrong).await;
        assert!(agent.expect("error").await["message"].as_str().unwrap().contains(cause));
    }
}

#[tokio::test]
async fn a_slow_reader_is_told_what_it_lost_and_holds_nobody_up() {
    let (_turn, server) = (real_time(), Server::open().await);
    let (mut slow, mut quick) = (join(&server, "hear=mix").await, join(&server, "hear=mix").await);
    let mut speaker = join(&server, "hear=none").await;
    speaker.say(tone(440.0, 100.0, 16_000)).await;
    for _ in 0..10 {
        assert_near(quick.pitch_of(0, 16_000).await, 440.0, 20.0);
    }
    assert!(slow.expect("missed").await["duration"].as_f64().unwrap() > 1.0);
    assert_near(slow.pitch_of(0, 16_000).await, 440.0, 20.0);
}

#[tokio::test]
async fn it_needs_a_token_and_is_held_to_its_rights() {
    let (_turn, server) = (real_time(), Server::serve(&[]).await);
    let url = |query: &str| server.url(&format!("/rooms/r/audio?{query}"));
    let (ada, elsewhere) =
        (Server::token("r", Some("ada")).await, Server::token("other", None).await);
    for (query, status, cause) in [
        (String::new(), 401, "token"),
        (format!("token={elsewhere}"), 403, "another room"),
        (format!("token={ada}&rate=1"), 400, "8000"),
        (format!("token={ada}&version=2"), 400, "version 1"),
        (format!("token={ada}&hear=all"), 400, "mix"),
    ] {
        let refusal = Agent::connect(&url(&query)).await.err().unwrap();
        assert!(refusal.0 == status && refusal.1.contains(cause), "{query}: {refusal:?}");
    }
    let mut ada = Agent::join(&url(&format!("token={ada}"))).await;
    let secret =
        Server::token_with(&["--room", "r", "--peer", "bo", "--publish", "--audience", "cy"]).await;
    let mut bo = Agent::join(&url(&format!("token={secret}"))).await;
    for agent in [&mut ada, &mut bo] {
        agent.say(tone(440.0, 100.0, 16_000)).await;
        agent.send(json!({ "type": "cue", "text": "psst" })).await;
    }
    let mut cy =
        Agent::join(&url(&format!("token={}", Server::token("r", Some("cy")).await))).await;
    let mut speakers =
        [cy.expect("speaking").await, cy.expect("speaking").await].map(|it| it["peer"].to_string());
    speakers.sort();
    assert_eq!(speakers, ["\"ada\"", "\"bo\""]);
    // Ada is not in Bo's audience, and Bo may not subscribe.
    cy.send(json!({ "type": "message", "data": "done" })).await;
    for agent in [&mut ada, &mut bo] {
        let seen = agent.until("message").await;
        assert!(!seen.iter().any(|it| it["type"] == "speaking" || it["type"] == "cue"), "{seen:?}");
    }

    ada.send(json!({ "type": "mark", "name": "end" })).await;
    server.api(Method::PATCH, "/rooms/r/peers/ada", json!({ "audio_muted": true })).await;
    assert_eq!(ada.expect("mark").await["played"], false);
    cy.expect("trackRemoved").await;
    server.api(Method::DELETE, "/rooms/r/peers/ada", Value::Null).await;
    assert_eq!(ada.expect("left").await["message"], "the peer has been removed");
}

#[tokio::test]
async fn any_node_of_a_cluster_takes_the_socket() {
    let (_turn, redis) = (real_time(), Redis::start().await);
    let arguments = ["--open", "--redis", &redis.url(), "--node-listen", "127.0.0.1:0"];
    let nodes = [Server::serve(&arguments).await, Server::serve(&arguments).await];
    let count =
        async || nodes[0].api(Method::GET, "/nodes", Value::Null).await.1.as_array().map(Vec::len);
    wait_until("both nodes", async || count().await == Some(2)).await;
    let (mut one, mut other) =
        (join(&nodes[0], "hear=mix").await, join(&nodes[1], "hear=mix").await);
    one.say(tone(400.0, 100.0, 16_000)).await;
    other.say(tone(1_000.0, 100.0, 16_000)).await;
    assert_near(one.pitch_of(0, 16_000).await, 1_000.0, 40.0);
    assert_near(other.pitch_of(0, 16_000).await, 400.0, 20.0);
}
