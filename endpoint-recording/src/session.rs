//! One run of the endpoint: hears the room, reads its tracks, and hands batches to the disk.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{self, Poll, Waker};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval, sleep, sleep_until};
use tympan_engine::{Context, EndpointError, Event, RoomTime, Selection};
use tympan_media::unblock;

use crate::archive::Slot;
use crate::folder::Claim;
use crate::messages::Request;
use crate::reader::RoomReader;
use crate::report::Report;
use crate::write::{Pieces, Writer, Written};
use crate::{Command, Error, Notice, Task};

/// Live media is read this often, which is far cheaper than waking for each packet.
const READ_INTERVAL: Duration = Duration::from_millis(50);
/// A still picture waits for two of these, and is on the disk within a second.
const WRITE_INTERVAL: Duration = Duration::from_millis(400);
/// Keyframes cost the viewers too, and a disk may take the report and yet refuse the media.
const REQUEST_INTERVAL: Duration = Duration::from_secs(3);
/// What may wait for a slow disk. Past it a live room's own buffers fill, and then media is lost.
const LIVE_BACKLOG: usize = 64 << 20;
const OFFLINE_BACKLOG: usize = 1 << 20;
/// How long a removed recorder waits for its upload, within the time that the engine gives it.
const LAST_UPLOAD: Duration = Duration::from_secs(3);

pub(crate) struct Session<'a> {
    room: &'a mut Context,
    /// Its place in an archive, if it has one.
    slot: Option<Slot>,
    reader: RoomReader,
    reads: Interval,
    /// News of the upload, which closes when that is over.
    upload: Option<mpsc::Receiver<Notice>>,
    /// Why the upload is failing, if it is.
    upload_failure: Option<String>,
    is_interrupted: bool,
    /// When keyframes may be asked for again.
    next_request: Instant,
    stopping: bool,
}

