//! Watching who speaks and what is paused, without reading any media.

use tokio::sync::watch;

/// Tells when any variant in a room has paused, resumed, or begun or ceased to speak.
///
/// [`Variant::paused`](crate::Variant::paused) and
/// [`Variant::is_speaking`](crate::Variant::is_speaking) then tell how things stand.
#[derive(Clone, Debug)]
pub struct Activity(pub(crate) watch::Receiver<()>);

impl Activity {
    /// Waits for a change since the last call. Safe to cancel.
    pub async fn changed(&mut self) {
        if self.0.changed().await.is_err() {
            std::future::pending().await
        }
    }
}
