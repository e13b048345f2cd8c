//! Everything that one endpoint offers to the router.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use tokio::sync::watch;
use tympan_engine::Track;

use super::Shelf;

/// How long an ended playlist stays, so that its players get to the end.
pub(super) const AFTERLIFE: Duration = Duration::from_secs(60);

/// The shelves of one endpoint, oldest first.
#[derive(Debug, Default)]
pub(crate) struct Origin {
    shelves: RwLock<Vec<Arc<Shelf>>>,
    closed: watch::Sender<bool>,
    /// Whether its ended playlists list the whole stream.
    pub(super) is_persistent: bool,
    /// Where old segments go, if the window is long.
    cache: Option<PathBuf>,
}

impl Origin {
    pub(crate) fn new(is_persistent: bool, cache: Option<PathBuf>) -> Self {
        Self { is_persistent, cache, ..Self::default() }
    }

    /// Adds a shelf whose multivariant playlist has this name, hiding any older one's.
    pub(crate) fn add_shelf(&self, index_name: String, source: Option<Track>) -> Arc<Shelf> {
        let shelf = Arc::new(Shelf::new(index_name, source, self.cache.clone()));
        self.shelves.write().push(shelf.clone());
        shelf
    }

    /// Closes a shelf, and removes it when its players have had time to finish.
    pub(crate) fn retire(self: &Arc<Self>, shelf: Arc<Shelf>) {
        shelf.close();
        let (origin, shelf) = (Arc::downgrade(self), Arc::downgrade(&shelf));
        tokio::spawn(async move {
            tokio::time::sleep(AFTERLIFE).await;
            if let Some(origin) = origin.upgrade() {
                origin.shelves.write().retain(|other| Arc::as_ptr(other) != shelf.as_ptr());
            }
        });
    }

    /// How long ago anything was asked for, if it ever was.
    pub(crate) fn unasked_for(&self) -> Option<Duration> {
        self.shelves.read().iter().filter_map(|shelf| shelf.unasked_for()).min()
    }

    pub(crate) fn viewers(&self) -> usize {
        self.shelves.read().iter().map(|shelf| shelf.viewers()).sum()
    }

    pub(crate) fn close(&self) {
        self.shelves.read().iter().for_each(|shelf| shelf.close());
        self.closed.send_replace(true);
    }

    pub(super) async fn closed(&self) {
        _ = self.closed.subscribe().wait_for(|closed| *closed).await;
    }

    /// The shelf of this endpoint's newest stream, or of its stream with this id.
    pub(super) fn shelf_of(&self, endpoint: &str, stream: Option<&str>) -> Option<Arc<Shelf>> {
        let is_it = |track: &Track| {
            track.origin() == endpoint && stream.is_none_or(|id| id == track.stream())
        };
        self.shelves
            .read()
            .iter()
            .rev()
            .find(|shelf| shelf.source.as_ref().is_some_and(is_it))
            .cloned()
    }

    pub(super) fn shelf_with(&self, name: &str) -> Option<Arc<Shelf>> {
        self.shelves.read().iter().rev().find(|shelf| shelf.has(name)).cloned()
    }
}
