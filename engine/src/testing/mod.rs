//! Tests an endpoint with no network and no waiting.
//!
//! ```
//! use std::time::Duration;
//! use tympan_engine::testing::{Probe, Synthetic, pause_clock};
//! use tympan_engine::{Engine, Kind};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! pause_clock();
//! let engine = Engine::new();
//! let probe = Probe::new();
//! engine.add_endpoint("probe", probe.clone())?;
//! engine.add_endpoint("camera", Synthetic::new().video().lasting(Duration::from_secs(60)))?;
//!
//! let video = probe.ended(Kind::Video).await;
//! assert_eq!(video.frames(), 60 * 30);
//! # Ok(())
//! # }
//! ```

mod h264;
mod probe;
mod synthetic;

pub use probe::{Probe, Reading};
pub use synthetic::Synthetic;

pub use crate::wall_clock::step_wall_clock;
use crate::{BoxedEndpoint, Context, EndpointId, Engine};

/// Stops tokio's clock, and with it that of every live room made afterwards. Time then jumps ahead
/// whenever all tasks wait. `#[tokio::test(start_paused = true)]` does the same.
///
/// # Panics
///
/// Outside a current-thread runtime, or if the clock is paused already.
pub fn pause_clock() {
    tokio::time::pause();
}

/// Runs `test` to its end on a runtime of its own, whose clock is [paused](pause_clock).
///
/// # Panics
///
/// Within another runtime.
pub fn run_paused<T>(test: impl Future<Output = T>) -> T {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().start_paused(true).build();
    runtime.expect("the test's runtime should start").block_on(test)
}

/// Adds an endpoint and hands over its context, so that a test can publish and subscribe step by
/// step. The endpoint stays until it is removed, and then finishes.
///
/// # Panics
///
/// If the endpoint cannot be added.
pub async fn join(engine: &Engine, id: impl Into<EndpointId>) -> Context {
    let (sender, context) = tokio::sync::oneshot::channel();
    let endpoint = BoxedEndpoint::from_fn(|room| async move {
        let removed = room.removed();
        _ = sender.send(room);
        removed.await;
        Ok(())
    });
    engine.add_endpoint(id, endpoint).expect("the test's endpoint should be added");
    context.await.expect("the test's endpoint should run")
}
