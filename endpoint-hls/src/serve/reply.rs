//! HTTP replies, with headers fit for browsers and CDNs.

use std::io::Write;
use std::sync::Arc;

use axum::body::Body;
use axum::http::header::{
    ACCEPT_ENCODING, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_RANGE, CONTENT_TYPE, RANGE,
    RETRY_AFTER, USER_AGENT, VARY, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use http_range::HttpRange;
use tokio::sync::OnceCell;
use tympan_media::unblock;
use tympan_rooms::{JoinError, RoomError};

use crate::playlist::with_uri_prefix;
use crate::storage::{Object, PLAYLIST_TYPE};

/// How a playlist or segment is to be sent.
#[derive(Debug, Default)]
pub(super) struct MediaRequest {
    wants_gzip: bool,
    /// Whether it comes from Chromium's own player, the only one in that browser to ask for ranges.
    pub(super) is_chromiums: bool,
    pub(super) is_gstreamers: bool,
    uri_prefix: Option<String>,
    range: Option<HeaderValue>,
}

impl MediaRequest {
    pub(super) fn new(headers: &HeaderMap, uri_prefix: Option<String>) -> Self {
        // Chromium's own player asks for ranges, and cannot decode those of gzip from its cache.
        let is_ranged = headers.contains_key(RANGE);
        let agent = headers.get(USER_AGENT).and_then(|it| it.to_str().ok()).unwrap_or_default();
        Self {
            wants_gzip: accepts_gzip(headers) && !is_ranged,
            is_chromiums: is_ranged && agent.contains("Chrome/"),
            is_gstreamers: agent.starts_with("GStreamer"),
            uri_prefix,
            range: headers.get(RANGE).cloned(),
        }
    }
}

/// A playlist's text, compressed once for all who ask for it.
#[derive(Clone, Debug)]
pub(super) struct Text {
    plain: Bytes,
    /// Made when first wanted: the whole of a long window changes with each part, and is asked for
    /// only as a player starts.
    gzipped: Arc<OnceCell<Option<Bytes>>>,
}

impl Text {
    pub(super) fn new(text: String) -> Self {
        Self { plain: text.into(), gzipped: Arc::default() }
    }

    pub(super) fn is(&self, text: &str) -> bool {
        self.plain == text.as_bytes()
    }

    async fn gzipped(&self) -> Option<Bytes> {
        let plain = self.plain.clone();
        let compress = move || {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
            encoder.write_all(&plain).and_then(|()| encoder.finish()).ok().map(Bytes::from)
        };
        self.gzipped.get_or_init(|| unblock(compress)).await.clone()
    }

    pub(super) async fn reply(mut self, request: &MediaRequest, caching: &'static str) -> Response {
        if let Some(prefix) = &request.uri_prefix {
            self = Self::new(with_uri_prefix(&String::from_utf8_lossy(&self.plain), prefix));
        }
        let gzipped = if request.wants_gzip { self.gzipped().await } else { None };
        let gzip = gzipped.is_some();
        let mut reply = ok(gzipped.unwrap_or(self.plain), PLAYLIST_TYPE, caching);
        reply.headers_mut().insert(VARY, HeaderValue::from_static("accept-encoding"));
        if gzip {
            reply.headers_mut().insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        }
        reply
    }
}

pub(crate) fn accepts_gzip(request: &HeaderMap) -> bool {
    let values = request.get_all(ACCEPT_ENCODING).iter().filter_map(|value| value.to_str().ok());
    values.flat_map(|value| value.split(',')).any(|choice| {
        let (coding, weight) = choice.split_once(';').unwrap_or((choice, ""));
        let refused = weight.split_once('=').is_some_and(|(_, q)| q.trim().parse() == Ok(0.0));
        coding.trim().eq_ignore_ascii_case("gzip") && !refused
    })
}

pub(super) fn media(name: &str, data: Bytes, request: &MediaRequest) -> Response {
    let (object, length) = (Object::media(name, data.clone()), data.len() as u64);
    let reply = |data| ok(data, object.content_type(), object.cache_control());
    let ranges = request.range.as_ref().map(|it| HttpRange::parse_bytes(it.as_bytes(), length));
    // I-frame playlists ask for one range. Any other request may be ignored (RFC 9110 §14.2).
    match ranges.as_ref().map(|ranges| ranges.as_deref()) {
        Some(Ok([range])) if (1..length).contains(&range.length) => {
            let (first, last) = (range.start as usize, (range.start + range.length - 1) as usize);
            let stated = [(CONTENT_RANGE, format!("bytes {first}-{last}/{length}"))];
            (StatusCode::PARTIAL_CONTENT, stated, reply(data.slice(first..=last))).into_response()
        }
        _ => reply(data),
    }
}

fn ok(body: Bytes, content_type: &'static str, caching: &'static str) -> Response {
    let mut reply = Response::new(Body::from(body));
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    reply.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static(caching));
    reply
}

/// Why a request is not met, in words for whoever sent it.
#[derive(Debug)]
pub(crate) struct HttpError(pub(super) StatusCode, pub(super) String);

impl HttpError {
    pub(super) fn not_found(reason: impl Into<String>) -> Self {
        Self(StatusCode::NOT_FOUND, reason.into())
    }

    pub(super) fn bad_request(reason: impl Into<String>) -> Self {
        Self(StatusCode::BAD_REQUEST, reason.into())
    }

    pub(super) fn unavailable(reason: impl Into<String>) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, reason.into())
    }
}

impl From<RoomError> for HttpError {
    fn from(error: RoomError) -> Self {
        JoinError::from(error).into()
    }
}

impl From<JoinError> for HttpError {
    fn from(error: JoinError) -> Self {
        let status = StatusCode::from_u16(error.http_status());
        Self(status.unwrap_or(StatusCode::NOT_FOUND), error.to_string())
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        let Self(status, reason) = self;
        let headers = [(CACHE_CONTROL, "no-store"), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
        let retry = (status == StatusCode::SERVICE_UNAVAILABLE).then_some([(RETRY_AFTER, "1")]);
        let scheme = (status == StatusCode::UNAUTHORIZED).then_some([(WWW_AUTHENTICATE, "Bearer")]);
        (status, headers, retry, scheme, reason + "\n").into_response()
    }
}
