//! One run of the endpoint: hears the room, and makes each piece of the mix when its time has come.

use std::future::poll_fn;
use std::ops::ControlFlow;
use std::pin::Pin;
use std::task::{self, Poll};
use std::time::Duration;

use futures::future::BoxFuture;
use tokio::sync::oneshot;
use tokio::time::{Sleep, sleep};
use tympan_engine::{Context, EndpointError, Event, RoomTime};

use crate::compositor::Compositor;
use crate::inputs::{Inputs, VideoInput, Window};
use crate::messages::Request;
use crate::output::{Output, Outputs};
use crate::overload::Overload;
use crate::schedule::{Schedule, Turn};
use crate::settings::Settings;
use crate::subtitles::Subtitles;
use crate::{Command, Layout, Notice};

/// An offline room is read this far ahead, so that its end is known before it is reached.
const LOOK_AHEAD: Duration = Duration::from_millis(50);
/// A live mix that is further behind than this, as after a suspend, begins again at the present.
const FURTHEST_BEHIND: Duration = Duration::from_secs(5);
/// The longest that the room is watched without looking at the clock.
const LONGEST_SLEEP: Duration = Duration::from_secs(3_600);
/// How long after an offline room's start a first track is waited for, in real time.
const FIRST_TRACK_WITHIN: Duration = Duration::from_secs(5);

pub(crate) async fn run(
    settings: Settings,
    layout: Box<dyn Layout>,
    room: Context,
) -> Result<(), EndpointError> {
    let (started, has_started) = oneshot::channel();
    let mut session = Session {
        outputs: Outputs::publish(&room, &settings, started)?,
        first_track_overdue: Box::pin(async {
            _ = has_started.await;
            sleep(FIRST_TRACK_WITHIN).await;
        }),
        inputs: Inputs::new(&settings),
        subtitles: Subtitles::new(settings.selection.clone()),
        compositor: Compositor::new(&settings, layout),
        schedule: None,
        overload: Overload::default(),
        vacant_since: None,
        alarm: Box::pin(sleep(Duration::ZERO)),
        settings,
        room,
    };
    while let Some(turn) = poll_fn(|cx| session.poll_turn(cx)).await? {
        match turn {
            Turn::Audio(length) => session.make_audio(length).await,
            Turn::Frame(time) => session.make_frame(time).await,
        }
        tokio::task::coop::consume_budget().await;
    }
    let Session { outputs, inputs, subtitles, room, .. } = session;
    // An offline room must not wait for these while the last frames are encoded.
    drop((inputs, subtitles, room));
    outputs.finish().await
}

struct Session {
    room: Context,
    settings: Settings,
    inputs: Inputs,
    subtitles: Subtitles,
    compositor: Compositor,
    outputs: Outputs,
    /// `None` while nothing is being made.
    schedule: Option<Schedule>,
    overload: Overload,
    vacant_since: Option<RoomTime>,
    alarm: Pin<Box<Sleep>>,
    first_track_overdue: BoxFuture<'static, ()>,
}

/// What the inputs and the clock allow.
enum Next {
    Turn(Turn),
    /// Nothing, until something changes or this time comes.
    Wait(Option<RoomTime>),
    End,
}

impl Session {
    fn poll_turn(
        &mut self,
        cx: &mut task::Context<'_>,
    ) -> Poll<Result<Option<Turn>, EndpointError>> {
        loop {
            if self.outputs.poll_stopped(cx)?.is_ready() {
                return Poll::Ready(Ok(None));
            }
            let next = self.next(cx)?;
            self.subtitles.pass_on(cx);
            // After the media, since a track that was published before it belongs in this turn.
            let ControlFlow::Continue(has_news) = self.hear(cx) else {
                return Poll::Ready(Ok(None));
            };
            for notice in std::mem::take(&mut self.inputs.notices) {
                if self.room.clock().is_offline() && matches!(notice, Notice::LeftOut { .. }) {
                    return Poll::Ready(Err(notice.to_string().into()));
                }
                self.tell(notice);
            }
            match next {
                _ if has_news => {}
                Next::Turn(turn) => return Poll::Ready(Ok(Some(turn))),
                Next::End => return Poll::Ready(Ok(None)),
                Next::Wait(None) => return Poll::Pending,
                Next::Wait(Some(time)) => {
                    let clock = self.room.clock();
                    let wake = clock.instant_of(time.min(clock.now() + LONGEST_SLEEP));
                    self.alarm.as_mut().reset(wake.into());
                    task::ready!(self.alarm.as_mut().poll(cx));
                }
            }
        }
    }

    /// Takes in the events that wait, and says whether there were any.
    fn hear(&mut self, cx: &mut task::Context<'_>) -> ControlFlow<(), bool> {
        let mut has_news = false;
        while let Poll::Ready(event) = self.room.poll_next_event(cx) {
            has_news = true;
            match event {
                None => return ControlFlow::Break(()),
                Some(Event::Command(command)) => match command.downcast() {
                    Ok(Command(Request::Layout(layout))) => self.compositor.set_layout(layout),
                    Ok(Command(Request::Look(look))) => self.compositor.look = look.into(),
                    Ok(Command(Request::Muted(track, during))) => self.inputs.mute(track, during),
                    Ok(Command(Request::Finish)) => return ControlFlow::Break(()),
                    Err(_) => {}
                },
                Some(Event::TrackMetadataChanged(..)) => self.compositor.rearrange(),
                Some(event) => {
                    self.subtitles.hear(&event, &self.room);
                    self.inputs.hear(event, &self.room);
                }
            }
        }
        ControlFlow::Continue(has_news)
    }

