//! `/api`: rooms, their peers, endpoints, events and recordings, as JSON.

mod document;
mod download;
mod endpoints;
mod error;
mod events;
mod file;
mod hls;
mod mixer;
mod nodes;
mod options;
mod peers;
mod range;
mod recordings;
mod request;
mod rooms;
mod rtsp;
mod sip;
mod vision;

use std::path::PathBuf;

use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router, middleware};
use tympan::recording::Archive;
use tympan::rooms::Rooms;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub(crate) use self::endpoints::TrackView;
pub(crate) use self::error::ApiError;
pub(crate) use self::options::NewEndpoint;
pub(crate) use self::request::Body as JsonBody;
pub(crate) use self::rooms::NewRoom;
pub(crate) use self::sip::CallLog;
use crate::cluster::{self, Cluster};
use crate::events::Events;
use crate::http::PathPrefix;
use crate::media_folder::MediaFolder;
use crate::sip::Phones;

#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) rooms: Rooms,
    pub(crate) media: MediaFolder,
    pub(crate) data: PathBuf,
    pub(crate) archive: Archive,
    pub(crate) phones: Option<Phones>,
    pub(crate) events: Events,
    pub(crate) cluster: Option<Cluster>,
    pub(crate) largest_body: usize,
}

impl Api {
    /// The routes, to be nested at `/api`. One table gives them and their OpenAPI document.
    pub(crate) fn router(&self, prefix: &PathPrefix) -> Router {
        let (mut routes, described) = OpenApiRouter::new()
            .routes(routes!(rooms::list, rooms::create))
            .routes(routes!(rooms::show, rooms::delete))
            .routes(routes!(peers::list))
            .routes(routes!(peers::show, peers::change, peers::remove))
            .routes(routes!(endpoints::list, endpoints::create))
            .routes(routes!(endpoints::show, endpoints::delete))
            .routes(routes!(vision::detections))
            .routes(routes!(sip::command))
            .routes(routes!(sip::show))
            .routes(routes!(events::of_all_rooms))
            .routes(routes!(events::of_room))
            .routes(routes!(nodes::list))
            .routes(routes!(recordings::list))
            .routes(routes!(recordings::list_of_room))
            .routes(routes!(recordings::show, recordings::delete))
            .routes(routes!(recordings::file))
            .split_for_parts();
        if let Some(cluster) = self.cluster.clone() {
            routes = routes.route_layer(middleware::from_fn_with_state(
                (cluster, self.clone()),
                cluster::gather_api,
            ));
        }
        routes
            .route("/openapi.json", get(Json(document::complete(&described, prefix))))
            .method_not_allowed_fallback(async || {
                ApiError::new(
                    StatusCode::METHOD_NOT_ALLOWED,
                    "this route does not take that method",
                )
            })
            .fallback(async || ApiError::new(StatusCode::NOT_FOUND, "the API has no such route"))
            .layer(DefaultBodyLimit::max(self.largest_body))
            .with_state(self.clone())
    }
}
