//! Decoding a track's newest picture once for all who ask.

use std::collections::HashMap;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tympan_engine::{Bytes, Item, Start, Tap, TrackId};
use tympan_media::{Scale, Scaler, VideoFrame, VideoReader};

use crate::Error;

/// How long a picture is given to later requests.
const SHARED_FOR: Duration = Duration::from_secs(1);
/// Time for a camera that connects on demand, and for its first keyframe.
const PATIENCE: Duration = Duration::from_secs(12);
/// How many widths of one picture are kept. Others are made anew for each request.
const MOST_WIDTHS: usize = 16;

type Outcome = Result<Arc<Picture>, Error>;

/// A room's pictures that are being decoded, or have just been.
#[derive(Default)]
pub(crate) struct Pictures(Mutex<HashMap<TrackId, watch::Receiver<Option<Outcome>>>>);

struct Picture {
    frame: VideoFrame,
    /// By width. One is made at a time, so that requests cannot take more than a core.
    jpegs: Arc<tokio::sync::Mutex<HashMap<u32, Bytes>>>,
}

impl Pictures {
    pub(crate) async fn jpeg(
        self: Arc<Self>,
        tap: Tap,
        width: Option<u32>,
    ) -> Result<Bytes, Error> {
        let track = tap.track().id();
        let mut outcome =
            self.0.lock().entry(track).or_insert_with(|| self.clone().begin(tap)).clone();
        let outcome = outcome.wait_for(Option::is_some).await.ok().and_then(|it| it.clone());
        outcome.ok_or(Error::NoPicture)??.jpeg(width).await
    }

    /// In a task of its own, since the request that began it may hang up.
    fn begin(self: Arc<Self>, tap: Tap) -> watch::Receiver<Option<Outcome>> {
        let (sender, outcome) = watch::channel(None);
        tokio::spawn(async move {
            let frame = timeout(PATIENCE, newest(&tap)).await.unwrap_or(Err(Error::NoPicture));
            let picture = frame.map(|frame| Arc::new(Picture { frame, jpegs: Arc::default() }));
            sender.send_replace(Some(picture));
            sleep(SHARED_FOR).await;
            self.0.lock().remove(&tap.track().id());
        });
        outcome
    }
}

/// Decodes from the last keyframe up to the present.
async fn newest(tap: &Tap) -> Result<VideoFrame, Error> {
    let reader = tap.open_largest(Start::Recent).map_err(failed)?;
    let began = reader.clock().now();
    let (mut reader, mut newest) = (VideoReader::new(reader).map_err(failed)?, None::<VideoFrame>);
    poll_fn(|cx| {
        while newest.as_ref().is_none_or(|newest| newest.time() < began) {
            match reader.poll_next(cx).map_err(failed)? {
                Poll::Ready(Some(Item::Media(picture))) => newest = Some(picture),
                Poll::Ready(Some(_)) => {}
                Poll::Pending if newest.is_none() || reader.is_decoding() => return Poll::Pending,
                Poll::Ready(None) | Poll::Pending => break,
            }
        }
        Poll::Ready(newest.take().ok_or(Error::NoPicture))
    })
    .await
}

impl Picture {
    async fn jpeg(&self, width: Option<u32>) -> Result<Bytes, Error> {
        let (frame, mut jpegs) = (self.frame.clone(), self.jpegs.clone().lock_owned().await);
        let width = width.map_or(frame.width(), |width| width.min(frame.width()));
        if let Some(jpeg) = jpegs.get(&width) {
            return Ok(jpeg.clone());
        }
        let encode = move || {
            let height = f64::from(frame.height()) * f64::from(width) / f64::from(frame.width());
            let scale = Scale::Exact(width, (height.round() as u32).max(1));
            let jpeg =
                Scaler::new().scale(&frame, scale).and_then(|it| it.to_jpeg()).map_err(failed)?;
            if jpegs.len() < MOST_WIDTHS {
                jpegs.insert(width, jpeg.clone());
            }
            Ok(jpeg)
        };
        tympan_media::unblock(encode).await
    }
}

fn failed(reason: impl ToString) -> Error {
    Error::Failed(reason.to_string())
}