impl<'a> Session<'a> {
    pub(crate) fn new(room: &'a mut Context, selection: Selection, slot: Option<Slot>) -> Self {
        let (reader, mut reads) = (RoomReader::new(selection, room), interval(READ_INTERVAL));
        reads.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            room,
            slot,
            reader,
            reads,
            upload: None,
            upload_failure: None,
            is_interrupted: false,
            next_request: Instant::now(),
            stopping: false,
        }
    }

    #[cfg(feature = "s3")]
    pub(crate) fn watch_upload(&mut self, news: mpsc::Receiver<Notice>) {
        self.upload = Some(news);
    }

    pub(crate) async fn run(
        mut self,
        claim: Claim,
        report: Report,
        pieces: Pieces,
    ) -> Result<(), EndpointError> {
        self.tell(Notice::Started { folder: claim.folder().to_owned() });
        let writer = Writer::new(claim, report, self.room.clock().clone(), self.reader.start());
        let writer = Arc::new(Mutex::new(writer));
        let enrolment = self.slot.as_ref().map(|slot| slot.enrol(&writer));
        let now = self.record(&writer, pieces).await;
        self.reader.close();
        let finished = unblock(move || writer.lock().finish(now)).await;
        drop(enrolment);
        let report = finished.inspect_err(|error| self.tell_failure(error))?;
        self.tell(Notice::Finished { report: Arc::new(report) });
        self.see_upload_through().await
    }

    /// Gives the time at which it ended.
    async fn record(&mut self, writer: &Arc<Mutex<Writer>>, pieces: Pieces) -> RoomTime {
        loop {
            let (next_write, last) = (Instant::now() + WRITE_INTERVAL, self.stopping);
            let (batch, now) = (self.reader.take_batch(), self.room.clock().now());
            let (writer, pieces) =
                (writer.clone(), self.slot.iter().map(Slot::pieces).fold(pieces, Pieces::min));
            let write = unblock(move || {
                let mut writer = writer.lock();
                let written = writer.write(batch, now, pieces);
                (written, writer.fault().map(|fault| (fault.to_string(), fault.brief())))
            });
            let (written, fault) = self.listen_during(write).await;
            // An offline room can be played again, and a hole in its recording would help nobody.
            let gives_up = fault.is_some() && self.room.clock().is_offline();
            self.follow_up(written, fault.filter(|_| !gives_up));
            if last || gives_up {
                return now;
            }
            let mut pause = pin!(sleep_until(next_write));
            while !self.stopping && !self.has_offline_batch() {
                tokio::select! {
                    () = self.listen() => {}
                    () = &mut pause => break,
                }
            }
            if !self.stopping && !self.room.clock().is_offline() {
                self.read_live();
            }
        }
    }

    /// A `fault` is given in full, and without its path.
    fn follow_up(&mut self, written: Written, fault: Option<(String, String)>) {
        self.slot.iter().for_each(|slot| slot.note(&written));
        written.notices.into_iter().for_each(|notice| self.tell(notice));
        let now = Instant::now();
        if written.wants_keyframes && self.next_request <= now {
            self.next_request = now + REQUEST_INTERVAL;
            self.reader.request_keyframes();
        }
        if std::mem::replace(&mut self.is_interrupted, fault.is_some()) != fault.is_some() {
            let (reason, brief) = fault.unzip();
            self.slot.iter().for_each(|slot| _ = slot.set_problem(Task::Writing, brief.clone()));
            self.tell(reason.map_or(Notice::Resumed, |reason| Notice::Interrupted { reason }));
        }
    }

    fn has_offline_batch(&self) -> bool {
        self.room.clock().is_offline() && self.reader.has_batch()
    }

    /// Keeps up with the room while `work` is done.
    pub(crate) async fn listen_during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        loop {
            tokio::select! {
                biased;
                result = &mut work => return result,
                () = self.listen(), if !self.stopping => {}
            }
        }
    }

    /// Deals with the next event, media or news. Safe to cancel.
    async fn listen(&mut self) {
        let offline = self.room.clock().is_offline();
        let read_offline = poll_fn(|cx| match self.reader.read(cx, OFFLINE_BACKLOG) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        });
        tokio::select! {
            event = self.room.next_event() => self.hear(event),
            Some(news) = next_news(&mut self.upload) => self.hear_of_upload(news),
            () = read_offline, if offline => {}
            _ = self.reads.tick(), if !offline => self.read_live(),
        }
    }

    fn hear(&mut self, event: Option<Event>) {
        match event {
            Some(Event::Command(command)) => {
                if let Ok(Command(Request::Finish)) = command.downcast() {
                    self.stop();
                }
            }
            Some(event) => self.reader.hear(event, self.room),
            None => self.stop(),
        }
    }

    /// Takes all that the room has until now, and no more.
    fn stop(&mut self) {
        self.stopping = true;
        self.read_available(usize::MAX);
        self.reader.close();
    }

    /// Frames are a second copy of what the room holds, so a calm room is read only for each write,
    /// or when a slow disk holds that up.
    fn read_live(&mut self) {
        self.read_available(LIVE_BACKLOG);
        if self.reader.is_calm() {
            self.reads.reset_after(WRITE_INTERVAL + READ_INTERVAL);
        }
    }

    fn read_available(&mut self, limit: usize) {
        self.reader.read(&mut task::Context::from_waker(Waker::noop()), limit);
    }

    fn hear_of_upload(&mut self, news: Option<Notice>) {
        let Some(notice) = news else { return self.upload = None };
        self.upload_failure = match &notice {
            Notice::UploadFailing { reason } => Some(reason.clone()),
            _ => None,
        };
        self.room.notify(notice);
    }

    /// An upload that outlasts a removed recorder goes on by itself.
    async fn see_upload_through(&mut self) -> Result<(), EndpointError> {
        let mut deadline = pin!(sleep(LAST_UPLOAD));
        let mut removed = false;
        while self.upload.is_some() {
            tokio::select! {
                Some(news) = next_news(&mut self.upload) => self.hear_of_upload(news),
                () = self.room.stopped(), if !removed => {
                    removed = true;
                    deadline.set(sleep(LAST_UPLOAD));
                }
                () = &mut deadline, if removed => return Ok(()),
            }
        }
        self.upload_failure.take().map_or(Ok(()), |reason| Err(reason.into()))
    }

    fn tell(&self, notice: Notice) {
        let endpoint = self.room.id();
        match &notice {
            Notice::Started { folder } => tracing::info!(%endpoint, ?folder, "recording"),
            Notice::Finished { .. } => tracing::info!(%endpoint, "the recording is finished"),
            Notice::LeftOut { reason } => {
                self.room.report_left_out(format!("not recording {reason}"))
            }
            Notice::Interrupted { reason } => {
                tracing::error!(%endpoint, "the recording is interrupted, and will resume: {reason}")
            }
            Notice::Resumed => tracing::info!(%endpoint, "the recording has resumed"),
            // The engine logs the error that an endpoint ends with.
            _ => {}
        }
        self.room.notify(notice);
    }

    pub(crate) fn tell_failure(&self, error: &Error) {
        self.tell(Notice::Failed { reason: error.to_string() });
    }
}

/// `None` if there is no upload, and `Some(None)` when it is over.
async fn next_news(upload: &mut Option<mpsc::Receiver<Notice>>) -> Option<Option<Notice>> {
    Some(upload.as_mut()?.recv().await)
}