    fn next(&mut self, cx: &mut task::Context<'_>) -> Result<Next, EndpointError> {
        let (now, is_offline) = (self.room.clock().now(), self.room.clock().is_offline());
        let is_wanted = self.outputs.audio.is_wanted() || self.wants_pictures();
        let live_end = if is_offline { None } else { self.live_end(now) };
        if is_offline
            && !self.inputs.has_begun()
            && self.first_track_overdue.as_mut().poll(cx).is_ready()
        {
            self.settings.until.ok_or("the room has no track to mix")?;
            self.inputs.begin();
        }
        let shows_slate = !is_offline && self.compositor.look.slate.is_some();
        if !is_wanted || !(self.inputs.has_begun() || shows_slate) {
            self.schedule = None;
            self.inputs.rest();
            self.inputs.forget_past(RoomTime::from_nanos(i64::MAX));
            let is_over = live_end.is_some_and(|end| end <= now);
            return Ok(if is_over { Next::End } else { Next::Wait(live_end) });
        }
        if !self.wants_pictures() {
            self.inputs.videos.iter_mut().for_each(VideoInput::rest);
        }
        let is_near = |at: &Schedule| is_offline || now.since(at.audio.time()) < FURTHEST_BEHIND;
        let schedule = match self.schedule.take().filter(is_near) {
            Some(schedule) => schedule,
            None => {
                let frame_rate = self.settings.has_video.then_some(self.settings.frame_rate);
                let start = if is_offline { RoomTime::ZERO } else { now };
                if self.wants_pictures() && !is_offline {
                    // So that the decoders start now, and not with the first frame.
                    self.compositor.scene(&mut self.inputs, start);
                }
                Schedule::new(start, frame_rate)?
            }
        };
        let schedule = self.schedule.insert(schedule);

        let time = schedule.audio.time();
        let horizon = if is_offline { time + LOOK_AHEAD } else { now + LOOK_AHEAD };
        let window = Window { next_frame: schedule.next_frame().unwrap_or(time), horizon };
        let is_complete = self.inputs.read(cx, &self.room, window, &mut schedule.audio);
        let end = if is_offline { self.settings.until.or(self.inputs.end()) } else { live_end };
        let Some((needed, turn)) = schedule.next(end) else { return Ok(Next::End) };
        if is_offline {
            return Ok(if is_complete { Next::Turn(turn) } else { Next::Wait(None) });
        }
        let (due, patience) = (needed + self.settings.delay, self.overload.patience(now));
        let is_decoding = self.inputs.short_audios(needed).max();
        Ok(match (turn, is_decoding) {
            _ if now < due => Next::Wait(Some(due)),
            (Turn::Audio(_), Some(true)) => Next::Wait(None),
            (Turn::Audio(_), Some(false)) if patience.is_some() => Next::Wait(patience),
            _ => Next::Turn(turn),
        })
    }

    /// When a live mix ends, as things stand.
    fn live_end(&mut self, now: RoomTime) -> Option<RoomTime> {
        self.vacant_since = self.inputs.end().map(|_| self.vacant_since.unwrap_or(now));
        let lingered =
            self.vacant_since.zip(self.settings.linger).map(|(since, time)| since + time);
        lingered.into_iter().chain(self.settings.until).min()
    }

    fn wants_pictures(&self) -> bool {
        self.outputs.pictures.as_ref().is_some_and(Output::is_wanted)
    }

    async fn make_audio(&mut self, length: Duration) {
        let Some(Schedule { audio, .. }) = &mut self.schedule else { return };
        let frame = audio.mix(length);
        self.inputs.listen(audio);
        self.inputs.follow_lags();
        self.inputs.forget_past(frame.end()).iter().for_each(|track| audio.remove(track));
        self.overload.note_audio(self.room.clock().now());
        if self.outputs.audio.is_wanted() {
            // The next turn finds out why a task has stopped.
            _ = self.outputs.audio.queue.send(frame).await;
        }
    }

    async fn make_frame(&mut self, time: RoomTime) {
        self.schedule.iter_mut().for_each(Schedule::pass_frame);
        let Some(output) = self.outputs.pictures.as_ref().filter(|output| output.is_wanted())
        else {
            return;
        };
        let scene = self.compositor.scene(&mut self.inputs, time);
        if self.room.clock().is_offline() {
            _ = output.queue.send(scene).await;
            return;
        }
        let (due, now) = (time + self.settings.delay, self.room.clock().now());
        let is_behind = self.inputs.videos.iter().any(|pictures| pictures.is_behind(time));
        let is_dropped =
            self.overload.sheds(due, now, is_behind) || output.queue.try_send(scene).is_err();
        if let Some(notice) = self.overload.note_frame(is_dropped, now) {
            self.tell(notice);
        }
    }

    fn tell(&self, notice: Notice) {
        match notice {
            Notice::LeftOut { .. } | Notice::Damaged { .. } => {
                self.room.report_left_out(notice.to_string())
            }
            Notice::Recovered { .. } => tracing::info!(endpoint = %self.room.id(), "{notice}"),
            _ => tracing::warn!(endpoint = %self.room.id(), "{notice}"),
        }
        self.room.notify(notice);
    }
}
