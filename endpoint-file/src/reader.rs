//! The thread that reads a file, a little ahead of its playing.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};

use tympan_engine::Kind;

use crate::container::{MediaFile, streams};
use crate::interleave::{Interleaver, Scheduled};
use crate::subtitles;
use crate::track::Track;
use crate::{Fault, FileInfo};

/// A batch ends at either limit. Ordinarily it holds most of a second.
const BATCH_ITEMS: usize = 64;
const BATCH_BYTES: usize = 1 << 20;
const BATCHES_AHEAD: usize = 1;

#[derive(Default)]
pub(crate) struct Batch {
    /// In time order.
    pub(crate) items: Vec<Scheduled>,
    /// A line for each stream that has turned up among them.
    pub(crate) left_out: Vec<String>,
}

enum Message {
    Opened(FileInfo),
    Batch(Batch),
    Ended(Result<(), Fault>),
}

/// The async end of the thread. Dropping it stops the thread, even in the middle of a search.
#[derive(Debug)]
pub(crate) struct Reader {
    messages: Arc<Mutex<Receiver<Message>>>,
    cancelled: Arc<AtomicBool>,
}

impl Reader {
    pub(crate) async fn open(
        path: &Path,
        looped: bool,
        audio_stream: Option<usize>,
        subtitles: bool,
    ) -> Result<(Self, FileInfo), Fault> {
        let (sender, messages) = mpsc::sync_channel(BATCHES_AHEAD);
        let reader = Self { messages: Arc::new(Mutex::new(messages)), cancelled: Arc::default() };
        let job = Job {
            path: path.to_owned(),
            looped,
            audio_stream,
            subtitles,
            cancelled: reader.cancelled.clone(),
            sender,
        };
        let thread = std::thread::Builder::new().name("tympan-file".into());
        thread.spawn(move || job.run()).map_err(Fault::Unreadable)?;
        match reader.receive().await {
            Message::Opened(info) => Ok((reader, info)),
            Message::Ended(Err(fault)) => Err(fault),
            Message::Batch(_) | Message::Ended(Ok(())) => Err(Fault::NoMedia),
        }
    }

    /// `None` at the end of the file.
    pub(crate) async fn next(&self) -> Result<Option<Batch>, Fault> {
        match self.receive().await {
            Message::Batch(batch) => Ok(Some(batch)),
            Message::Opened(_) => Ok(Some(Batch::default())),
            Message::Ended(result) => result.map(|()| None),
        }
    }

    /// Waits in a blocking task, because a paused clock stands still for those. With an async
    /// channel it would leap ahead while the thread works.
    async fn receive(&self) -> Message {
        let messages = self.messages.clone();
        let message = tympan_media::unblock(move || messages.lock().ok()?.recv().ok()).await;
        message.unwrap_or_else(|| {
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
    audio_stream: Option<usize>,
    subtitles: bool,
    cancelled: Arc<AtomicBool>,
    sender: SyncSender<Message>,
}

impl Job {
    fn run(self) {
        let result = MediaFile::open(&self.path, self.cancelled.clone()).and_then(|file| {
            let mut items = Vec::new();
            let result = self.read(&file, &mut items);
            if !items.is_empty() {
                self.send_batch(&file, items);
            }
            result
        });
        self.send(Message::Ended(result));
    }

    fn send_batch(&self, file: &MediaFile, items: Vec<Scheduled>) -> bool {
        let late = file.late_streams.take().into_iter();
        let left_out = late.map(|it| format!("{it} is left out: it begins too far into the file"));
        self.send(Message::Batch(Batch { items, left_out: left_out.collect() }))
    }

    /// Says whether anyone still listens.
    fn send(&self, message: Message) -> bool {
        self.sender.send(message).is_ok()
    }

    fn read(&self, file: &MediaFile, batch: &mut Vec<Scheduled>) -> Result<(), Fault> {
        let (mut timeline, info) = self.open(file)?;
        let has_video = info.formats.iter().any(|format| format.kind() == Kind::Video);
        let mut heard = self.send(Message::Opened(info));
        let mut bytes = 0;
        while heard && let Some(item) = timeline.next()? {
            bytes += item.sample.data.len();
            batch.push(item);
            if batch.len() >= BATCH_ITEMS || bytes >= BATCH_BYTES {
                heard = self.send_batch(file, std::mem::take(batch));
                bytes = 0;
            }
        }
        if !has_video && file.late_streams.has_video() { Err(Fault::LateVideo) } else { Ok(()) }
    }

    fn open(&self, file: &MediaFile) -> Result<(Interleaver<Track>, FileInfo), Fault> {
        let mut left_out = Vec::new();
        let video =
            Track::choose(file, file.probe()?, (Kind::Video, None), self.looped, &mut left_out)?;
        let probe = file.probe()?;
        let listed = streams::list(&probe, Kind::Text);
        let audio = match Track::choose(
            file,
            probe,
            (Kind::Audio, self.audio_stream),
            self.looped,
            &mut left_out,
        ) {
            // Video plays without audio that nobody has asked for by its number.
            Err(Fault::AudioCodec(_) | Fault::Damaged(_))
                if video.is_some() && self.audio_stream.is_none() =>
            {
                None
            }
            audio => audio?,
        };
        let tracks: Vec<_> = video.into_iter().chain(audio).collect();
        let &Track { duration, may_jump, .. } = tracks.first().ok_or(Fault::NoMedia)?;
        let timeline = Interleaver::new(tracks, self.looped, may_jump)?;
        let formats = timeline.formats();
        let wanted = self.subtitles && !self.looped;
        let subtitles =
            subtitles::read(file, listed, (wanted, timeline.start as i64), &mut left_out)?;
        Ok((timeline, FileInfo { formats, duration, left_out, subtitles }))
    }
}
