//! Events, as server-sent events.

use std::convert::Infallible;

use axum::extract::State;
use axum::response::IntoResponse;
use axum::response::sse::{self, KeepAlive, Sse};
use futures::{Stream, StreamExt};
use serde_json::json;
use tympan::rooms::RoomError;

use super::ApiError;
use super::request::Names;
use crate::events::{Events, Heard};
use crate::services::Services;

/// Follow all rooms, of all nodes
#[utoipa::path(
    get, path = "/events", operation_id = "followEvents", tag = "events",
    responses((status = OK, description = "The data of each message is an `Event`", content_type = "text/event-stream"))
)]
pub(super) async fn of_all_rooms(State(events): State<Events>) -> impl IntoResponse {
    reply(events.listen())
}

/// Follow one room, until it closes
#[utoipa::path(
    get, path = "/rooms/{room}/events", operation_id = "followRoom", tag = "events",
    responses((status = OK, description = "The data of each message is an `Event`", content_type = "text/event-stream"))
)]
pub(super) async fn of_room(
    State(services): State<Services>,
    Names(room): Names<String>,
) -> Result<impl IntoResponse, ApiError> {
    services.rooms.get(&room)?;
    Ok(reply(services.events.listen_to(&room).ok_or(RoomError::NotFound(room))?))
}

pub(super) fn stream<S, E>(messages: S) -> impl IntoResponse
where
    S: Stream<Item = Result<sse::Event, E>> + Send + 'static,
    E: Into<axum::BoxError>,
{
    // Or nginx would hold the messages back.
    ([("x-accel-buffering", "no")], Sse::new(messages).keep_alive(KeepAlive::new()))
}

fn reply(heard: impl Stream<Item = Heard> + Send + 'static) -> impl IntoResponse {
    stream(heard.map(|heard| {
        Ok::<_, Infallible>(match heard {
            Ok(event) => sse::Event::default().id(&event.id).data(&event.json),
            Err(count) => {
                let missed = json!({ "type": "events.missed", "data": { "count": count } });
                sse::Event::default().data(missed.to_string())
            }
        })
    }))
}
