use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::JoinError;

/// The places for peers that all rooms share.
#[derive(Clone)]
pub(crate) struct Places {
    free: Arc<Semaphore>,
    limit: usize,
}

impl Places {
    pub(crate) fn new(limit: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(limit.min(Semaphore::MAX_PERMITS))), limit }
    }

    pub(crate) fn take(&self) -> Result<OwnedSemaphorePermit, JoinError> {
        self.free.clone().try_acquire_owned().map_err(|_| JoinError::TooMany(self.limit))
    }
}
