//! A room and the HLS router, asked without a socket so that the clock can be paused.

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::{HeaderMap, Request, StatusCode};
use bytes::Bytes;
use tower::ServiceExt;
use tympan_endpoint_hls::{Hls, Notice};
use tympan_engine::{Engine, Handle};
use tympan_rooms::Rooms;

use super::text::{Listing, variants};

#[derive(Debug)]
pub(super) struct Reply {
    pub(super) status: StatusCode,
    pub(super) headers: HeaderMap,
    pub(super) body: Bytes,
}

impl Reply {
    pub(super) fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    #[track_caller]
    pub(super) fn ok(self) -> Self {
        assert_eq!(self.status, StatusCode::OK, "{:?}", self.body);
        self
    }
}

#[derive(Clone)]
pub(super) struct Site {
    pub(super) room: Engine,
    pub(super) router: Router,
}

impl Site {
    pub(super) const INDEX: &str = "index.m3u8";

    /// A site with the empty room `r`.
    pub(super) async fn new() -> Self {
        let rooms = Rooms::new();
        let room = rooms.create("r").await.unwrap().engine().clone();
        Self { room, router: Router::new().nest("/live", tympan_endpoint_hls::router(rooms)) }
    }

    pub(super) async fn send(&self, request: axum::http::request::Builder) -> Reply {
        let reply = self.router.clone().oneshot(request.body(Body::empty()).unwrap()).await;
        let (head, body) = reply.unwrap().into_parts();
        let body = to_bytes(body, usize::MAX).await.unwrap();
        Reply { status: head.status, headers: head.headers, body }
    }

    pub(super) async fn get(&self, name: &str) -> Reply {
        self.send(Request::get(format!("/live/r/hls/{name}"))).await
    }

    pub(super) async fn text(&self, name: &str) -> String {
        self.get(name).await.ok().text().into()
    }

    pub(super) async fn listing(&self, name: &str) -> Listing {
        Listing::parse(&self.text(name).await)
    }

    /// The name of the first media playlist of a multivariant playlist.
    pub(super) async fn first_variant(&self, index: &str) -> String {
        variants(&self.text(index).await)[0].into()
    }
}

/// The notices that an endpoint has yet to give, up to its end.
pub(super) async fn all_notices(hls: &mut Handle<Hls>) -> Vec<Notice> {
    let mut notices = Vec::new();
    while let Some(notice) = hls.next_notice().await {
        notices.push(notice);
    }
    notices
}
