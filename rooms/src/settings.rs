use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// What [`Rooms::create_with`](crate::Rooms::create_with) makes one room with.
#[derive(Clone, Default)]
#[must_use]
pub struct RoomSettings {
    pub(crate) max_peers: Option<usize>,
    pub(crate) close_when_empty: Option<Duration>,
    pub(crate) data: Option<Arc<dyn Any + Send + Sync>>,
}

impl RoomSettings {
    /// A room that takes any number of peers, and stays until it is stopped.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most peers that may be in it at once, whatever they came for.
    pub fn max_peers(self, limit: usize) -> Self {
        Self { max_peers: Some(limit), ..self }
    }

    /// Closes it once it has had no peer and no track for this long, and at least a second. A
    /// recorder does not keep it open, and neither do the derived tracks of a mixer.
    pub fn close_when_empty(self, after: Duration) -> Self {
        Self { close_when_empty: Some(after.max(Duration::from_secs(1))), ..self }
    }

    /// Something of the application's own, which every hook finds in [`Room::data`](crate::Room::data).
    pub fn data(self, data: impl Any + Send + Sync) -> Self {
        Self { data: Some(Arc::new(data)), ..self }
    }
}

impl fmt::Debug for RoomSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RoomSettings")
            .field("max_peers", &self.max_peers)
            .field("close_when_empty", &self.close_when_empty)
            .finish_non_exhaustive()
    }
}
