//! A timer that works with or without a tokio runtime.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Instant;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::time::{Sleep, sleep_until};

#[derive(Debug, Default)]
pub(crate) struct Alarm {
    sleep: Option<Pin<Box<Sleep>>>,
    /// When the thread that is asleep for us will wake, and whom it will wake.
    sleeper: Option<(Instant, Arc<Mutex<Waker>>)>,
}

impl Alarm {
    pub(crate) fn poll_until(&mut self, deadline: Instant, cx: &mut Context<'_>) -> Poll<()> {
        if Handle::try_current().is_err() {
            return self.poll_on_thread(deadline, cx.waker());
        }
        self.sleep.take_if(|sleep| sleep.deadline() != deadline.into());
        self.sleep.get_or_insert_with(|| Box::pin(sleep_until(deadline.into()))).as_mut().poll(cx)
    }

    /// Deadlines are rare and near, so a thread sleeps until one and ends. It serves later ones
    /// too: the caller is woken early, and sets the alarm again.
    fn poll_on_thread(&mut self, deadline: Instant, waker: &Waker) -> Poll<()> {
        if let Some((_, to_wake)) = &self.sleeper {
            to_wake.lock().clone_from(waker);
        }
        let now = Instant::now();
        if deadline <= now {
            return Poll::Ready(());
        }
        if self.sleeper.as_ref().is_some_and(|&(wakes, _)| now < wakes && wakes <= deadline) {
            return Poll::Pending;
        }
        let to_wake = Arc::new(Mutex::new(waker.clone()));
        self.sleeper = Some((deadline, to_wake.clone()));
        let sleeper = thread::Builder::new().name("tympan-alarm".into()).spawn(move || {
            thread::sleep(deadline - now);
            let waker = to_wake.lock().clone();
            waker.wake();
        });
        // Giving up on a packet early is better than never.
        if sleeper.is_ok() { Poll::Pending } else { Poll::Ready(()) }
    }
}
