//! Adds live video to an axum application: `cargo run --example embed --features hls,webrtc`

use std::net::{Ipv4Addr, SocketAddr};

use axum::Router;
use axum::routing::get;
use tympan::rooms::Rooms;
use tympan::webrtc::Transport;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let rooms = Rooms::new();
    // Only this machine can reach it. `Transport::builder().bind()` is for all.
    let transport = Transport::bind(SocketAddr::from((Ipv4Addr::LOCALHOST, 0)))?;
    let live = tympan::webrtc::router(rooms.clone(), transport);
    let live = live.merge(tympan::hls::router(rooms.clone()));
    let app = Router::new().route("/", get("My application\n")).nest("/live", live);

    let address = std::env::args().nth(1).unwrap_or_else(|| "127.0.0.1:3000".into());
    let listener = tokio::net::TcpListener::bind(address).await?;
    let room = format!("http://{}/live/talk", listener.local_addr()?);
    println!("Publish to {room}/whip\nWatch {room}/whep\nor {room}/hls/index.m3u8");

    let stopped = async move {
        tokio::signal::ctrl_c().await.ok();
        rooms.shutdown().await;
    };
    Ok(axum::serve(listener, app).with_graceful_shutdown(stopped).await?)
}
