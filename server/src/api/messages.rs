//! The application's messages and cues in a room.

use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::response::sse::Event;
use serde::Deserialize;
use serde_json::{Value, json};
use tympan::rooms::{Recipients, Rooms, SendError};
use tympan::rtp::{Cue, CueSource};
use utoipa::ToSchema;

use super::ApiError;
use super::request::{Body, Names};

/// The same as for a peer's message.
const LARGEST_DATA: usize = 16 << 10;
/// The id of the endpoint that publishes the API's cues, and how long it outlasts the last.
const CUES: &str = "api-cues";
const CUES_LINGER: Duration = Duration::from_secs(60);

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewMessage {
    /// The ids of peers in the call; everyone by default.
    to: Option<Vec<String>>,
    /// Any JSON of up to 16 KiB.
    data: Value,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewCue {
    /// Plain text.
    text: String,
    /// The name to show with it.
    speaker: Option<String>,
    /// In seconds; 3 by default.
    duration: Option<f64>,
}

/// Send a message as the application
#[utoipa::path(
    post, path = "/rooms/{room}/messages", operation_id = "sendMessage", tag = "peers",
    request_body = NewMessage,
    responses((status = NO_CONTENT, description = "It is on its way"))
)]
pub(super) async fn send(
    State(rooms): State<Rooms>,
    Names(room): Names<String>,
    Body(NewMessage { to, data }): Body<NewMessage>,
) -> Result<StatusCode, ApiError> {
    if data.to_string().len() > LARGEST_DATA {
        return Err(ApiError::bad_field(
            "data",
            format!("it may have at most {LARGEST_DATA} bytes"),
        ));
    }
    match rooms.get(&room)?.send(to.map_or(Recipients::Others, Recipients::peers), data) {
        Ok(()) => Ok(StatusCode::NO_CONTENT),
        Err(error @ SendError::NoSuchPeer(_)) => {
            Err(ApiError::new(StatusCode::NOT_FOUND, error).blaming("to"))
        }
        Err(error) => Err(ApiError::new(StatusCode::TOO_MANY_REQUESTS, error)),
    }
}

/// Follow every message of a room, until it closes
#[utoipa::path(
    get, path = "/rooms/{room}/messages", operation_id = "followMessages", tag = "events",
    responses((status = OK, description = "Each event has the `from`, `to` and `data` of a message", content_type = "text/event-stream"))
)]
pub(super) async fn follow(
    State(rooms): State<Rooms>,
    Names(room): Names<String>,
) -> Result<impl IntoResponse, ApiError> {
    let events = futures::stream::unfold(rooms.get(&room)?.messages(), async |mut messages| {
        let event = match messages.next().await? {
            Ok(sent) => {
                let to = if let Recipients::Peers(peers) = &sent.to { Some(peers) } else { None };
                json!({ "type": "message", "from": sent.from, "to": to, "data": sent.data })
            }
            Err(count) => json!({ "type": "events.missed", "data": { "count": count } }),
        };
        Some((Event::default().json_data(event), messages))
    });
    Ok(super::events::stream(events))
}

/// Show a caption to everyone, from now on
#[utoipa::path(
    post, path = "/rooms/{room}/cues", operation_id = "showCue", tag = "endpoints",
    request_body = NewCue,
    responses((status = NO_CONTENT, description = "It is on the text track of the endpoint `api-cues`"))
)]
pub(super) async fn show_cue(
    State(rooms): State<Rooms>,
    Names(room): Names<String>,
    Body(NewCue { text, speaker, duration }): Body<NewCue>,
) -> Result<StatusCode, ApiError> {
    let engine = rooms.get(&room)?.engine().clone();
    let duration =
        Cue::duration_from(duration).map_err(|why| ApiError::bad_field("duration", why))?;
    let cue =
        speaker.into_iter().fold(Cue::new(text, engine.clock().now(), duration), Cue::spoken_by);
    cue.check().map_err(|error| ApiError::bad_field("text", error.to_string()))?;
    let added = engine.add_endpoint(CUES, CueSource::new().idle_timeout(CUES_LINGER));
    let source = added.or_else(|error| engine.endpoint(CUES).ok_or(error))?;
    source
        .send(cue)
        .await
        .map_err(|error| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, error))?;
    Ok(StatusCode::NO_CONTENT)
}
