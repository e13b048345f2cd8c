//! The filter, as the endpoint's videos share it.

use std::sync::Arc;

use tokio::sync::{Mutex, MutexGuard, SetOnce, mpsc};
use tympan_engine::{EndpointError, TrackId};
use tympan_media::{Scaler, VideoFrame, unblock};

use crate::{Notice, RgbFrame, VideoFilter};

/// What ends the work on a track early.
pub(crate) enum Trouble {
    /// It concerns this track alone.
    Media(tympan_media::Error),
    /// It ends the endpoint.
    Filter(EndpointError),
}

impl<E: Into<tympan_media::Error>> From<E> for Trouble {
    fn from(error: E) -> Self {
        Self::Media(error.into())
    }
}

pub(crate) struct Examiner<F: VideoFilter> {
    filter: SetOnce<Arc<F>>,
    /// Is given in the order it was asked for.
    turn: Mutex<()>,
    notices: mpsc::Sender<Notice<F::Findings>>,
}

/// The right to examine one frame.
pub(crate) struct Turn<'a, F: VideoFilter> {
    examiner: &'a Examiner<F>,
    _held: MutexGuard<'a, ()>,
}

impl<F: VideoFilter> Examiner<F> {
    pub(crate) fn new(notices: mpsc::Sender<Notice<F::Findings>>) -> Self {
        Self { filter: SetOnce::new(), turn: Mutex::new(()), notices }
    }

    pub(crate) fn is_set_up(&self) -> bool {
        self.filter.initialized()
    }

    pub(crate) fn set_up(&self, filter: F) {
        _ = self.filter.set(Arc::new(filter));
    }

    /// Waits until the filter is set up and free.
    pub(crate) async fn turn(&self) -> Turn<'_, F> {
        self.filter.wait().await;
        Turn { examiner: self, _held: self.turn.lock().await }
    }

    pub(crate) async fn draw(
        &self,
        mut picture: VideoFrame,
        findings: Arc<F::Findings>,
    ) -> Result<VideoFrame, Trouble> {
        let time = picture.time();
        self.run(move |filter| {
            filter.draw(&mut picture, &findings).map_err(Trouble::Filter)?;
            Ok(picture.with_time(time))
        })
        .await
    }

    async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&F) -> Result<T, Trouble> + Send + 'static,
    ) -> Result<T, Trouble> {
        let filter = self.filter.wait().await.clone();
        unblock(move || job(&filter)).await
    }
}

impl<F: VideoFilter> Turn<'_, F> {
    /// Examines a picture of `track`, and tells the application.
    pub(crate) async fn examine(
        self,
        track: TrackId,
        picture: VideoFrame,
    ) -> Result<Arc<F::Findings>, Trouble> {
        let time = picture.time();
        let findings = self.examiner.run(move |filter| {
            let scale = filter.scale(picture.width(), picture.height());
            let scaled = Scaler::new().scale(&picture, scale)?;
            filter.examine(&RgbFrame::from(&scaled)).map_err(Trouble::Filter)
        });
        let findings = Arc::new(findings.await?);
        let notice = Notice::Examined { track, time, findings: findings.clone() };
        // Nobody listens once the endpoint has ended.
        _ = self.examiner.notices.send(notice).await;
        Ok(findings)
    }
}
