//! `/api`: rooms, their peers, endpoints, events and recordings, as JSON.

mod absent;
#[cfg(feature = "captions")]
mod captions;
#[cfg(feature = "ffmpeg")]
mod clips;
mod document;
pub(crate) mod download;
mod endpoints;
mod error;
mod events;
#[cfg(feature = "ffmpeg")]
mod file;
mod health;
mod hls;
mod hls_timing;
mod messages;
#[cfg(feature = "ffmpeg")]
mod mixer;
mod moderation;
mod new_endpoint;
mod nodes;
mod peers;
mod recordings;
mod request;
mod restream;
mod rooms;
#[cfg(feature = "rtsp")]
mod rtsp;
#[cfg(feature = "sip")]
mod sip;
mod spans;
#[cfg(feature = "srt")]
mod srt;
mod standing;
mod tokens;
mod types;
#[cfg(feature = "vision")]
mod vision;

use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router, middleware};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

#[cfg(not(feature = "ffmpeg"))]
use self::absent::Companion;
pub(crate) use self::endpoints::TrackView;
pub(crate) use self::error::ApiError;
#[cfg(feature = "ffmpeg")]
use self::mixer::companion::Companion;
#[cfg(feature = "ffmpeg")]
pub(crate) use self::mixer::companion::SharedMixes;
pub(crate) use self::new_endpoint::NewEndpoint;
pub(crate) use self::peers::{purpose_of, transport_of};
pub(crate) use self::request::Body as JsonBody;
pub(crate) use self::rooms::NewRoom;
#[cfg(feature = "sip")]
pub(crate) use self::sip::CallLog;
pub(crate) use self::spans::Spans;
pub(crate) use self::standing::Origin;
use crate::cluster;
use crate::http::PathPrefix;
use crate::services::Services;

/// The routes, to be nested at `/api`. One table gives them and their OpenAPI document.
pub(crate) fn router(services: &Services, prefix: &PathPrefix) -> Router {
    let routes = OpenApiRouter::new()
        .routes(routes!(rooms::list, rooms::create))
        .routes(routes!(rooms::show, rooms::change, rooms::delete))
        .routes(routes!(peers::list))
        .routes(routes!(peers::show, moderation::change, moderation::remove))
        .routes(routes!(peers::sessions))
        .routes(routes!(tokens::create))
        .routes(routes!(moderation::show))
        .routes(routes!(moderation::revoke))
        .routes(routes!(messages::send, messages::follow))
        .routes(routes!(messages::show_cue))
        .routes(routes!(endpoints::list, endpoints::create))
        .routes(routes!(endpoints::show, endpoints::delete))
        .routes(routes!(events::of_all_rooms))
        .routes(routes!(events::of_room))
        .routes(routes!(nodes::list))
        .routes(routes!(nodes::status))
        .routes(routes!(recordings::list))
        .routes(routes!(recordings::list_of_room))
        .routes(routes!(recordings::show, recordings::delete))
        .routes(routes!(recordings::file))
        .routes(routes!(spans::list))
        .routes(routes!(health::show));
    #[cfg(feature = "ffmpeg")]
    let routes = routes
        .routes(routes!(mixer::change::change))
        .routes(routes!(clips::mp4))
        .routes(routes!(clips::export))
        .routes(routes!(clips::playlist))
        .routes(routes!(clips::init))
        .routes(routes!(clips::media));
    #[cfg(feature = "vision")]
    let routes = routes.routes(routes!(vision::detections));
    #[cfg(feature = "sip")]
    let routes = routes.routes(routes!(sip::command)).routes(routes!(sip::show));
    let (mut routes, described) = routes.split_for_parts();
    if let Some(cluster) = services.cluster.clone() {
        routes = routes.route_layer(middleware::from_fn_with_state(
            (cluster, services.clone()),
            cluster::gather_api,
        ));
    }
    routes
        .merge(absent::routes())
        .route("/openapi.json", get(Json(document::complete(&described, prefix))))
        .method_not_allowed_fallback(async || {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        })
        .fallback(async || ApiError::new(StatusCode::NOT_FOUND, "the API has no such route"))
        .layer(DefaultBodyLimit::max(services.largest_body))
        .with_state(services.clone())
}
