//! Runs a codec away from the async threads.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::task::{JoinHandle, spawn_blocking};

use crate::Error;

/// Lends a codec to tokio's blocking pool, one job at a time. An idle codec so holds no thread, and
/// a paused clock stands still while one works.
pub(super) enum Worker<C> {
    Idle(Box<C>),
    Busy(JoinHandle<(Box<C>, Result<(), Error>)>),
    Lost,
}

impl<C: Send + 'static> Worker<C> {
    pub(super) fn new(codec: C) -> Self {
        Self::Idle(Box::new(codec))
    }

    /// Starts a job. The one before must have been waited for.
    pub(super) fn start(&mut self, job: impl FnOnce(&mut C) -> Result<(), Error> + Send + 'static) {
        if let Self::Idle(mut codec) = std::mem::replace(self, Self::Lost) {
            *self = Self::Busy(spawn_blocking(move || {
                let outcome = job(&mut codec);
                (codec, outcome)
            }));
        }
    }

    pub(super) fn is_busy(&self) -> bool {
        matches!(self, Self::Busy(_))
    }

    /// The codec once it is idle, or how its job failed.
    pub(super) fn poll_idle(&mut self, cx: &mut Context<'_>) -> Poll<Result<&mut C, Error>> {
        if let Self::Busy(job) = self {
            let joined = ready!(Pin::new(job).poll(cx));
            *self = Self::Lost;
            if let Ok((codec, outcome)) = joined {
                *self = Self::Idle(codec);
                outcome?;
            }
        }
        Poll::Ready(self.codec())
    }

    /// Safe to cancel.
    pub(super) async fn idle(&mut self) -> Result<&mut C, Error> {
        poll_fn(|cx| self.poll_idle(cx).map_ok(|_| ())).await?;
        self.codec()
    }

    /// The codec, which must be idle.
    pub(super) fn codec(&mut self) -> Result<&mut C, Error> {
        match self {
            Self::Idle(codec) => Ok(codec),
            _ => Err(Error::Stopped),
        }
    }
}
