//! Everything that one endpoint offers to the router.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use tokio::sync::watch;
use tympan_engine::Track;

use super::SegmentCache;

/// How long an ended playlist stays, so that its players get to the end.
pub(super) const AFTERLIFE: Duration = Duration::from_secs(60);

/// The caches of one endpoint, oldest first.
#[derive(Debug, Default)]
pub(crate) struct Origin {
    caches: RwLock<Vec<Arc<SegmentCache>>>,
    closed: watch::Sender<bool>,
    /// Whether its ended playlists list the whole stream.
    pub(super) is_persistent: bool,
    /// Where old segments go, if the window is long.
    folder: Option<PathBuf>,
}

impl Origin {
    pub(crate) fn new(is_persistent: bool, folder: Option<PathBuf>) -> Self {
        Self { is_persistent, folder, ..Self::default() }
    }

    /// Adds a cache whose multivariant playlist has this name, hiding any older one's.
    pub(crate) fn add_cache(&self, index_name: String, source: Option<Track>) -> Arc<SegmentCache> {
        let cache = Arc::new(SegmentCache::new(index_name, source, self.folder.clone()));
        self.caches.write().push(cache.clone());
        cache
    }

    /// Closes a cache, and removes it when its players have had time to finish.
    pub(crate) fn retire(self: &Arc<Self>, cache: Arc<SegmentCache>) {
        cache.close();
        let (origin, cache) = (Arc::downgrade(self), Arc::downgrade(&cache));
        tokio::spawn(async move {
            tokio::time::sleep(AFTERLIFE).await;
            if let Some(origin) = origin.upgrade() {
                origin.caches.write().retain(|other| Arc::as_ptr(other) != cache.as_ptr());
            }
        });
    }

    /// How long ago anything was asked for, if it ever was.
    pub(crate) fn unasked_for(&self) -> Option<Duration> {
        self.caches.read().iter().filter_map(|cache| cache.unasked_for()).min()
    }

    pub(crate) fn viewers(&self) -> usize {
        self.caches.read().iter().map(|cache| cache.viewers()).sum()
    }

    pub(crate) fn close(&self) {
        self.caches.read().iter().for_each(|cache| cache.close());
        self.closed.send_replace(true);
    }

    pub(super) async fn closed(&self) {
        _ = self.closed.subscribe().wait_for(|closed| *closed).await;
    }

    /// The cache of this endpoint's newest stream, or of its stream with this id.
    pub(super) fn cache_of(
        &self,
        endpoint: &str,
        stream: Option<&str>,
    ) -> Option<Arc<SegmentCache>> {
        let is_it = |track: &Track| {
            track.origin() == endpoint && stream.is_none_or(|id| id == track.stream())
        };
        self.caches
            .read()
            .iter()
            .rev()
            .find(|cache| cache.source.as_ref().is_some_and(is_it))
            .cloned()
    }

    pub(super) fn cache_with(&self, name: &str) -> Option<Arc<SegmentCache>> {
        self.caches.read().iter().rev().find(|cache| cache.has(name)).cloned()
    }
}
