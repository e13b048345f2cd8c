//! Who may watch, and how a player's credentials reach every segment.
//!
//! Players resolve a playlist's names against its path and drop its query, so a token travels in
//! the path.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequestParts, Path, Query};
use axum::http::header::CACHE_CONTROL;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::Response;
use futures::FutureExt;
use futures::future::BoxFuture;
use headers::authorization::Bearer;
use headers::{Authorization, HeaderMapExt};
use parking_lot::Mutex;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use tokio::time::Instant;
use tympan_rooms::{Join, JoinError, Purpose, Rooms};

/// A player asks a dozen times a second, and the knock hook may go to a database.
const CONSENT_LASTS: Duration = Duration::from_secs(5);
const MOST_CONSENTS: usize = 10_000;
/// All but the unreserved characters of RFC 3986 §2.3.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Who asks for a room's HLS. It is an extractor, for any route with `{room}` in its path.
#[derive(Clone)]
pub struct Viewer {
    room: String,
    credentials: Option<String>,
    /// Whether the credentials came in the query, which a player drops.
    came_in_query: bool,
    headers: HeaderMap,
}

/// On what terms a [`Viewer`] may watch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Anyone may, so a CDN may keep the reply.
    Public,
    /// This viewer may, so only its own cache keeps the reply.
    Private,
}

impl Viewer {
    /// The room's name.
    pub fn room(&self) -> &str {
        &self.room
    }

    /// The `{token}` of its path, or else its Bearer token, or else the `token` of its query.
    pub fn credentials(&self) -> Option<&str> {
        self.credentials.as_deref()
    }

    /// The request's headers, as for a cookie.
    pub fn headers(&self) -> &HeaderMap {
        &self.headers
    }

    /// What the URIs of a playlist must [begin with](crate::playlist::with_uri_prefix) to carry its
    /// credentials on. A redirect would not do: Chromium's own player resolves names against the
    /// first URL.
    pub fn uri_prefix(&self, access: Access) -> Option<String> {
        let token =
            self.credentials().filter(|_| self.came_in_query && access == Access::Private)?;
        Some(format!("token/{}/", utf8_percent_encode(token, RESERVED)))
    }
}

impl Access {
    /// Keeps a private reply from shared caches (RFC 9111 §5.2.2.7).
    pub fn mark(self, reply: &mut Response) {
        if self == Self::Public {
            return;
        }
        let rules = reply.headers().get(CACHE_CONTROL).and_then(|value| value.to_str().ok());
        let rules = rules.into_iter().flat_map(|rules| rules.split(',')).map(str::trim);
        let rules: Vec<_> =
            ["private"].into_iter().chain(rules.filter(|it| *it != "public")).collect();
        if let Ok(private) = HeaderValue::try_from(rules.join(", ")) {
            reply.headers_mut().insert(CACHE_CONTROL, private);
        }
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Viewer {
    type Rejection = (StatusCode, String);

    async fn from_request_parts(request: &mut Parts, state: &S) -> Result<Self, Self::Rejection> {
        #[derive(Deserialize)]
        struct InPath {
            room: String,
            token: Option<String>,
        }
        #[derive(Deserialize)]
        struct InQuery {
            token: String,
        }

        let path = Path::from_request_parts(request, state).await;
        let Path(InPath { room, token }) = path.map_err(|it| (it.status(), it.body_text()))?;
        let bearer = || request.headers.typed_get::<Authorization<Bearer>>();
        let given = token.or_else(|| Some(bearer()?.token().into()));
        let in_query = || Some(Query::<InQuery>::try_from_uri(&request.uri).ok()?.0.token);
        let (came_in_query, credentials) = (given.is_none(), given.or_else(in_query));
        Ok(Self { room, credentials, came_in_query, headers: request.headers.clone() })
    }
}

/// Leaves out the credentials.
impl std::fmt::Debug for Viewer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Viewer").field("room", &self.room).finish_non_exhaustive()
    }
}

pub(super) type Authorize =
    Box<dyn Fn(Viewer) -> BoxFuture<'static, Result<Access, JoinError>> + Send + Sync>;

/// Asks the rooms' knock hook.
pub(super) fn by_knocking(rooms: Rooms) -> Authorize {
    let consents = Arc::new(Mutex::new(HashMap::<_, Instant>::new()));
    let hasher = RandomState::new();
    Box::new(move |Viewer { room, credentials, .. }| {
        let (rooms, consents) = (rooms.clone(), consents.clone());
        let access = if credentials.is_some() { Access::Private } else { Access::Public };
        // A keyed digest, since credentials may be of any length.
        let key = hasher.hash_one((&room, &credentials));
        async move {
            if consents.lock().get(&key).is_none_or(|given| given.elapsed() >= CONSENT_LASTS) {
                let join =
                    credentials.into_iter().fold(Join::new(Purpose::Watch), Join::credentials);
                rooms.knock(&room, join).await?;
                let mut consents = consents.lock();
                if consents.len() >= MOST_CONSENTS {
                    consents.clear();
                }
                consents.insert(key, Instant::now());
            }
            Ok(access)
        }
        .boxed()
    })
}
