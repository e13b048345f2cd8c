//! One run of the endpoint: hears the room, and steps the pipelines until they have ended.

use std::future::{pending, poll_fn};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use futures::FutureExt;
use futures::future::join_all;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout};
use tympan_engine::{Context, EndpointError, Event, Value, json};
use tympan_rooms::{Playout, PlayoutReporter, Stage};
use tympan_rtp::tick_before;

use crate::messages::Request;
use crate::schedule::{Destination, Schedule};
use crate::serve::{Configured, Origin, Running};
use crate::upload::{Backlog, Uploader};
use crate::{Command, Hls, Notice};

/// Live media is read in batches, which is far cheaper than waking for each packet.
const TICK: Duration = Duration::from_millis(20);
const IDLE_TICK: Duration = Duration::from_millis(120);
/// The items that each track of an offline room adds to a batch.
const OFFLINE_BATCH: usize = 256;
const REPORT_EVERY: Duration = Duration::from_millis(250);
const NOTICE_BACKLOG: usize = 256;

pub(crate) async fn run(settings: Hls, mut room: Context) -> Result<(), EndpointError> {
    let (notices, mut from_store) = mpsc::channel(NOTICE_BACKLOG);
    let (clean_up, live) = (settings.clean_up, !room.clock().is_offline());
    let settings = if live { settings } else { settings.for_vod() };
    let Some(storage) = settings.storage.clone() else {
        if !live {
            return Err("HLS of an offline room needs a folder or other storage".into());
        }
        let origin = CloseOnDrop(Arc::new(Origin::new(settings.persistent, settings.disk_cache())));
        let destination = Destination::Router(origin.0.clone());
        let configured = room.shared::<Configured>();
        let mode = match settings.on_demand {
            Some(generation) => Mode::OnDemand(configured, generation),
            None => Mode::Own(configured.begin(settings.clone())),
        };
        settings.choice.iter().for_each(|stream| room.shared::<Stage>().show(stream));
        return Session::new(settings, mode, destination, &mut room)?.run(&mut from_store).await;
    };

    let backlog = Arc::new(Backlog::new(settings.backlog));
    let keeps_runs = live && clean_up.is_none() && settings.keeps_all();
    let mut uploader = Uploader::new(storage, clean_up.is_some(), keeps_runs);
    let mut session =
        Session::new(settings, Mode::Stored, Destination::Storage(backlog.clone()), &mut room)?;
    let package = async {
        let packaged = session.run(&mut from_store).await;
        backlog.close();
        session.outlast_store(&mut from_store).await;
        Ok(packaged)
    };
    let upload = uploader.run(&backlog, live, move |notice| _ = notices.try_send(notice));
    let (packaged, ()) = tokio::try_join!(package, upload)?;
    if let Some(delay) = clean_up {
        _ = timeout(delay, room.stopped()).await;
        // Events are still taken, so that nobody waits for an answer meanwhile.
        let listening = room.stopped().then(|()| pending());
        tokio::select! {
            cleaned = uploader.clean_up() => cleaned?,
            () = listening => {}
        }
    }
    packaged
}

/// Releases the requests that wait, however the endpoint ends.
struct CloseOnDrop(Arc<Origin>);

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        self.0.close();
    }
}

fn tell(room: &Context, notice: Notice) {
    match &notice {
        Notice::LeftOut { reason } => room.report_left_out(reason),
        Notice::StorageFailing { reason } => {
            tracing::warn!(endpoint = %room.id(), "{reason}");
            // For those who hold no handle, such as a health check. The store's name stays out of it.
            let cause = reason.split_once(": ").map_or(&**reason, |(_, cause)| cause);
            room.set_metadata(json!({ "fault": "storage", "reason": cause }));
        }
        Notice::StorageRecovered => room.set_metadata(Value::Null),
        _ => {}
    }
    room.notify(notice);
}

/// What the endpoint is to the router.
enum Mode {
    Own(Running),
    /// It ends when the room's settings are no longer of this generation.
    OnDemand(Arc<Configured>, u64),
    Stored,
}

struct Session<'a> {
    room: &'a mut Context,
    mode: Mode,
    schedule: Schedule,
    destination: Destination,
    idle_timeout: Option<Duration>,
    /// For an endpoint that the router serves, with when its next report is due.
    playout: Option<(PlayoutReporter, Instant)>,
    began: Instant,
    offline: bool,
    stopping: bool,
}

impl<'a> Session<'a> {
    fn new(
        settings: Hls,
        mode: Mode,
        destination: Destination,
        room: &'a mut Context,
    ) -> Result<Self, EndpointError> {
        Ok(Self {
            idle_timeout: settings.idle_timeout,
            playout: None,
            schedule: Schedule::new(settings, destination.clone(), room.clock().clone())?,
            destination,
            began: Instant::now(),
            offline: room.clock().is_offline(),
            stopping: false,
            mode,
            room,
        })
    }

