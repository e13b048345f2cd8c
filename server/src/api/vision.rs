//! Adding a detector, and following what it finds.

use std::fmt::Display;
use std::num::NonZeroU32;

use async_trait::async_trait;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::response::sse::Event;
use serde::Deserialize;
use tympan::rooms::Rooms;
use tympan::vision::{Detector, Fault, Notice, Vision};
use tympan::{Handle, Selection};
use utoipa::ToSchema;

use super::ApiError;
use super::request::Names;
use super::types::{Built, Described, Options};
use crate::services::Services;
use crate::tools::detect::Examined;

/// Finds objects in video, and publishes it with boxes round them.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct VisionOptions {
    /// A name on the model hub, or a folder in the media folder.
    model: String,
    #[serde(default)]
    labels: Vec<String>,
    min_score: Option<f32>,
    size: Option<u32>,
    /// Examines one frame of this many.
    #[schema(value_type = Option<u32>, minimum = 1)]
    every: Option<NonZeroU32>,
    endpoints: Option<Vec<String>>,
}

impl Described for VisionOptions {}

#[async_trait]
impl Options for VisionOptions {
    /// Errors name the model as the caller did, and not where it is on this machine.
    async fn build(
        self: Box<Self>,
        services: &Services,
        _: &str,
        _: &str,
    ) -> Result<Built, ApiError> {
        let name = &self.model;
        let refuse = |status, cause: &dyn Display| {
            ApiError::new(status, format!("cannot use the model {name}: {cause}"))
        };
        let model = services
            .media
            .model(name)
            .await
            .map_err(|it| refuse(it.status(), &it).blaming("model"))?;
        let detector = Detector::builder().model(model).labels(self.labels);
        let detector = self.min_score.into_iter().fold(detector, |it, score| it.min_score(score));
        let detector = self.size.into_iter().fold(detector, |it, size| it.size(size));
        let detector = detector.load().await;
        let detector = detector.map_err(|error| refuse(status_of(error.fault()), error.fault()))?;
        let selection = self.endpoints.map(Selection::endpoints).unwrap_or_default();
        let every = self.every.map_or(1, NonZeroU32::get);
        Ok(Built::new(Vision::new(detector).selection(selection).every(every)))
    }
}

fn status_of(fault: &Fault) -> StatusCode {
    match fault {
        Fault::Setting(_) => StatusCode::BAD_REQUEST,
        Fault::UnknownLabel { .. } | Fault::Model(_) => StatusCode::UNPROCESSABLE_ENTITY,
        Fault::Hub(_) => StatusCode::BAD_GATEWAY,
        Fault::Runtime(_) => StatusCode::NOT_IMPLEMENTED,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

/// Follow what a vision endpoint finds, until it ends
#[utoipa::path(
    get, path = "/rooms/{room}/endpoints/{id}/detections", operation_id = "followDetections", tag = "endpoints",
    responses((status = OK, description = "A message for each frame that is examined", content_type = "text/event-stream"))
)]
pub(super) async fn detections(
    State(rooms): State<Rooms>,
    Names((room, id)): Names<(String, String)>,
) -> Result<impl IntoResponse, ApiError> {
    let detector = rooms.get(&room)?.engine().endpoint(&id).ok_or_else(|| {
        ApiError::new(StatusCode::NOT_FOUND, format!("room {room:?} has no vision endpoint {id:?}"))
    })?;
    let events = futures::stream::unfold(detector, |mut detector| async {
        Some((next_frame(&mut detector).await?, detector))
    });
    Ok(super::events::stream(events))
}

async fn next_frame(detector: &mut Handle<Vision<Detector>>) -> Option<Result<Event, axum::Error>> {
    loop {
        if let Notice::Examined { track, time, findings, .. } = detector.next_notice().await? {
            return Some(Event::default().json_data(Examined::new(track, time, &findings)));
        }
    }
}
