//! What a cache of the application's own needs, when it stands before the router.

use std::collections::HashMap;

use axum::http::header::RANGE;

use super::reply::MediaRequest;
use super::segment_cache::Directives;
use super::{Access, Viewer};
use crate::names;

/// How often a cache has served each file, by name, since it last said so. As an extension of a
/// request that the cache passes on, it has those viewers counted.
#[derive(Clone, Debug, Default)]
pub struct CacheHits(pub(super) HashMap<String, usize>);

impl CacheHits {
    /// The names are what follows `hls/` and any token in a path.
    pub fn new(hits: HashMap<String, usize>) -> Self {
        Self(hits)
    }
}

impl Viewer {
    /// What is the same for all requests that get one reply, if they may watch. It is `None` for
    /// those that are not worth keeping, such as one for a part of a file.
    pub fn cache_key(&self, name: &str, query: &str) -> Option<String> {
        let (room, range) = (self.room(), self.headers().get(RANGE));
        if range.is_some_and(|range| range != "bytes=0-") {
            return None;
        }
        if !name.ends_with(".m3u8") {
            return Some(format!("{room:?} {name:?}"));
        }
        let request = MediaRequest::new(self.headers(), self.uri_prefix(Access::Private));
        Some(match names::is_multivariant(name) {
            true => format!("{room:?} {name:?} {request:?} {query:?}"),
            false => format!("{room:?} {name:?} {request:?} {:?}", Directives::parse(query).ok()?),
        })
    }
}
