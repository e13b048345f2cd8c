//! Blocking work, away from the async threads.

/// Runs `work` where it may block, as on a disk or in a codec.
///
/// It runs to its end even if this future is dropped. Its panic becomes the caller's, so that it
/// ends one endpoint, with its message, and nothing else.
pub async fn unblock<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop the caller too.
        Err(Err(_)) => std::future::pending().await,
    }
}
