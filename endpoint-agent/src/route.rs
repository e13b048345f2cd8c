//! The route, and joining the room.

use std::ops::RangeInclusive;

use axum::Router;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use axum::routing::get;
use headers::authorization::Bearer;
use headers::{Authorization, HeaderMapExt};
use serde::Deserialize;
use serde_json::json;
use tympan_rooms::{Join, Purpose, Rooms};

use crate::protocol::{Hear, VERSION};
use crate::session::Agent;

const RATES: RangeInclusive<u32> = 8_000..=48_000;
/// Over 40 s of speech at the highest rate.
const LARGEST_MESSAGE: usize = 4 << 20;
const LONGEST_NAME: usize = 256;

/// Serves `GET /{room}/audio`, under any prefix.
///
/// Each socket passes the rooms' hooks as a peer in the call, with its Bearer token or the `token`
/// of its query as the credentials. It becomes an endpoint of the kind `"agent"`.
pub fn router(rooms: Rooms) -> Router {
    Router::new().route("/{room}/audio", get(connect)).with_state(rooms)
}

#[derive(Deserialize)]
struct Place {
    room: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Wishes {
    version: Option<u32>,
    rate: Option<u32>,
    #[serde(default)]
    hear: Hear,
    token: Option<String>,
    peer: Option<String>,
    name: Option<String>,
}

async fn connect(
    State(rooms): State<Rooms>,
    Path(Place { room }): Path<Place>,
    Query(Wishes { version, rate, hear, token, peer, name }): Query<Wishes>,
    headers: HeaderMap,
    upgrade: WebSocketUpgrade,
) -> Result<Response, (StatusCode, String)> {
    let refuse = |reason| Err((StatusCode::BAD_REQUEST, reason));
    let rate = rate.unwrap_or(16_000);
    if version.is_some_and(|version| version != VERSION) {
        return refuse(format!("this server speaks version {VERSION} of the audio socket\n"));
    } else if !RATES.contains(&rate) {
        return refuse(format!("a rate is from {} to {} Hz\n", RATES.start(), RATES.end()));
    } else if name.as_ref().is_some_and(|name| name.len() > LONGEST_NAME) {
        return refuse(format!("a name has at most {LONGEST_NAME} bytes\n"));
    }
    let bearer = headers.typed_get::<Authorization<Bearer>>().map(|it| it.token().to_owned());
    let join = bearer.or(token).into_iter().fold(Join::new(Purpose::Call), Join::credentials);
    let join = peer.into_iter().fold(join, Join::claimed_peer);
    let join = name.into_iter().fold(join, |join, name| join.metadata(json!({ "name": name })));
    let member = rooms.join(&room, join).await.map_err(|error| {
        let status = StatusCode::from_u16(error.http_status()).unwrap_or(StatusCode::FORBIDDEN);
        (status, format!("{error}\n"))
    })?;
    let upgrade = upgrade.max_message_size(LARGEST_MESSAGE).max_frame_size(LARGEST_MESSAGE);
    Ok(upgrade.on_upgrade(async move |socket| {
        let (engine, id) = (member.engine().clone(), member.id().clone());
        // It fails only if the room has stopped meanwhile, and the socket then closes.
        _ = engine.add_endpoint(id, Agent { member, socket, rate, hear });
    }))
}
