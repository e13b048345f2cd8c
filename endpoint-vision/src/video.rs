//! One video on its way through the filter.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};
use tympan_engine::{Feedback, Item, Pause, TrackId};
use tympan_media::{VideoFrame, VideoReader, VideoWriter};

use crate::VideoFilter;
use crate::examiner::{Examiner, Trouble};

/// A live source that has sent nothing for this long shows a still picture, as a shared screen may.
const STILL_AFTER: Duration = Duration::from_millis(500);

pub(crate) struct FilteredVideo<F: VideoFilter> {
    pub(crate) source: TrackId,
    pub(crate) reader: VideoReader,
    pub(crate) writer: VideoWriter,
    pub(crate) examiner: Arc<Examiner<F>>,
    /// One frame in this many is examined, or in a live room offered for it.
    pub(crate) every: u32,
}

impl<F: VideoFilter> FilteredVideo<F> {
    pub(crate) async fn run(mut self) -> Result<(), Trouble> {
        if self.reader.reader().clock().is_offline() {
            return self.wait_for_each_examination().await;
        }
        let (newest, offered) = watch::channel(None);
        let (found, findings) = watch::channel(None);
        let (source, examiner) = (self.source, self.examiner.clone());
        tokio::select! {
            result = self.keep_pace(newest, findings) => result,
            Err(trouble) = examine_newest(source, &examiner, offered, found) => Err(trouble),
        }
    }

    async fn wait_for_each_examination(mut self) -> Result<(), Trouble> {
        let (mut places, mut latest) = ((0..self.every).cycle(), None);
        while let Some(item) = self.reader.next().await? {
            match item {
                Item::Media(picture) => {
                    if places.next() == Some(0) {
                        let turn = self.examiner.turn().await;
                        latest = Some(turn.examine(self.source, picture.clone()).await?);
                    }
                    self.publish(picture, latest.clone()).await?;
                }
                Item::Paused(pause) => self.writer.writer().pause(pause)?,
                _ => {}
            }
        }
        Ok(())
    }

    /// Publishes each picture at once, with whatever was found last.
    async fn keep_pace(
        mut self,
        newest: watch::Sender<Option<VideoFrame>>,
        mut findings: watch::Receiver<Option<Arc<F::Findings>>>,
    ) -> Result<(), Trouble> {
        let mut places = (0..self.every).cycle();
        let (mut latest, mut came) = (None::<VideoFrame>, Instant::now());
        let mut source_pause = None;
        // Whether readers lack a keyframe or the latest findings, until a picture brings them.
        let mut owes_picture = false;
        loop {
            let mut due = None;
            tokio::select! {
                item = self.reader.next() => match item? {
                    Some(Item::Media(picture)) => {
                        if places.next() == Some(0) {
                            newest.send_replace(Some(picture.clone()));
                        }
                        (latest, came) = (Some(picture.clone()), Instant::now());
                        due = Some(picture);
                    }
                    Some(Item::Paused(Pause::Muted)) => {
                        (source_pause, latest) = (Some(Pause::Muted), None);
                        newest.send_replace(None);
                    }
                    Some(Item::Paused(Pause::Inactive)) => source_pause = Some(Pause::Inactive),
                    Some(Item::Resumed) => source_pause = None,
                    Some(_) => {}
                    None => return Ok(()),
                },
                feedback = self.writer.feedback() => match feedback {
                    Some(Feedback::Read | Feedback::KeyframeWanted) => owes_picture = true,
                    Some(_) => {}
                    None => return Ok(()),
                },
                Ok(()) = findings.changed() => owes_picture = true,
                () = sleep_until(came + STILL_AFTER), if owes_picture && latest.is_some() => {
                    // Far enough back not to take the place of a picture that is on its way.
                    let later = came.elapsed() - STILL_AFTER / 2;
                    due = latest.as_ref().map(|still| still.clone().with_time(still.time() + later));
                }
            }

            let is_read = self.writer.writer().is_read();
            owes_picture &= due.is_none();
            if let Some(picture) = due.filter(|_| is_read) {
                let found = findings.borrow_and_update().clone();
                self.publish(picture, found).await?;
            }
            if let Some(pause) = source_pause.or((!is_read).then_some(Pause::Unread)) {
                self.writer.rest().await?;
                self.writer.writer().pause(pause)?;
            }
        }
    }

    /// A filter may be there to hide something, so no picture leaves without passing through it.
    async fn publish(
        &mut self,
        picture: VideoFrame,
        findings: Option<Arc<F::Findings>>,
    ) -> Result<(), Trouble> {
        if let Some(findings) = findings {
            self.writer.send(self.examiner.draw(picture, findings).await?).await?;
        }
        Ok(())
    }
}

async fn examine_newest<F: VideoFilter>(
    source: TrackId,
    examiner: &Examiner<F>,
    mut offered: watch::Receiver<Option<VideoFrame>>,
    found: watch::Sender<Option<Arc<F::Findings>>>,
) -> Result<(), Trouble> {
    while offered.changed().await.is_ok() {
        // The picture is chosen only when the wait is over.
        let turn = examiner.turn().await;
        let newest = offered.borrow_and_update().clone();
        if let Some(picture) = newest {
            found.send_replace(Some(turn.examine(source, picture).await?));
        }
    }
    Ok(())
}
