//! The manual's agents, with a browser and a phone.

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};
use tokio::process::Command;
use tympan_integration::programs::{program, python_agent, repository};
use tympan_integration::{
    Agent, Browser, Caller, Person, Process, Route, Server, real_time, run, wait_until,
};

use crate::sip::baresip::Baresip;

const ADA: Person = Person::new("ada", [0; 3], 440.0).watching();

async fn start(agent: &mut Command, server: &Server) -> Process {
    let origin = server.url("").replacen("http", "ws", 1);
    let agent = Process::spawn(agent.args([&origin, "r"]).env("TYMPAN_SECRET", Server::SECRET));
    let has_joined =
        async || server.api(Method::GET, "/rooms/r/peers/parrot", Value::Null).await.0.is_success();
    wait_until("the agent", has_joined).await;
    agent
}

#[tokio::test]
async fn the_agents_in_python_and_node_answer_a_browser_and_are_interrupted() {
    let (browser, server) = (Browser::launch().await, Server::serve(&[]).await);
    let ada = Caller::open(&browser, ADA).await;
    ada.run(&format!("caller.options.credentials = {:?}", Server::token("r", Some("ada")).await))
        .await;
    ada.join(&server.url("/rooms/r/ws"), Route::Any).await;
    ada.run("caller.publishVoice()").await;

    // The Node of the tests may be too old to read TypeScript, and to have WebSockets unasked.
    let script = server.folder().join("agent.mjs");
    let mut esbuild = Command::new(repository().join("client/node_modules/.bin/esbuild"));
    esbuild
        .arg(repository().join("client/examples/agent.ts"))
        .arg(format!("--outfile={}", script.display()));
    run(&mut esbuild).await.succeeded();
    let mut node = program("node");
    node.arg("--experimental-websocket").arg(script);

    for (mut command, hertz) in [(python_agent(), 440.0), (node, 700.0)] {
        let agent = start(&mut command, &server).await;
        ada.run(&format!("caller.hum({hertz}, 4)")).await;
        ada.sees_and_hears(&Person { width: None, ..Person::new("parrot", [0; 3], hertz) }).await;
        ada.run("caller.hum(1000, 0.3)").await;
        agent.line_after("interrupted while answering ada").await;
        agent.line_after("answered ada").await;
        drop(agent);
        ada.until("caller.call.peers.size", 0).await;
    }
}

#[tokio::test]
async fn the_python_agent_answers_a_phone_and_is_interrupted() {
    let (_turn, server) = (real_time(), Server::serve(&["--sip-listen", "127.0.0.1:0"]).await);
    let agent = start(&mut python_agent(), &server).await;
    let token = Server::token("r", None).await;
    let mut listener =
        Agent::join(&server.url(&format!("/rooms/r/audio?hear=mix&token={token}"))).await;
    let mut phone = Baresip::start("PCMA", 1_000.0).await;
    let call = json!({ "type": "sip", "id": "phone", "to": phone.uri("udp") });
    assert_eq!(server.api(Method::POST, "/rooms/r/endpoints", call).await.0, StatusCode::CREATED);
    for _ in 0..8 {
        listener.pitch_of(0, 16_000).await;
    }
    phone.command("mute", "").await;
    // Nobody else makes a sound, so it is the answer.
    phone.hears_only(1_000.0, 440.0).await;
    phone.command("mute", "").await;
    agent.line_after("interrupted while answering phone").await;
}
