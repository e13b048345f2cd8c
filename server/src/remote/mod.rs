//! `tympan rooms`: a running server's rooms, from a terminal.

mod client;
mod tables;

use std::io::Write;

use reqwest::Method;
use serde_json::{Value, json};

use self::client::{Client, Target};

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(subcommand)]
    action: Option<Action>,
    /// Print the API's JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the rooms, as it does with no command
    List,
    /// List a room's endpoints and their tracks
    Show { room: String },
    /// Create a room, which stays until it is deleted
    Create {
        room: String,
        /// The most peers, viewers included
        #[arg(long, value_name = "N")]
        max_peers: Option<u32>,
    },
    /// Stop a room, and wait for its recordings to finish
    Delete { room: String },
    /// List a room's peers and their connections
    Peers { room: String },
    /// List the sessions that have ended in a room within a day
    Sessions { room: String },
    /// Keep a peer's audio, or its video, from the room
    Mute(Muting),
    /// Let it through again
    Unmute(Muting),
    /// Remove a peer
    Remove {
        room: String,
        /// The peer's id, as `peers` lists it
        peer: String,
    },
}

#[derive(clap::Args)]
struct Muting {
    room: String,
    /// The peer's id, as `peers` lists it
    peer: String,
    /// Its video, and not its audio
    #[arg(long)]
    video: bool,
}

pub(crate) async fn run(Options { action, json, target }: Options) -> anyhow::Result<()> {
    let client = Client::new(target)?;
    let get = async |parts: &[&str]| client.call(Method::GET, parts, Value::Null).await;
    let change =
        async |method, parts: &[&str], body| client.call(method, parts, body).await.map(drop);
    let mute = async |Muting { room, peer, video }, is_muted: bool| {
        let field = if video { "video_muted" } else { "audio_muted" };
        change(Method::PATCH, &["rooms", &room, "peers", &peer], json!({ field: is_muted })).await
    };
    let (reply, columns) = match action.unwrap_or(Action::List) {
        Action::List => (get(&["rooms"]).await?, tables::ROOMS),
        Action::Show { room } => (get(&["rooms", &room, "endpoints"]).await?, tables::ENDPOINTS),
        Action::Peers { room } => (get(&["rooms", &room, "peers"]).await?, tables::PEERS),
        Action::Sessions { room } => (get(&["rooms", &room, "sessions"]).await?, tables::SESSIONS),
        Action::Create { room, max_peers } => {
            return change(Method::POST, &["rooms"], json!({ "id": room, "max_peers": max_peers }))
                .await;
        }
        Action::Delete { room } => {
            return change(Method::DELETE, &["rooms", &room], Value::Null).await;
        }
        Action::Mute(muting) => return mute(muting, true).await,
        Action::Unmute(muting) => return mute(muting, false).await,
        Action::Remove { room, peer } => {
            return change(Method::DELETE, &["rooms", &room, "peers", &peer], Value::Null).await;
        }
    };
    let text = if json { format!("{reply:#}\n") } else { tables::render(columns, &reply) };
    // Its reader may be `head`.
    _ = std::io::stdout().write_all(text.as_bytes());
    Ok(())
}
