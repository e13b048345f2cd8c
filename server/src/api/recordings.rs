//! Starting, listing, serving and deleting recordings.

use std::io;
use std::num::NonZeroU32;

use async_trait::async_trait;
use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tympan::Selection;
use tympan::recording::report::Report;
use tympan::recording::{Archive, Error, Recorder, Recording, Retention};
use tympan::rooms::check_name;
use utoipa::ToSchema;

use super::request::{Names, seconds};
use super::types::{Built, Described, Options};
use super::{ApiError, download};
use crate::archive::{days, megabytes};
use crate::services::Services;

/// Records the room.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct RecordingOptions {
    /// Records only these endpoints.
    endpoints: Option<Vec<String>>,
    /// Goes into the report.
    #[serde(default)]
    metadata: Value,
    /// Deletes what this recorder has recorded after so many days.
    keep_days: Option<f64>,
    /// Deletes the oldest that this recorder has recorded while all of it has more megabytes.
    #[schema(value_type = Option<u32>, minimum = 1)]
    keep_mb: Option<NonZeroU32>,
    /// The seconds after which each track goes on in a new file, from 1 on. The default is an hour.
    piece_duration: Option<f64>,
    /// Of the recording, where that is not the endpoint's id.
    #[serde(skip)]
    pub(super) name: Option<String>,
    /// The id as the user gave it, where the endpoint's has a date.
    #[serde(skip)]
    pub(super) series: Option<String>,
}

impl Described for RecordingOptions {
    const PUBLISHES: bool = false;
}

#[async_trait]
impl Options for RecordingOptions {
    async fn build(
        self: Box<Self>,
        services: &Services,
        room: &str,
        id: &str,
    ) -> Result<Built, ApiError> {
        let name = name_of(room, self.name.as_deref().unwrap_or(id))?;
        if let Some(cluster) = &services.cluster
            && cluster.has_recording_elsewhere(&name).await
        {
            let reason = format!("recording {name}: it already exists, on another node");
            return Err(ApiError::new(StatusCode::CONFLICT, reason));
        }
        let age = self
            .keep_days
            .map(days)
            .transpose()
            .map_err(|why| ApiError::bad_field("keep_days", why))?;
        let piece = seconds("piece_duration", self.piece_duration)?;
        if piece.is_some_and(|piece| piece.as_secs() == 0) {
            return Err(ApiError::bad_field("piece_duration", "it is at least 1 s"));
        }
        // It is named even without limits, so that taking them away frees the earlier runs too.
        let own = Retention::of(self.series.as_deref().unwrap_or(id));
        let own = age.into_iter().fold(own, Retention::max_age);
        let own = self.keep_mb.map(megabytes).into_iter().fold(own, Retention::max_bytes);
        let recorder = services.archive.recorder_with(&name, own).map_err(refusal(&name))?;
        let recorder = piece
            .into_iter()
            .fold(recorder, Recorder::piece_duration)
            .selection(self.endpoints.map(Selection::endpoints).unwrap_or_default())
            .report_metadata(self.metadata);
        recorder.claim().await.map(Built::new).map_err(refusal(&name))
    }

    fn restarts(&self, has_failed: bool) -> bool {
        has_failed
    }
}

/// The fields of its report follow these.
#[derive(Serialize, ToSchema)]
#[schema(as = Recording)]
pub(super) struct RecordingView {
    room: String,
    id: String,
    awaits_upload: bool,
    #[serde(flatten)]
    #[schema(value_type = Object)]
    report: Report,
}

impl RecordingView {
    fn of_all(recordings: &[(String, Recording)]) -> Json<Vec<Self>> {
        let views = recordings.iter().filter_map(|(name, recording)| {
            let (room, id) = name.split_once('/')?;
            Some(Self::new(room, id, recording))
        });
        Json(views.collect())
    }

    fn new(room: &str, id: &str, recording: &Recording) -> Self {
        let (awaits_upload, report) = (recording.awaits_upload(), recording.report().clone());
        Self { room: room.into(), id: id.into(), awaits_upload, report }
    }
}

pub(super) fn checked(name: &str) -> Result<&str, ApiError> {
    check_name(name).map(|()| name).map_err(|error| ApiError::new(StatusCode::BAD_REQUEST, error))
}

fn name_of(room: &str, id: &str) -> Result<String, ApiError> {
    Ok(format!("{}/{}", checked(room)?, checked(id)?))
}

