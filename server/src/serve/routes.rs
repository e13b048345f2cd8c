//! All routes, and the checks that stand before them.

use std::convert::Infallible;
use std::future::ready;

use axum::Router;
use axum::extract::Request;
use axum::http::header::ACCESS_CONTROL_ALLOW_ORIGIN;
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::from_fn_with_state;
use axum::response::Response;
use axum::routing::{Route, get};
use tower::{Layer, Service};
use tower_http::set_header::SetResponseHeaderLayer;
use tympan::hls::{self, Access};
use tympan::rooms::Purpose;
use tympan::webrtc::Conference;

use super::Parts;
use crate::cluster::HlsCache;
use crate::edge::{Overflow, find_session};
use crate::services::Services;
use crate::{access, api, cluster, metrics, page, viewing};

impl Parts {
    pub(super) fn routes(&self) -> Router {
        let (rooms, transport) = (&self.services.rooms, &self.services.transport);
        // So that a page of another origin can read the refusals of our own layers too.
        let any_origin = HeaderValue::from_static("*");
        let media = self.room_routes().route_layer(SetResponseHeaderLayer::if_not_present(
            ACCESS_CONTROL_ALLOW_ORIGIN,
            any_origin,
        ));
        let needs_secret = from_fn_with_state(self.secret.clone(), access::guard_api);
        let draining = self.services.draining.clone();
        let health = async move || match draining.is_cancelled() {
            true => (StatusCode::SERVICE_UNAVAILABLE, "draining\n"),
            false => (StatusCode::OK, "ok\n"),
        };
        Router::new()
            .route("/healthz", get(health))
            .route(
                "/metrics",
                self.metrics
                    .route(rooms.clone(), transport.clone(), self.services.archive.clone())
                    .layer(needs_secret.clone()),
            )
            .nest(
                "/api",
                api::router(&self.services, &self.settings.path_prefix.clone().unwrap_or_default())
                    .layer(needs_secret),
            )
            .nest("/rooms", media)
            .merge(page::router())
            .layer(from_fn_with_state(self.metrics.clone(), metrics::count_request))
    }

    /// The routes below `/rooms`. A layer runs before those that were added earlier.
    fn room_routes(&self) -> Router {
        let Services { rooms, authorizer, cluster, .. } = &self.services;
        let at_rooms_node = |routes| {
            layered(
                routes,
                cluster.clone().map(|it| from_fn_with_state(it, cluster::route_to_room)),
            )
        };
        let with_rights = |routes, purpose: Purpose| {
            let rights = authorizer
                .clone()
                .map(|it| from_fn_with_state((it, purpose), access::guard_rights));
            at_rooms_node(layered(routes, rights))
        };

        let mut conference = Conference::new(rooms.clone(), self.services.transport.clone());
        // A call is passed on after its first message, which has its token.
        if let Some(cluster) = cluster.clone() {
            let authorizer = authorizer.clone();
            conference = conference.intercept(move |call| {
                cluster::pass_call_on(cluster.clone(), authorizer.clone(), call)
            });
        }
        let hls_authorizer = authorizer.clone();
        let hls = hls::Routes::new(rooms.clone()).authorize(move |viewer| {
            ready(hls_authorizer.as_ref().map_or(Ok(Access::Public), |it| it.live_hls(&viewer)))
        });
        let viewer = authorizer.clone().map(|it| from_fn_with_state(it, access::guard_viewer));
        let cache = cluster.clone().map(|it| HlsCache::new(it, authorizer.clone()));
        let hls = layered(hls.router(), cache.map(|it| from_fn_with_state(it, HlsCache::serve)));
        let viewing = layered(self.snapshots(), viewer)
            .merge(viewing::status_route(self.services.clone(), !self.settings.no_auto_rooms));
        let agent = authorizer.clone().map(|it| from_fn_with_state(it, access::guard_agent));
        let holder = cluster.clone().map(|it| from_fn_with_state(it, cluster::route_to_holder));
        let overflow = cluster.clone().map(|cluster| {
            let (transport, largest_offer) =
                (self.services.transport.clone(), self.settings.limits.max_sdp_bytes);
            from_fn_with_state(Overflow { cluster, transport, largest_offer }, Overflow::place)
        });
        let whep = with_rights(layered(conference.whep_router(), overflow), Purpose::Watch);
        let whep = layered(whep, cluster.clone().map(|it| from_fn_with_state(it, find_session)));
        let token = authorizer.clone().map(|it| from_fn_with_state(it, access::guard_token));
        layered(with_rights(conference.whip_router(), Purpose::Publish).merge(whep), token)
            .merge(conference.call_router())
            .merge(layered(at_rooms_node(tympan::agent::router(rooms.clone())), agent))
            .merge(hls)
            .merge(at_rooms_node(viewing))
            .merge(layered(viewing::stored_hls_routes(self.services.clone()), holder))
    }

    #[cfg(feature = "ffmpeg")]
    fn snapshots(&self) -> Router {
        tympan::snapshot::router(self.services.rooms.clone())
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
            if let Some(prefix) = &prefix {
                prefix.take_off(request);
                prefix.note_public_path(request);
            }
            if is_from_node {
                request.extensions_mut().insert(cluster::Forwarded);
            }
        }
    }
}

fn layered<L>(routes: Router, layer: Option<L>) -> Router
where
    L: Layer<Route> + Clone + Send + Sync + 'static,
    L::Service: Service<Request, Response = Response, Error = Infallible> + Clone + Send + Sync,
    <L::Service as Service<Request>>::Future: Send,
{
    layer.into_iter().fold(routes, Router::route_layer)
}
