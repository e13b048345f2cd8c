//! Transcoded tracks of pictures.

use std::future::pending;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};
use tympan_engine::{Feedback, Item, Pause, TrackReader, TrackWriter};
use tympan_media::{Error, LadderWriter, VideoFrame, VideoReader};

use crate::source::Source;
use crate::transcoding::{Stop, Transcoding};

/// A source that has sent nothing for this long shows a still picture, as a shared screen may.
const STILL_AFTER: Duration = Duration::from_millis(500);

impl Transcoding for LadderWriter {
    fn writers(&mut self) -> impl Iterator<Item = &mut TrackWriter> {
        self.writers()
    }

    async fn feedback(&mut self) -> Option<Feedback> {
        self.feedback().await
    }

    async fn convert(&mut self, reader: TrackReader, source: &mut Source) -> Result<Stop, Error> {
        let mut pictures = VideoReader::new(reader)?;
        let mut latest = None::<(VideoFrame, Instant)>;
        let mut owes_keyframe = false;
        loop {
            tokio::select! {
                item = pictures.next() => match item? {
                    Some(Item::Media(picture)) => {
                        latest = source.is_live().then(|| (picture.clone(), Instant::now()));
                        owes_keyframe = false;
                        self.send(picture).await?;
                    }
                    Some(Item::Paused(pause)) => {
                        if pause == Pause::Muted {
                            latest = None;
                            self.rest().await?;
                        }
                        self.pass_on(pause)?;
                    }
                    Some(_) => {}
                    None => return Ok(Stop::Ended),
                },
                feedback = self.feedback() => match feedback {
                    Some(Feedback::KeyframeWanted) => owes_keyframe = true,
                    Some(_) => {}
                    None => return Ok(Stop::Ended),
                },
                picture = still(latest.as_ref()), if owes_keyframe => {
                    owes_keyframe = false;
                    self.send(picture).await?;
                    if let Some(pause) = source.pause() {
                        self.pass_on(pause)?;
                    }
                }
            }
            if !self.is_read() {
                self.rest().await?;
                return Ok(Stop::Unread);
            }
        }
    }
}

/// The latest picture again, once no other has followed it for a while. Its new time lies far
/// enough back not to take the place of one that is on its way.
async fn still(latest: Option<&(VideoFrame, Instant)>) -> VideoFrame {
    let Some((picture, came)) = latest else { return pending().await };
    sleep_until(*came + STILL_AFTER).await;
    picture.clone().with_time(picture.time() + came.elapsed() - STILL_AFTER / 2)
}