/// Refusals name the recording as the caller did, and not where it is on this machine.
pub(super) fn refusal(name: &str) -> impl Fn(Error) -> ApiError {
    move |error| {
        let (status, reason) = match error {
            Error::NotFound(_) => (StatusCode::NOT_FOUND, "it does not exist".into()),
            Error::Exists(_) => (StatusCode::CONFLICT, "it already exists".into()),
            Error::Busy(_) => (StatusCode::CONFLICT, "it is being written or uploaded".into()),
            Error::Report { reason, .. } => {
                (StatusCode::UNPROCESSABLE_ENTITY, format!("its report is unreadable: {reason}"))
            }
            Error::Io { action, source, .. } => {
                (status_of(&source), format!("cannot {action} it: {source}"))
            }
            other => (StatusCode::INTERNAL_SERVER_ERROR, other.to_string()),
        };
        ApiError::new(status, format!("recording {name}: {reason}"))
    }
}

fn status_of(error: &io::Error) -> StatusCode {
    match error.kind() {
        io::ErrorKind::NotFound => StatusCode::NOT_FOUND,
        io::ErrorKind::StorageFull => StatusCode::INSUFFICIENT_STORAGE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

pub(super) async fn open(services: &Services, room: &str, id: &str) -> Result<Recording, ApiError> {
    let name = name_of(room, id)?;
    services.archive.open(&name).await.map_err(refusal(&name))
}

/// List the recordings
#[utoipa::path(
    get, path = "/recordings", operation_id = "listRecordings", tag = "recordings",
    responses((status = OK, description = "Oldest first", body = [RecordingView]))
)]
pub(super) async fn list(
    State(archive): State<Archive>,
) -> Result<Json<Vec<RecordingView>>, ApiError> {
    Ok(RecordingView::of_all(&archive.list().await.map_err(refusal("folder"))?))
}

/// List a room's recordings
#[utoipa::path(
    get, path = "/recordings/{room}", operation_id = "listRecordingsOfRoom", tag = "recordings",
    responses((status = OK, description = "Oldest first", body = [RecordingView]))
)]
pub(super) async fn list_of_room(
    State(archive): State<Archive>,
    Names(room): Names<String>,
) -> Result<Json<Vec<RecordingView>>, ApiError> {
    Ok(RecordingView::of_all(&archive.list_below(checked(&room)?).await.map_err(refusal(&room))?))
}

/// Show a recording
#[utoipa::path(
    get, path = "/recordings/{room}/{id}", operation_id = "showRecording", tag = "recordings",
    responses((status = OK, description = "As it is now", body = RecordingView))
)]
pub(super) async fn show(
    State(services): State<Services>,
    Names((room, id)): Names<(String, String)>,
) -> Result<Json<RecordingView>, ApiError> {
    Ok(Json(RecordingView::new(&room, &id, &open(&services, &room, &id).await?)))
}

/// Delete a finished recording
#[utoipa::path(
    delete, path = "/recordings/{room}/{id}", operation_id = "deleteRecording", tag = "recordings",
    responses((status = NO_CONTENT, description = "It is gone"))
)]
pub(super) async fn delete(
    State(archive): State<Archive>,
    Names((room, id)): Names<(String, String)>,
) -> Result<StatusCode, ApiError> {
    let name = name_of(&room, &id)?;
    archive.delete(&name).await.map_err(refusal(&name))?;
    Ok(StatusCode::NO_CONTENT)
}

/// Fetch `report.json`, or a file that it lists
#[utoipa::path(
    get, path = "/recordings/{room}/{id}/{file}", operation_id = "fetchRecordingFile", tag = "recordings",
    responses((status = OK, description = "Up to its last whole fragment. A `Range` is honoured", content_type = "*/*"))
)]
pub(super) async fn file(
    State(services): State<Services>,
    Names((room, id, name)): Names<(String, String, String)>,
    headers: HeaderMap,
) -> Result<Response, ApiError> {
    let recording = open(&services, &room, &id).await?;
    if name == "report.json" {
        return Ok(Json(recording.report()).into_response());
    }
    let file = recording.report().files().find(|file| file.name == name).ok_or_else(|| {
        ApiError::new(StatusCode::NOT_FOUND, format!("recording {room}/{id} has no file {name:?}"))
    })?;
    let path = recording.folder().join(&file.name);
    let reply = download::reply(&path, file.bytes, file.content_type(), &headers).await;
    reply.map_err(|error| ApiError::new(status_of(&error), format!("cannot read {name}: {error}")))
}
