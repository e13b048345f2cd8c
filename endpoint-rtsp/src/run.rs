//! One run of the endpoint: connection after connection, until it is removed.

use std::convert::Infallible;
use std::ops::ControlFlow;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};
use tympan_engine::{Context, EndpointError, Kind, Pause};
use tympan_rooms::Membership;

use crate::client::Session;
use crate::offer::{self, Media};
use crate::retry::Retry;
use crate::tracks::Tracks;
use crate::{CameraError, Fault, Notice, RtspSource, State};

/// How long the camera gets to confirm a `TEARDOWN`.
const FAREWELL: Duration = Duration::from_secs(1);

/// How many times as long as for media it waits for a first keyframe. Cameras that save bandwidth
/// have GOPs of 20 s.
const KEYFRAME_PATIENCE: u32 = 3;

/// Why a connection is over.
enum End {
    Removed,
    Unread,
    Failed(CameraError),
}

impl From<CameraError> for End {
    fn from(error: CameraError) -> Self {
        Self::Failed(error)
    }
}

pub(crate) struct Run {
    source: RtspSource,
    room: Context,
    tracks: Tracks,
    retry: Retry,
    /// The latest failure, until media flows again.
    trouble: Option<CameraError>,
    warned_of_audio: bool,
}

impl Run {
    pub(crate) fn new(source: RtspSource, room: Context) -> Self {
        Self {
            retry: Retry::new(source.backoff),
            source,
            room,
            tracks: Tracks::default(),
            trouble: None,
            warned_of_audio: false,
        }
    }

    pub(crate) async fn until_removed(mut self) -> Result<(), EndpointError> {
        loop {
            let mut session = None;
            let Err(end) = self.connect(&mut session).await;
            let farewell = async {
                if let Some(session) = session {
                    session.close(FAREWELL).await;
                }
            };
            let (waited, ()) = tokio::join!(self.follow(end), farewell);
            if let ControlFlow::Break(outcome) = waited {
                return outcome;
            }
        }
    }

    /// Waits until it is time for the next connection, if there is to be one.
    async fn follow(&mut self, end: End) -> ControlFlow<Result<(), EndpointError>> {
        let waited = match end {
            End::Removed => Err(End::Removed),
            End::Unread => self.idle().await,
            End::Failed(error) => match self.retry.failed(error.fault(), self.room.clock().now()) {
                Some(delay) => self.wait(error, delay).await,
                None => return ControlFlow::Break(Err(error.into())),
            },
        };
        if waited.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(Ok(())) }
    }

    /// Leaves the session in `slot`, for the caller to close.
    async fn connect(&mut self, slot: &mut Option<Session>) -> Result<Infallible, End> {
        self.check_demand()?;
        self.enter(State::Connecting);
        let describing = Session::describe(&self.source);
        let session = slot.insert(unless_removed(&mut self.room, describing).await??);
        let chosen = self.choose(session)?;
        self.tracks
            .prepare(&self.room, &Membership::default(), &chosen)
            .map_err(|_| End::Removed)?;
        self.check_demand()?;
        let starting = session.play(chosen.iter().map(|media| media.index).collect());
        unless_removed(&mut self.room, starting).await??;
        let has_video = chosen.iter().any(|media| media.format.kind() == Kind::Video);
        self.relay(session, has_video).await
    }

    /// A camera without its picture is a failure, and one without its audio is not.
    fn choose(&mut self, session: &Session) -> Result<Vec<Media>, CameraError> {
        let choose = |kind| offer::choose(session.streams(), kind);
        let unsupported = |why: &str| {
            CameraError::new(Fault::Unsupported, format!("the camera cannot be played: {why}"))
        };
        let video = choose(Kind::Video).map_err(|why| unsupported(&why))?;
        let audio = match if self.source.audio { choose(Kind::Audio) } else { Ok(None) } {
            Ok(None) if video.is_none() => return Err(unsupported("it has no video")),
            Ok(audio) => audio,
            Err(why) if video.is_none() => return Err(unsupported(&why)),
            Err(why) => {
                if !std::mem::replace(&mut self.warned_of_audio, true) {
                    self.room.report_left_out(format!("the camera plays without audio: {why}"));
                }
                None
            }
        };
        Ok(video.into_iter().chain(audio).collect())
    }

    async fn relay(&mut self, session: &mut Session, has_video: bool) -> Result<Infallible, End> {
        let (mut heard, mut read) = (Instant::now(), Instant::now());
        let (began, mut is_playing) = (heard, false);
        loop {
            let next = timeout_at(heard + self.source.timeout, session.next());
            let Ok(item) = unless_removed(&mut self.room, next).await? else {
                let what = if has_video { "video" } else { "media" };
                let reason = format!("the camera sent no {what} for {:?}", self.source.timeout);
                return Err(CameraError::new(Fault::Silent, reason).into());
            };
            let now = Instant::now();
            let arrival = self.room.clock().time_at(now.into_std());
            let kind = self.tracks.take(item?, arrival).map_err(|_| End::Removed)?;
            // A camera whose encoder hangs may go on sending audio.
            if kind.is_none_or(|kind| has_video && kind != Kind::Video) {
                continue;
            }
            heard = now;
            if !self.tracks.are_playable() {
                if now - began > KEYFRAME_PATIENCE * self.source.timeout {
                    let reason = format!(
                        "the camera's video has had no keyframe with parameter sets for {:.0?}",
                        now - began
                    );
                    return Err(CameraError::new(Fault::Silent, reason).into());
                }
            } else if !std::mem::replace(&mut is_playing, true) {
                self.retry.playing(arrival);
                self.trouble = None;
                tracing::info!(endpoint = %self.room.id(), camera = %self.source.address, "playing");
                self.enter(State::Playing);
            }
            match self.check_demand() {
                Ok(()) => read = now,
                Err(end) if now - read >= self.source.linger => return Err(end),
                Err(_) => {}
            }
        }
    }

    fn check_demand(&mut self) -> Result<(), End> {
        if self.source.on_demand && self.tracks.are_unread() { Err(End::Unread) } else { Ok(()) }
    }

    async fn idle(&mut self) -> Result<(), End> {
        self.retry.idle(self.room.clock().now());
        self.tracks.pause(Pause::Unread);
        self.enter(State::Idle);
        unless_removed(&mut self.room, self.tracks.first_reader()).await
    }

    async fn wait(&mut self, error: CameraError, delay: Duration) -> Result<(), End> {
        self.tracks.pause(Pause::Inactive);
        if self.trouble.replace(error.clone()).as_ref() != Some(&error) {
            tracing::warn!(endpoint = %self.room.id(), camera = %self.source.address, "{error}");
        }
        self.enter(State::Waiting { error, delay });
        unless_removed(&mut self.room, sleep(delay)).await
    }

    fn enter(&self, state: State) {
        self.room.set_metadata(state.metadata(self.trouble.as_ref()));
        self.room.notify(Notice::State(state));
    }
}

async fn unless_removed<T>(room: &mut Context, work: impl Future<Output = T>) -> Result<T, End> {
    room.unless_stopped(work).await.ok_or(End::Removed)
}
