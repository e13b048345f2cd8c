//! `/api`: rooms, their endpoints and their recordings, as JSON.

mod download;
mod endpoints;
mod error;
mod mixer;
mod options;
mod recordings;
mod request;
mod rooms;
mod rtsp;
mod sip;
mod vision;

use std::path::PathBuf;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::routing::{get, post};
use tympan::recording::Archive;
use tympan::rooms::Rooms;

pub(crate) use self::error::ApiError;
pub(crate) use self::sip::CallLog;
use crate::media_folder::MediaFolder;
use crate::sip::Phones;

const LARGEST_BODY: usize = 64 * 1024;

#[derive(Clone)]
struct Api {
    rooms: Rooms,
    media: MediaFolder,
    data: PathBuf,
    archive: Archive,
    phones: Option<Phones>,
}

pub(crate) fn router(
    rooms: Rooms,
    media: MediaFolder,
    data: PathBuf,
    archive: Archive,
    phones: Option<Phones>,
) -> Router {
    Router::new()
        .route("/rooms", get(rooms::list).post(rooms::create))
        .route("/rooms/{room}", get(rooms::show).delete(rooms::delete))
        .route("/rooms/{room}/endpoints", get(endpoints::list).post(endpoints::create))
        .route("/rooms/{room}/endpoints/{id}", get(endpoints::show).delete(endpoints::delete))
        .route("/rooms/{room}/endpoints/{id}/detections", get(vision::detections))
        .route("/rooms/{room}/endpoints/{id}/sip", post(sip::command))
        .route("/sip", get(sip::show))
        .route("/recordings", get(recordings::list))
        .route("/recordings/{room}", get(recordings::list_of_room))
        .route("/recordings/{room}/{id}", get(recordings::show).delete(recordings::delete))
        .route("/recordings/{room}/{id}/{file}", get(recordings::file))
        .method_not_allowed_fallback(async || {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        })
        .fallback(async || ApiError::new(StatusCode::NOT_FOUND, "the API has no such route"))
        .layer(DefaultBodyLimit::max(LARGEST_BODY))
        .with_state(Api { rooms, media, data, archive, phones })
}
