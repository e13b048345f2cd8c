//! Waiting for conditions, and for a turn to run in real time.

use std::cell::RefCell;
use std::fmt::Debug;
use std::fs::File;
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use crate::programs;

/// How long anything may take before its test fails. Generous, because machines get busy.
pub const PATIENCE: Duration = Duration::from_secs(60);

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// So many seconds.
pub fn secs(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

/// Awaits `future`, and fails naming `what` if that outlasts [`PATIENCE`].
pub async fn within<T>(what: &str, future: impl Future<Output = T>) -> T {
    timeout(PATIENCE, future).await.unwrap_or_else(|_| panic!("timed out waiting for {what}"))
}

/// Repeats `look` until what it sees is `wanted`, and returns that. A failure shows the last sight.
pub async fn wait_for<T: Debug>(
    what: &str,
    mut look: impl AsyncFnMut() -> T,
    wanted: impl Fn(&T) -> bool,
) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let seen = within(what, look()).await;
        if wanted(&seen) {
            return seen;
        }
        assert!(Instant::now() < deadline, "timed out waiting for {what}; last saw {seen:?}");
        sleep(POLL_INTERVAL).await;
    }
}

/// Repeats `holds` until it is true.
pub async fn wait_until(what: &str, holds: impl AsyncFnMut() -> bool) {
    wait_for(what, holds, |held| *held).await;
}

/// A turn to run in real time; see [`real_time`].
#[must_use = "the turn ends when this is dropped"]
pub struct RealTime {
    _lock: Option<Arc<File>>,
}

const TURN_IS_LENT: &str = "TYMPAN_TURN_IS_LENT";

impl RealTime {
    /// Lets a program that would wait for a turn of its own run in this one.
    pub fn lend_to(&self, program: &mut tokio::process::Command) {
        program.env(TURN_IS_LENT, "1");
    }
}

/// Blocks until no other browser or real-time test runs, in this process or another.
///
/// Call it before starting anything. A test may hold several, and a browser holds one.
/// nextest runs each of its groups `real-time` and `paced` one by one, and each has a turn of its own.
pub fn real_time() -> RealTime {
    thread_local! {
        static HELD: RefCell<Weak<File>> = const { RefCell::new(Weak::new()) };
    }
    if std::env::var_os(TURN_IS_LENT).is_some() {
        return RealTime { _lock: None };
    }
    let group = std::env::var("NEXTEST_TEST_GROUP").unwrap_or_else(|_| "real-time".into());
    let is_listed = matches!(&*group, "real-time" | "paced");
    assert!(is_listed, "list this test as real-time in .config/nextest.toml");
    let lock = HELD.with_borrow(Weak::upgrade).unwrap_or_else(|| Arc::new(lock(&group)));
    HELD.set(Arc::downgrade(&lock));
    RealTime { _lock: Some(lock) }
}

/// Takes a lock that the system releases even if the test is killed.
pub(crate) fn lock(name: &str) -> File {
    let file = File::create(programs::cache().join(format!("{name}.lock"))).expect("a lock file");
    file.lock().expect("a file lock");
    file
}
