//! The thread that reads a file, a little ahead of its playing.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};

use tympan_engine::Kind;

use crate::container::MediaFile;
use crate::interleave::{Cue, Interleaver};
use crate::track::Track;
use crate::{Fault, FileInfo};

/// A batch ends at either limit. Ordinarily it holds most of a second.
const BATCH_CUES: usize = 64;
const BATCH_BYTES: usize = 1 << 20;
const BATCHES_AHEAD: usize = 1;

enum Message {
    Opened(FileInfo),
    Cues(Vec<Cue>),
    Ended(Result<(), Fault>),
}

/// The async end of the thread. Dropping it stops the thread, even in the middle of a search.
#[derive(Debug)]
pub(crate) struct Reader {
    messages: Arc<Mutex<Receiver<Message>>>,
    cancelled: Arc<AtomicBool>,
}

impl Reader {
    pub(crate) async fn open(path: &Path, looped: bool) -> Result<(Self, FileInfo), Fault> {
        let (sender, messages) = mpsc::sync_channel(BATCHES_AHEAD);
        let reader = Self { messages: Arc::new(Mutex::new(messages)), cancelled: Arc::default() };
        let job =
            Job { path: path.to_owned(), looped, cancelled: reader.cancelled.clone(), sender };
        let thread = std::thread::Builder::new().name("tympan-file".into());
        thread.spawn(move || job.run()).map_err(Fault::Unreadable)?;
        match reader.receive().await {
            Message::Opened(info) => Ok((reader, info)),
            Message::Ended(Err(fault)) => Err(fault),
            Message::Cues(_) | Message::Ended(Ok(())) => Err(Fault::NoMedia),
        }
    }

    /// The next cues in time order; `None` at the end of the file.
    pub(crate) async fn next(&self) -> Result<Option<Vec<Cue>>, Fault> {
        match self.receive().await {
            Message::Cues(cues) => Ok(Some(cues)),
            Message::Opened(_) => Ok(Some(Vec::new())),
            Message::Ended(result) => result.map(|()| None),
        }
    }

    /// Waits in a blocking task, because a paused clock stands still for those. With an async
    /// channel it would leap ahead while the thread works.
    async fn receive(&self) -> Message {
        let messages = self.messages.clone();
        let message = tokio::task::spawn_blocking(move || messages.lock().ok()?.recv().ok()).await;
        message.ok().flatten().unwrap_or_else(|| {
            Message::Ended(Err(Fault::Unreadable(io::Error::other("its reader has stopped"))))
        })
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }
}

struct Job {
    path: PathBuf,
    looped: bool,
    cancelled: Arc<AtomicBool>,
    sender: SyncSender<Message>,
}

impl Job {
    fn run(self) {
        let mut batch = Vec::new();
        let result = self.read(&mut batch);
        if !batch.is_empty() {
            self.send(Message::Cues(batch));
        }
        self.send(Message::Ended(result));
    }

    /// Says whether anyone still listens.
    fn send(&self, message: Message) -> bool {
        self.sender.send(message).is_ok()
    }

    fn read(&self, batch: &mut Vec<Cue>) -> Result<(), Fault> {
        let (mut timeline, info) = self.open()?;
        let mut heard = self.send(Message::Opened(info));
        let mut bytes = 0;
        while heard && let Some(cue) = timeline.next()? {
            bytes += cue.sample.data.len();
            batch.push(cue);
            if batch.len() >= BATCH_CUES || bytes >= BATCH_BYTES {
                heard = self.send(Message::Cues(std::mem::take(batch)));
                bytes = 0;
            }
        }
        Ok(())
    }

    fn open(&self) -> Result<(Interleaver<Track>, FileInfo), Fault> {
        let file = MediaFile::open(&self.path, self.cancelled.clone())?;
        let mut tracks = Vec::new();
        for kind in [Kind::Video, Kind::Audio] {
            tracks.extend(Track::open(&file, kind, self.looped)?);
        }
        let &Track { duration, may_jump, .. } = tracks.first().ok_or(Fault::NoMedia)?;
        let timeline = Interleaver::new(tracks, self.looped, may_jump)?;
        let formats = timeline.formats();
        Ok((timeline, FileInfo { formats, duration }))
    }
}
