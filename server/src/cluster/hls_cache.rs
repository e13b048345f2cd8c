//! A node's cache of the live HLS of other nodes' rooms. It asks once for all its viewers.
//!
//! The room's node stays the judge. Whoever is not plainly allowed to watch is passed on to it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::RequestExt;
use axum::body::{Body, Bytes, to_bytes};
use axum::extract::{Path, Request, State};
use axum::http::header::CONTENT_LENGTH;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use headers::{CacheControl, ContentLength, HeaderMapExt};
use moka::Expiry;
use moka::future::Cache;
use moka::policy::EvictionPolicy;
use parking_lot::Mutex;
use serde::Deserialize;
use tokio::time::timeout;
use tympan::hls::{CacheHits, Viewer};
use tympan::rooms::{Purpose, check_name};

use super::Cluster;
use super::gateway::{is_forwarded, send_to_room, unavailable};
use crate::access::Authorizer;

const CAPACITY: u64 = 256 << 20;
/// What an entry takes besides its key and its body, roughly.
const OVERHEAD: usize = 1 << 10;
/// Players of plain HLS are up to three long segments apart.
const MEDIA_LASTS: Duration = Duration::from_secs(40);
/// Less than a part, so that no player begins further from the live edge.
const PLAYLIST_LASTS: Duration = Duration::from_millis(100);
/// For a blocking reload, which distant players ask for a little later than near ones.
const RELOAD_LASTS: Duration = Duration::from_secs(1);
/// How late a removal or a revocation may take hold here.
const MODERATION_LASTS: Duration = Duration::from_secs(1);
const REDIS_PATIENCE: Duration = Duration::from_millis(100);
const SWEEP_EVERY: Duration = Duration::from_secs(10);
/// How often each file was served from here since the last request, as a JSON object. The room's
/// node counts viewers by it.
const HITS: HeaderName = HeaderName::from_static("tympan-cache-hits");
const MOST_NAMES: usize = 128;

type Hits = Arc<Mutex<HashMap<String, usize>>>;

/// Clones are the same cache.
#[derive(Clone)]
pub(crate) struct HlsCache(Arc<Inner>);

struct Inner {
    cluster: Cluster,
    authorizer: Option<Authorizer>,
    replies: Cache<String, Arc<Reply>>,
    /// By room, what its node has yet to be told.
    hits: Cache<String, Hits>,
    /// By room, whether its moderation could lately be fetched.
    moderation: Cache<String, bool>,
}

#[derive(Deserialize)]
struct File {
    name: String,
}

impl HlsCache {
    pub(crate) fn new(cluster: Cluster, authorizer: Option<Authorizer>) -> Self {
        let size = |key: &String, reply: &Arc<Reply>| {
            u32::try_from(OVERHEAD + key.len() + reply.body.len()).unwrap_or(u32::MAX)
        };
        let replies = (Cache::builder().max_capacity(CAPACITY).weigher(size))
            // What is new is what everyone is about to ask for.
            .eviction_policy(EvictionPolicy::lru())
            .expire_after(Lifetime)
            .build();
        let hits = Cache::builder().time_to_idle(MEDIA_LASTS).build();
        let moderation = Cache::builder().time_to_live(MODERATION_LASTS).build();
        let inner = Arc::new(Inner { cluster, authorizer, replies, hits, moderation });
        let weak = Arc::downgrade(&inner);
        // A cache frees what has expired only as it is used, and the last viewer may have left.
        tokio::spawn(async move {
            while let Some(inner) = weak.upgrade() {
                inner.replies.run_pending_tasks().await;
                drop(inner);
                tokio::time::sleep(SWEEP_EVERY).await;
            }
        });
        Self(inner)
    }

    /// Stands before the routes of live HLS.
    pub(crate) async fn serve(
        State(Self(cache)): State<Self>,
        mut request: Request,
        next: Next,
    ) -> Response {
        let hits = request.headers_mut().remove(HITS);
        if is_forwarded(&request) {
            let hits = hits.and_then(|it| serde_json::from_slice(it.as_bytes()).ok());
            request.extensions_mut().insert(CacheHits::new(hits.unwrap_or_default()));
            return next.run(request).await;
        }
        let asked = request.extract_parts::<(Viewer, Path<File>)>().await.ok();
        let asked = asked.filter(|(viewer, _)| check_name(viewer.room()).is_ok());
        let Some((viewer, Path(File { name }))) =
            asked.filter(|_| request.method() != Method::OPTIONS)
        else {
            return next.run(request).await;
        };
        match cache.cluster.home_of(viewer.room(), false).await {
            Ok(Some(node)) => cache.answer(&node, &viewer, &name, request).await,
            Ok(None) => next.run(request).await,
            Err(why) => unavailable(why),
        }
    }
}

