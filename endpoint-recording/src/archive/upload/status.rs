//! Telling how an upload fares.

use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::{Destination, Fault};
use crate::archive::Slot;
use crate::folder::REPORT;
use crate::{Notice, Task};

/// After this long a bucket is asked whether it is there, and has as long again to say so.
pub(super) const PATIENCE: Duration = Duration::from_secs(4);

/// Tells the log, the archive and the recorder how an upload fares.
pub(super) struct UploadStatus {
    pub(super) destination: Destination,
    pub(super) slot: Slot,
    pub(super) news: mpsc::Sender<Notice>,
    pub(super) is_failing: bool,
}

impl UploadStatus {
    pub(super) fn fail(&mut self, fault: &Fault) {
        let reason = format!("cannot upload to {}: {fault}", self.destination);
        if self.slot.set_problem(Task::Uploading, Some(reason.clone())) {
            tracing::warn!("{reason}");
        }
        if !std::mem::replace(&mut self.is_failing, true) || fault.is_final() {
            _ = self.news.try_send(Notice::UploadFailing { reason });
        }
    }

    pub(super) fn succeed(&mut self) {
        if self.slot.set_problem(Task::Uploading, None) {
            tracing::info!("{} works again", self.destination);
        }
        if std::mem::take(&mut self.is_failing) {
            _ = self.news.try_send(Notice::UploadRecovered);
        }
    }

    /// Tells of a bucket that hangs. A large part on a slow link takes long too, so it is judged by
    /// a small request.
    pub(super) async fn watch_for_silence(&mut self) -> Infallible {
        loop {
            sleep(PATIENCE).await;
            let key = self.destination.key(REPORT);
            if timeout(PATIENCE, self.destination.objects().size(&key)).await.is_err() {
                self.fail(&Fault::Silent);
            }
        }
    }
}
