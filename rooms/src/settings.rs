use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// What [`Rooms::create_with`](crate::Rooms::create_with) makes one room with.
#[derive(Clone, Default)]
#[must_use]
pub struct RoomSettings {
    pub(crate) policy: Policy,
    pub(crate) data: Option<Arc<dyn Any + Send + Sync>>,
}

/// The settings that can change while a room is open.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Policy {
    pub(crate) max_peers: Option<usize>,
    pub(crate) lifetime: Lifetime,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Lifetime {
    #[default]
    Lasting,
    UntilIdle,
    UntilEmptyFor(Duration),
}

impl RoomSettings {
    /// A room that takes any number of peers, and stays until it is stopped.
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn on_first_use() -> Self {
        Self { policy: Policy { max_peers: None, lifetime: Lifetime::UntilIdle }, data: None }
    }

    /// The most peers that may be in it at once, whatever they came for. When it is full, a
    /// publisher takes the place of the newest viewer.
    pub fn max_peers(mut self, limit: usize) -> Self {
        self.policy.max_peers = Some(limit);
        self
    }

    /// Closes it once it has had no peer and no track for this long, and at least a second. A
    /// recorder does not keep it open, and neither do the derived tracks of a mixer.
    pub fn close_when_empty(mut self, after: Duration) -> Self {
        self.policy.lifetime = Lifetime::UntilEmptyFor(after.max(Duration::from_secs(1)));
        self
    }

    /// Something of the application's own, which every hook finds in [`Room::data`](crate::Room::data).
    pub fn data(self, data: impl Any + Send + Sync) -> Self {
        Self { data: Some(Arc::new(data)), ..self }
    }
}

impl fmt::Debug for RoomSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RoomSettings").field(&self.policy).finish_non_exhaustive()
    }
}