impl Inner {
    async fn answer(&self, node: &str, viewer: &Viewer, name: &str, request: Request) -> Response {
        let head = request.into_parts().0;
        let pass_on = |head| send_to_room(&self.cluster, node, head, Body::empty());
        let key = viewer.cache_key(name, head.uri.query().unwrap_or_default());
        let Some(key) = key.filter(|_| head.method == Method::GET) else {
            return pass_on(head).await;
        };
        let mut own = None;
        let fetch = async {
            let mut head = head.clone();
            head.headers.extend(self.take_hits(viewer.room()).await.map(|hits| (HITS, hits)));
            let reply = own.insert(Arc::new(Reply::read(pass_on(head).await).await));
            // That says nothing of other viewers.
            let is_refusal =
                matches!(reply.status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN);
            Some(reply.clone()).filter(|_| !is_refusal)
        };
        let shared = self.replies.optionally_get_with(format!("{node} {key}"), fetch).await;
        match (own, shared) {
            (Some(own), _) => own.to_response(),
            (None, Some(shared)) if !shared.is_private() || self.admits(viewer).await => {
                if shared.status.is_success() && shared.is_media() {
                    self.note_hit(viewer.room(), name).await;
                }
                shared.to_response()
            }
            _ => pass_on(head).await,
        }
    }

    async fn admits(&self, viewer: &Viewer) -> bool {
        let (Some(authorizer), room) = (&self.authorizer, viewer.room()) else { return false };
        // A right that the API has given may have ended with its room, unknown to this node.
        let token = authorizer.keys.verify(viewer.credentials(), room).ok();
        let Some(token) = token.filter(|it| it.claims.rights().may_subscribe()) else {
            return false;
        };
        let refresh = async {
            matches!(timeout(REDIS_PATIENCE, authorizer.store.refresh(room)).await, Ok(Ok(())))
        };
        self.moderation.get_with_by_ref(room, refresh).await
            && authorizer.judge(room, &token, Purpose::Watch).is_ok()
    }

    async fn note_hit(&self, room: &str, name: &str) {
        let hits = self.hits.get_with_by_ref(room, async { Hits::default() }).await;
        let mut hits = hits.lock();
        if hits.len() < MOST_NAMES || hits.contains_key(name) {
            *hits.entry(name.into()).or_default() += 1;
        }
    }

    async fn take_hits(&self, room: &str) -> Option<HeaderValue> {
        let hits = std::mem::take(&mut *self.hits.get(room).await?.lock());
        serde_json::to_string(&hits).ok()?.try_into().ok()
    }
}

/// A whole reply of the room's node.
struct Reply {
    status: StatusCode,
    headers: HeaderMap,
    rules: CacheControl,
    body: Bytes,
}

impl Reply {
    async fn read(reply: Response) -> Self {
        let (head, body) = reply.into_parts();
        let length = head.headers.typed_get().map(|ContentLength(length)| length);
        // The body of a node that leaves the cluster just ends.
        let is_whole = |body: &Bytes| length.is_none_or(|length| length == body.len() as u64);
        let Some(body) = to_bytes(body, CAPACITY as usize).await.ok().filter(is_whole) else {
            return Box::pin(Self::read(unavailable("the room's node has broken off"))).await;
        };
        let mut headers = head.headers;
        headers.remove(CONTENT_LENGTH);
        let rules = headers.typed_get().unwrap_or_else(|| CacheControl::new().with_no_store());
        Self { status: head.status, headers, rules, body }
    }

    fn is_private(&self) -> bool {
        self.rules.private()
    }

    fn is_media(&self) -> bool {
        self.rules.immutable()
    }

    fn to_response(&self) -> Response {
        (self.status, self.headers.clone(), Body::from(self.body.clone())).into_response()
    }
}

struct Lifetime;

impl Expiry<String, Arc<Reply>> for Lifetime {
    fn expire_after_create(&self, _: &String, reply: &Arc<Reply>, _: Instant) -> Option<Duration> {
        Some(match () {
            // Those who are waiting for it still get it.
            () if reply.rules.no_store() => Duration::ZERO,
            () if reply.is_media() => MEDIA_LASTS,
            () if reply.rules.max_age() > Some(RELOAD_LASTS) => RELOAD_LASTS,
            () => PLAYLIST_LASTS,
        })
    }

    fn expire_after_update(
        &self,
        key: &String,
        reply: &Arc<Reply>,
        now: Instant,
        _: Option<Duration>,
    ) -> Option<Duration> {
        self.expire_after_create(key, reply, now)
    }
}
