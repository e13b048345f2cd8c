//! From one audio track to its cues.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, OptionFuture};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep};
use tympan_engine::{EndpointError, Item, Track};
use tympan_media::AudioReader;
use tympan_rtp::{Cue, FrameWriter};

use crate::utterances::{Utterance, Utterances};
use crate::{Notice, Recognizer};

const PARTIAL_EVERY: Duration = Duration::from_secs(1);
/// A sender with DTX, or one that is muted, sends no silence.
const QUIET_AFTER: Duration = Duration::from_millis(500);
/// Captions that would come later than this many utterances are of no use to a live room.
const MOST_WAITING: usize = 4;
/// These leave room in a cue's packet whatever their characters.
const LONGEST_TEXT: usize = 1_200;
const LONGEST_NAME: usize = 200;

type Job = BoxFuture<'static, (Cue, Result<String, EndpointError>)>;

pub(crate) struct Speaker<R> {
    pub(crate) recognizer: Arc<R>,
    pub(crate) audio: AudioReader,
    pub(crate) text: FrameWriter,
    pub(crate) name: watch::Receiver<String>,
    pub(crate) notices: mpsc::Sender<Notice>,
}

impl<R: Recognizer> Speaker<R> {
    /// Runs until the audio has ended and all of it has its cues.
    pub(crate) async fn run(mut self) -> Result<(), EndpointError> {
        let is_live = !self.text.writer().clock().is_offline();
        let (mut utterances, mut job) = (Utterances::new(), None);
        let (mut partial_due, mut has_ended, mut shows_partial) = (Instant::now(), false, false);
        loop {
            if !utterances.is_under_way() {
                partial_due = Instant::now() + PARTIAL_EVERY;
            }
            if job.is_none() {
                job = utterances.finished.pop_front().map(|whole| self.recognize(whole, false));
            }
            if is_live && self.recognizer.makes_partials() && partial_due <= Instant::now() {
                if job.is_none() && self.recognizer.is_idle() {
                    job = utterances.so_far().map(|so_far| self.recognize(so_far, true));
                    partial_due =
                        job.as_ref().map_or(partial_due, |_| Instant::now() + PARTIAL_EVERY);
                } else if partial_due.elapsed() > PARTIAL_EVERY {
                    partial_due = Instant::now();
                    self.tell(Notice::Behind);
                }
            }
            if is_live && utterances.finished.len() > MOST_WAITING {
                utterances.finished.pop_front();
                self.tell_loss("the recogniser cannot keep up");
            }
            tokio::select! {
                item = self.audio.next(), if !has_ended && (is_live || job.is_none()) => match item? {
                    Some(Item::Media(frame)) => utterances.push(&frame),
                    Some(Item::Paused(_)) => utterances.finish(),
                    Some(_) => {}
                    None => {
                        has_ended = true;
                        utterances.finish();
                    }
                },
                Some((mut cue, recognized)) = OptionFuture::from(job.as_mut()) => {
                    job = None;
                    match recognized {
                        Ok(text) => cue.text = shortened(text.trim(), LONGEST_TEXT),
                        Err(error) if is_live => self.tell_loss(&error.to_string()),
                        Err(error) => return Err(error),
                    }
                    if !cue.text.is_empty() {
                        shows_partial = cue.is_partial;
                        self.text.send(&cue.to_frame()).await?;
                    } else if !cue.is_partial && std::mem::take(&mut shows_partial) {
                        // An empty partial cue takes back the one before, and is stored nowhere.
                        cue.is_partial = true;
                        self.text.send(&cue.to_frame()).await?;
                    }
                }
                () = sleep(QUIET_AFTER), if is_live && utterances.is_under_way() => utterances.finish(),
                else => return Ok(()),
            }
        }
    }

    fn recognize(
        &self,
        Utterance { samples, start, duration }: Utterance,
        is_partial: bool,
    ) -> Job {
        let name = shortened(&self.name.borrow(), LONGEST_NAME);
        let (mut cue, recognizer) =
            (Cue::new("", start, duration).spoken_by(name), self.recognizer.clone());
        cue.is_partial = is_partial;
        async move { (cue, recognizer.recognize(samples).await) }.boxed()
    }

    fn tell_loss(&mut self, cause: &str) {
        let audio: &Track = self.audio.reader().track();
        let reason = format!("speech of {:?} has no captions: {cause}", audio.origin());
        self.tell(Notice::LeftOut { reason });
    }

    fn tell(&self, notice: Notice) {
        // With so many waiting, another says nothing new.
        _ = self.notices.try_send(notice);
    }
}

fn shortened(text: &str, bytes: usize) -> String {
    text[..text.floor_char_boundary(bytes)].into()
}
