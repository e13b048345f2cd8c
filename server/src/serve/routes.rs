//! All routes, and the checks that stand before them.

use axum::Router;
use axum::extract::Request;
use axum::http::header::ACCESS_CONTROL_ALLOW_ORIGIN;
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::from_fn_with_state;
use axum::routing::get;
use tower_http::set_header::SetResponseHeaderLayer;
use tympan::webrtc::Conference;

use super::Parts;
use crate::{access, cluster, metrics, page, viewing};

impl Parts {
    pub(super) fn routes(&self) -> Router {
        let (rooms, transport) = (&self.api.rooms, &self.transport);
        let mut calls = Conference::new(rooms.clone(), transport.clone());
        if let Some(cluster) = self.api.cluster.clone() {
            let authorizer = self.api.authorizer.clone();
            calls = calls.intercept(move |call| {
                cluster::pass_call_on(cluster.clone(), authorizer.clone(), call)
            });
        }
        let mut media =
            (calls.router().merge(tympan::hls::router(rooms.clone())).merge(self.snapshots()))
                .merge(viewing::router(self.api.clone(), !self.settings.no_auto_rooms))
                .route_layer(from_fn_with_state(self.api.store.clone(), access::guard_rights));
        // A layer runs before those above it, so no room is placed on a node without a token.
        if let Some(cluster) = self.api.cluster.clone() {
            media = media.route_layer(from_fn_with_state(cluster, cluster::route_to_room));
        }
        if let Some(authorizer) = self.api.authorizer.clone() {
            let state = (authorizer, self.api.cluster.clone());
            media = media.route_layer(from_fn_with_state(state, access::guard_room));
        }
        // So that a page of another origin can read the refusals of the layers above too.
        let any_origin = HeaderValue::from_static("*");
        media = media.route_layer(SetResponseHeaderLayer::if_not_present(
            ACCESS_CONTROL_ALLOW_ORIGIN,
            any_origin,
        ));
        let needs_secret = from_fn_with_state(self.secret.clone(), access::guard_api);
        let draining = self.draining.clone();
        let health = async move || match draining.is_cancelled() {
            true => (StatusCode::SERVICE_UNAVAILABLE, "draining\n"),
            false => (StatusCode::OK, "ok\n"),
        };
        Router::new()
            .route("/healthz", get(health))
            .route(
                "/metrics",
                self.metrics
                    .route(rooms.clone(), transport.clone(), self.api.archive.clone())
                    .layer(needs_secret.clone()),
            )
            .nest(
                "/api",
                self.api
                    .router(&self.settings.path_prefix.clone().unwrap_or_default())
                    .layer(needs_secret),
            )
            .nest("/rooms", media)
            .merge(page::router())
            .layer(from_fn_with_state(self.metrics.clone(), metrics::count_request))
    }

    #[cfg(feature = "ffmpeg")]
    fn snapshots(&self) -> Router {
        tympan::snapshot::router(self.api.rooms.clone())
    }

    #[cfg(not(feature = "ffmpeg"))]
    fn snapshots(&self) -> Router {
        let refusal = || crate::features::Feature::Ffmpeg.missing_for("a snapshot");
        Router::new()
            .route("/{room}/snapshot.jpg", get(async move || crate::api::ApiError::from(refusal())))
    }

    /// What is done to a request before it is routed.
    pub(super) fn preparation(&self, is_from_node: bool) -> impl Fn(&mut Request) + use<> {
        let prefix = self.settings.path_prefix.clone();
        move |request| {
            prefix.iter().for_each(|prefix| prefix.take_off(request));
            access::lift_hls_token(request);
            prefix.iter().for_each(|prefix| prefix.note_public_path(request));
            if is_from_node {
                request.extensions_mut().insert(cluster::Forwarded);
            }
        }
    }
}
