//! A timer that works with or without a tokio runtime.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Instant;

use futures_timer::Delay;
use tokio::runtime::Handle;
use tokio::time::{Sleep, sleep_until};

#[derive(Debug, Default)]
pub(crate) struct Alarm {
    /// In a runtime it is tokio's, so that it follows a paused clock.
    sleep: Option<Pin<Box<Sleep>>>,
    delay: Option<(Instant, Delay)>,
}

impl Alarm {
    pub(crate) fn poll_until(&mut self, deadline: Instant, cx: &mut Context<'_>) -> Poll<()> {
        if Handle::try_current().is_err() {
            self.delay.take_if(|(due, _)| *due != deadline);
            let start =
                || (deadline, Delay::new(deadline.saturating_duration_since(Instant::now())));
            return Pin::new(&mut self.delay.get_or_insert_with(start).1).poll(cx);
        }
        self.sleep.take_if(|sleep| sleep.deadline() != deadline.into());
        self.sleep.get_or_insert_with(|| Box::pin(sleep_until(deadline.into()))).as_mut().poll(cx)
    }
}
