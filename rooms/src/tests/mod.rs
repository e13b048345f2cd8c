mod hiding;
mod hooks;
mod lifetime;
mod members;
mod places;
mod proof;
mod simulation;
mod stage;

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::timeout;

use crate::{Body, Join, Member, Purpose, Rooms, Update};

const SECOND: Duration = Duration::from_secs(1);

/// Joins the call in room `r`, with metadata that is the id in capitals.
async fn call(rooms: &Rooms, id: &str) -> Member {
    let join = Join::new(Purpose::Call).peer(id).metadata(json!(id.to_uppercase()));
    rooms.join("r", join).await.unwrap()
}

/// What a member is told until a second passes in silence on the paused clock, in short.
async fn heard(member: &mut Member) -> Vec<String> {
    let text = |value: Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let mut heard = Vec::new();
    while let Ok(update) = timeout(SECOND, member.next()).await {
        heard.push(match update {
            None => return [heard, vec!["out".into()]].concat(),
            Some(Update::Rights(_)) => "rights".into(),
            Some(Update::Message(message)) => match message.body {
                Body::Joined { peer, metadata } => format!("+{peer} {}", text(metadata)),
                Body::Updated { peer, metadata } => format!("~{peer} {}", text(metadata)),
                Body::Left { peer } => format!("-{peer}"),
                Body::Data(data) => {
                    format!("{}: {}", message.from.unwrap_or("app".into()), text(data))
                }
                other => format!("{other:?}"),
            },
        });
    }
    heard
}

async fn hears_nothing(member: &mut Member) {
    assert_eq!(heard(member).await, [""; 0]);
}
