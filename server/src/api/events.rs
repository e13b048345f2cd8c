//! Events, as server-sent events.

use std::convert::Infallible;
use std::future::ready;
use std::sync::Arc;

use axum::extract::State;
use axum::response::IntoResponse;
use axum::response::sse::{self, KeepAlive, Sse};
use futures::{Stream, StreamExt};
use serde_json::json;
use tympan::rooms::RoomError;

use super::request::Names;
use super::{Api, ApiError};
use crate::events::Event;

type Heard = Result<Arc<Event>, u64>;

/// Follow all rooms of this node
#[utoipa::path(
    get, path = "/events", operation_id = "followEvents", tag = "events",
    responses((status = OK, description = "The data of each message is an `Event`", content_type = "text/event-stream"))
)]
pub(super) async fn of_all_rooms(State(api): State<Api>) -> impl IntoResponse {
    reply(api.events.listen())
}

/// Follow one room, until it closes
#[utoipa::path(
    get, path = "/rooms/{room}/events", operation_id = "followRoom", tag = "events",
    responses((status = OK, description = "The data of each message is an `Event`", content_type = "text/event-stream"))
)]
pub(super) async fn of_room(
    State(api): State<Api>,
    Names(room): Names<String>,
) -> Result<impl IntoResponse, ApiError> {
    // Listening first, or the room might close unheard.
    let heard = api.events.listen();
    api.rooms.room(&room)?;
    let run = api.events.run_of(&room).ok_or(RoomError::NotFound(room))?;
    let own = heard.filter(move |heard| ready(!heard.as_ref().is_ok_and(|event| event.run != run)));
    let until_closed = futures::stream::unfold(Some(Box::pin(own)), async |rest| {
        let mut rest = rest?;
        let heard = rest.next().await?;
        let is_last = heard.as_ref().is_ok_and(|event| event.kind == Event::ROOM_CLOSED);
        Some((heard, (!is_last).then_some(rest)))
    });
    Ok(reply(until_closed))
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
