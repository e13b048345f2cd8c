//! Runs one server under churn and garbage, and checks that it leaks nothing and that a steady
//! viewer misses nothing. `docs/testing.md` describes the load.

mod churn;
mod garbage;
mod page;
mod usage;

use std::process::ExitCode;
use std::time::Duration;

use axum::Router;
use clap::Parser;
use reqwest::Method;
use serde_json::{Value, json};
use tympan::Codec;
use tympan_integration::programs::start_hlswatch;
use tympan_integration::rtc::{Client, Clip, Log};
use tympan_integration::{App, Server, enter_namespace, real_time};

use crate::churn::Churn;
use crate::garbage::Garbage;
use crate::usage::Trend;

const STEADY_ROOM: &str = "steady";

/// Soaks a release build of Tympan.
#[derive(Parser)]
struct Options {
    /// How long it runs. Under two minutes, the use of resources is shown and not judged
    #[arg(long, default_value_t = 1_200)]
    seconds: u64,
    /// How long the room page then plays over HLS. Under five minutes, its memory is not judged
    #[arg(long, default_value_t = 600)]
    page_seconds: u64,
}

fn main() -> ExitCode {
    let Options { seconds, page_seconds } = Options::parse();
    // Garbage may name any host, and none can be reached from there.
    enter_namespace();
    let _turn = real_time();
    run(Duration::from_secs(seconds), Duration::from_secs(page_seconds))
}

/// One after the other, since a browser that shares two cores with the churn would stall.
#[tokio::main]
async fn run(span: Duration, page_span: Duration) -> ExitCode {
    let outcome = if span.is_zero() { ExitCode::SUCCESS } else { soak(span).await };
    if page_span.is_zero() || page::plays_smoothly(page_span).await {
        return outcome;
    }
    eprintln!("The page stalled, or its memory grew.");
    ExitCode::FAILURE
}

async fn soak(span: Duration) -> ExitCode {
    let clips = [Clip::of(Codec::H264).await, Clip::of(Codec::Opus).await];
    let receiver = App::serve(Router::new().fallback(async || {})).await;
    let mut command =
        Server::command(&["--sip-listen", "127.0.0.1:0", "--webhooks", &receiver.url("/")]);
    command
        .args(Server::STREAMS)
        .env("TYMPAN_WEBHOOK_SECRET", "whsec_".to_owned() + &"soak".repeat(8))
        .env("NO_PROXY", "*");
    let server = Server::start(command.env("RUST_LOG", "error")).await;

    let token = Server::token(STEADY_ROOM, Some("steady")).await;
    let url = |path: &str| server.url(&format!("/rooms/{STEADY_ROOM}/{path}"));
    let tracks = clips.each_ref().map(|clip| clip.track().ignoring_keyframe_requests());
    let publisher = Client::publish(&url(&format!("whip#{token}")), tracks).await;
    let viewer = Client::view(&url(&format!("whep?from=steady#{token}"))).await;
    viewer.plays(&clips[0], 1).await;
    for endpoint in [
        json!({ "type": "recording", "id": "all" }),
        json!({ "type": "hls", "id": "hls", "show": "steady" }),
    ] {
        let (status, reply) =
            server.api(Method::POST, &format!("/rooms/{STEADY_ROOM}/endpoints"), endpoint).await;
        assert!(status.is_success(), "{reply}");
    }

    let (churn, mut garbage) = (Churn::new(&server, &clips).await, Garbage::new(&server).await);
    let (playlist, seconds) =
        (url(&format!("hls/token/{token}/index.m3u8")), span.as_secs().to_string());
    let mut watch = start_hlswatch(&playlist, &["--low-latency", "--seconds", &seconds]);
    let (trend, watched) = tokio::select! {
        ended = async { (Trend::follow(&server, span).await, watch.ended().await) } => ended,
        never = churn.run() => match never {},
        never = garbage.run() => match never {},
    };
    viewer.plays(&clips[0], 1).await;
    let (seen, sent) = (viewer.log(), publisher.log());
    let missed: usize = clips.iter().map(|clip| missed(clip, &sent, &seen)).sum();

    server.api(Method::DELETE, &format!("/rooms/{STEADY_ROOM}"), Value::Null).await;
    let (_, report) =
        server.api(Method::GET, &format!("/recordings/{STEADY_ROOM}/all"), Value::Null).await;
    println!("{trend}\nChurn: {churn}\nGarbage: {garbage}\nHLS: {}", watch.output().trim());
    println!("Recording: {}, {} s", report["state"], report["duration"]);
    println!("The steady viewer got {} frames and missed {missed}", seen.frames.len());
    let errors = server.process.output().lines().filter(|line| line.contains("panicked")).count();
    let is_sound = missed == 0 && errors == 0 && watched.success() && report["state"] == "finished";
    if is_sound && (span < Duration::from_secs(120) || trend.is_flat()) {
        return ExitCode::SUCCESS;
    }
    eprintln!("The soak failed. The server wrote:\n{}", server.process.output());
    ExitCode::FAILURE
}

/// How many frames that were sent between the viewer's first and its last it could not play.
fn missed(clip: &Clip, sent: &Log, seen: &Log) -> usize {
    let [sent, numbers] = [sent, seen].map(|log| clip.numbers(log.played(clip)));
    let mut sent = sent.into_iter().skip_while(|number| Some(number) != numbers.first());
    numbers.iter().map(|number| sent.position(|next| next == *number).unwrap_or(1)).sum()
}
