//! A client's stay in a room.

use std::fmt;
use std::pin::{Pin, pin};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{Instant, Sleep, sleep};
use tympan_engine::{AddError, Context, Endpoint, EndpointError, Identity, Role, Value};
use tympan_rooms::{Exit, JoinError, Member, Membership, Purpose, RightsChanged};

use crate::{Demuxed, Publication};

/// A publisher that sends no media for so long has gone quiet, and after the second it has gone.
const QUIET_AFTER: Duration = Duration::from_secs(2);
const GONE_AFTER: Duration = Duration::from_secs(10);

/// An admitted client: a peer of its room, with an endpoint. Dropping it leaves.
pub struct Session {
    /// Its endpoint's view of the room.
    pub room: Context,
    /// Its rights.
    pub membership: Membership,
    failure: oneshot::Sender<EndpointError>,
    /// When a publisher last sent media, and when to look at that.
    watchdog: Option<(Instant, Pin<Box<Sleep>>)>,
}

/// What a [`Session`] must act on.
#[derive(Debug)]
pub enum News {
    /// Its rights have changed.
    Rights(RightsChanged),
    /// It publishes, and has sent no media for two seconds.
    Quiet,
    /// It is over: it has been removed or replaced, or has stalled for good.
    End(Result<(), EndpointError>),
}

/// Hands its context to the task that has the connection, and lasts as long as that keeps it.
struct Seat {
    kind: &'static str,
    role: Role,
    metadata: Value,
    identity: Identity,
    context: oneshot::Sender<Context>,
    failure: oneshot::Receiver<EndpointError>,
}

impl Endpoint for Seat {
    async fn run(self, room: Context) -> Result<(), EndpointError> {
        _ = self.context.send(room);
        self.failure.await.map_or(Ok(()), Err)
    }

    fn kind(&self) -> &str {
        self.kind
    }

    fn metadata(&self) -> Value {
        self.metadata.clone()
    }

    fn identity(&self) -> Identity {
        self.identity.clone()
    }

    fn role(&self) -> Role {
        self.role
    }

    fn follows_endpoints(&self) -> bool {
        false
    }
}

impl Session {
    pub(crate) async fn begin(member: Member, kind: &'static str) -> Result<Self, JoinError> {
        let publishes = member.peer().purpose() == Purpose::Publish;
        let ((context, room), (failure, failed)) = (oneshot::channel(), oneshot::channel());
        let seat = Seat {
            kind,
            role: if publishes { Role::Publisher } else { Role::Viewer },
            metadata: member.metadata(),
            identity: member.identity(),
            context,
            failure: failed,
        };
        member.engine().add_endpoint(member.id().clone(), seat).map_err(|error| match error {
            AddError::Duplicate(id) => JoinError::Duplicate(id),
            _ => JoinError::Stopped,
        })?;
        let room = room.await.map_err(|_| JoinError::Stopped)?;
        let watchdog = publishes.then(|| (Instant::now(), Box::pin(sleep(QUIET_AFTER))));
        Ok(Self { room, membership: member.into(), failure, watchdog })
    }

    /// Notes that a publisher has sent media.
    pub fn note_media(&mut self) {
        self.watchdog.iter_mut().for_each(|(heard, _)| *heard = Instant::now());
    }

    /// The next thing to act on. Safe to cancel.
    pub async fn next_news(&mut self) -> News {
        tokio::select! {
            biased;
            () = self.room.stopped() => News::End(Ok(())),
            change = self.membership.next_change() => change.map_or(News::End(Ok(())), News::Rights),
            Some(news) = stall(&mut self.watchdog) => news,
        }
    }

    /// Waits until a viewer has been removed, or has lost its right. Safe to cancel.
    pub async fn ended(&mut self) {
        while !matches!(self.next_news().await, News::End(_)) {}
    }

    /// Leaves. An error is logged, and is the room's event for an endpoint that has failed.
    pub fn end(self, outcome: Result<(), EndpointError>) {
        if let Err(error) = outcome {
            let is_silent = self.watchdog.is_some_and(|(heard, _)| heard.elapsed() >= GONE_AFTER);
            self.membership.set_exit(if is_silent { Exit::TimedOut } else { Exit::Failed });
            _ = self.failure.send(error);
        }
    }
}

async fn stall(watchdog: &mut Option<(Instant, Pin<Box<Sleep>>)>) -> Option<News> {
    let (heard, alarm) = watchdog.as_mut()?;
    loop {
        alarm.as_mut().await;
        let silence = heard.elapsed();
        alarm
            .as_mut()
            .reset(if silence < QUIET_AFTER { *heard } else { Instant::now() } + QUIET_AFTER);
        if silence >= GONE_AFTER {
            return Some(News::End(Err(format!("it has sent no media for {GONE_AFTER:?}").into())));
        } else if silence >= QUIET_AFTER {
            return Some(News::Quiet);
        }
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Session").field(self.room.id()).finish()
    }
}

/// A session that publishes what a demuxer finds, and is held to its rights.
#[derive(Debug)]
pub struct Publisher<'a> {
    session: &'a mut Session,
    publication: Publication,
}

impl<'a> Publisher<'a> {
    /// It has no tracks until its first frames.
    pub fn new(session: &'a mut Session) -> Self {
        Self { session, publication: Publication::default() }
    }

    /// Waits for `input`, and follows the room meanwhile; `None` if the session has been ended.
    pub async fn wait<T>(
        &mut self,
        input: impl Future<Output = T>,
    ) -> Result<Option<T>, EndpointError> {
        let mut input = pin!(input);
        loop {
            tokio::select! {
                biased;
                news = self.session.next_news() => match news {
                    News::Rights(change) => self.publication.follow(&self.session.membership, change),
                    News::Quiet => self.publication.interrupt(),
                    News::End(outcome) => return outcome.map(|()| None),
                },
                input = &mut input => return Ok(Some(input)),
            }
        }
    }

    /// Publishes what has just arrived.
    pub fn push(
        &mut self,
        demuxed: impl IntoIterator<Item = Demuxed>,
    ) -> Result<(), EndpointError> {
        let Session { room, membership, .. } = &*self.session;
        if self.publication.push(room, membership, demuxed)? {
            self.session.note_media();
        }
        Ok(())
    }
}