    async fn run(&mut self, from_store: &mut mpsc::Receiver<Notice>) -> Result<(), EndpointError> {
        let mut tick = Instant::now();
        loop {
            tokio::select! {
                biased;
                Some(notice) = from_store.recv() => tell(self.room, notice),
                event = self.room.next_event() => self.hear(event)?,
                () = read_offline(&mut self.schedule, &self.destination), if self.offline => {}
                () = sleep_until(tick), if !self.offline => {}
            }
            // Tracks that were published together are all known before any of their media is used.
            while !self.stopping
                && let Some(event) = self.room.next_event().now_or_never()
            {
                self.hear(event)?;
            }
            let now = Instant::now();
            let is_dismissed = self.stopping;
            self.stopping |= self.is_idle() || self.is_outdated();
            self.step().await?;
            self.report_playout();
            if self.stopping || self.schedule.is_over() {
                if !is_dismissed && let Mode::Own(running) = &self.mode {
                    running.bequeath(self.room.id());
                }
                return self.schedule.verdict();
            }
            let rest = self.schedule.pipelines().filter_map(|pipeline| pipeline.rest()).min();
            tick = tick_before(now + rest.unwrap_or(IDLE_TICK).max(TICK), TICK);
        }
    }

    /// Passes on the store's notices until it is done. Events are still taken, so that nobody waits
    /// for an answer meanwhile.
    async fn outlast_store(&mut self, from_store: &mut mpsc::Receiver<Notice>) {
        let mut removed = false;
        loop {
            tokio::select! {
                notice = from_store.recv() => match notice {
                    Some(notice) => tell(self.room, notice),
                    None => return,
                },
                () = self.room.stopped(), if !removed => removed = true,
            }
        }
    }

    fn hear(&mut self, event: Option<Event>) -> Result<(), EndpointError> {
        match event {
            None => self.stopping = true,
            Some(Event::Command(command)) => match command.downcast() {
                Ok(Command(Request::Show(stream))) => {
                    if let Mode::Own(running) = &self.mode {
                        running.show(&stream);
                        self.room.shared::<Stage>().show(&stream);
                    }
                    self.schedule.show(stream);
                }
                Ok(Command(Request::Origin(_))) if self.is_outdated() => {}
                Ok(Command(Request::Finish)) => self.stopping = true,
                Ok(Command(Request::Origin(reply))) => {
                    // The router looks at once for the playlists of the streams heard so far.
                    self.update()?;
                    if let Destination::Router(origin) = &self.destination {
                        _ = reply.send(origin.clone());
                    }
                }
                Err(_) => {}
            },
            Some(event) => {
                self.schedule.hear(event, self.room);
                // An offline room keeps a new track's start only until the next event is taken.
                if self.offline {
                    self.update()?;
                }
            }
        }
        Ok(())
    }

    fn update(&mut self) -> Result<(), EndpointError> {
        for reason in self.schedule.update(self.room)? {
            if self.offline {
                return Err(reason.into());
            }
            tell(self.room, Notice::LeftOut { reason });
        }
        Ok(())
    }

    async fn step(&mut self) -> Result<(), EndpointError> {
        if !self.stopping {
            self.update()?;
        }
        for pipeline in self.schedule.pipelines() {
            pipeline.finishing |= self.stopping;
            if !self.offline || self.stopping {
                pipeline.reader.read_available();
            }
        }
        let now = self.room.clock().now();
        let steps = self.schedule.pipelines().map(|pipeline| pipeline.step(now));
        for notices in join_all(steps).await {
            notices?.into_iter().for_each(|notice| tell(self.room, notice));
        }
        self.schedule.remove_finished();
        Ok(())
    }

    fn report_playout(&mut self) {
        let (Destination::Router(origin), now) = (&self.destination, Instant::now()) else {
            return;
        };
        let (reporter, due) =
            self.playout.get_or_insert_with(|| (PlayoutReporter::new(self.room), now));
        if *due <= now {
            *due = now + REPORT_EVERY;
            let (live, window) = self.schedule.index_state();
            reporter.report(Playout { viewers: origin.viewers(), live, rewind: window.as_secs() });
        }
    }

    fn is_outdated(&self) -> bool {
        matches!(&self.mode, Mode::OnDemand(configured, since) if configured.has_changed_since(*since))
    }

    fn is_idle(&self) -> bool {
        let Destination::Router(origin) = &self.destination else { return false };
        let unasked = || origin.unasked_for().unwrap_or_else(|| self.began.elapsed());
        self.idle_timeout.is_some_and(|timeout| unasked() >= timeout)
    }
}

/// Waits until the store has room and some reader has read something. Safe to cancel.
async fn read_offline(schedule: &mut Schedule, destination: &Destination) {
    if let Destination::Storage(backlog) = destination {
        backlog.room().await;
    }
    poll_fn(|cx| {
        let mut any = false;
        for pipeline in schedule.pipelines() {
            pipeline.reader.read(cx, OFFLINE_BATCH);
            any |= pipeline.reader.has_batch();
        }
        if any { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}
