use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use tympan::Engine;

use super::endpoints::{self, EndpointView};
use super::request::{Body, Names};
use super::{Api, ApiError};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct NewRoom {
    id: String,
}

#[derive(Serialize)]
pub(super) struct RoomView {
    id: String,
    endpoints: Vec<EndpointView>,
}

impl RoomView {
    fn new(id: String, engine: &Engine) -> Self {
        Self { id, endpoints: endpoints::views(engine) }
    }
}

pub(super) async fn list(State(api): State<Api>) -> Json<Vec<RoomView>> {
    Json(api.rooms.list().into_iter().map(|(id, engine)| RoomView::new(id, &engine)).collect())
}

pub(super) async fn create(
    State(api): State<Api>,
    Body(NewRoom { id }): Body<NewRoom>,
) -> Result<(StatusCode, Json<RoomView>), ApiError> {
    let engine = api.rooms.create(&id).await?;
    Ok((StatusCode::CREATED, Json(RoomView::new(id, &engine))))
}

pub(super) async fn show(
    State(api): State<Api>,
    Names(id): Names<String>,
) -> Result<Json<RoomView>, ApiError> {
    let engine = api.rooms.get(&id)?;
    Ok(Json(RoomView::new(id, &engine)))
}

pub(super) async fn delete(
    State(api): State<Api>,
    Names(id): Names<String>,
) -> Result<StatusCode, ApiError> {
    api.rooms.stop(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}
