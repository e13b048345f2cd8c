//! An endpoint's view of its room.

use std::any::Any;
use std::fmt;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{self, Poll};

use serde_json::Value;

use crate::audience::Subscriber;
use crate::handle::Port;
use crate::room::{HeldTrack, Mailbox, Room};
use crate::{
    Accept, Activity, AddError, BoxedEndpoint, Clock, Endpoint, EndpointId, EngineEvent, Event,
    Handle, Notice, PublishError, SubscribeError, Subscription, Tap, Track, TrackId, TrackReader,
    TrackSpec, TrackWriter,
};

/// An endpoint's way to hear about its room, and to publish and subscribe in it.
pub struct Context {
    room: Arc<Room>,
    me: Subscriber,
    /// What all of its tracks are kept within.
    audience: Option<Vec<EndpointId>>,
    mailbox: Arc<Mailbox>,
    port: Port,
    /// The track of the event that is being dealt with, in an offline room.
    held: Option<HeldTrack>,
}

impl Context {
    pub(crate) fn new(
        room: Arc<Room>,
        me: Subscriber,
        audience: Option<Vec<EndpointId>>,
        mailbox: Arc<Mailbox>,
        port: Port,
    ) -> Self {
        Self { room, me, audience, mailbox, port, held: None }
    }

    /// This endpoint's id.
    pub fn id(&self) -> &EndpointId {
        &self.me.id
    }

    /// The room's clock.
    pub fn clock(&self) -> &Clock {
        &self.room.clock
    }

    /// The next event; `None` once the endpoint has been removed and should finish. Safe to
    /// cancel.
    pub async fn next_event(&mut self) -> Option<Event> {
        poll_fn(|cx| self.poll_next_event(cx)).await
    }

    /// [`next_event`](Self::next_event), for any waker.
    pub fn poll_next_event(&mut self, cx: &mut task::Context<'_>) -> Poll<Option<Event>> {
        self.held = None;
        // The room's events go first, so that a command never names what is yet to be announced.
        let letter = self.mailbox.poll(cx.waker());
        if let Poll::Ready(Some(letter)) = letter {
            self.held = letter.held;
            return Poll::Ready(Some(letter.event));
        }
        if letter.is_ready() {
            self.port.commands.close();
            return Poll::Ready(self.port.commands.try_recv().ok().map(Event::Command));
        }
        match self.port.commands.poll_recv(cx) {
            Poll::Ready(Some(command)) => Poll::Ready(Some(Event::Command(command))),
            _ => Poll::Pending,
        }
    }

    /// Passes over all events until the endpoint has been removed. Safe to cancel.
    pub async fn stopped(&mut self) {
        while self.next_event().await.is_some() {}
    }

    /// Waits for `work`, and passes over all events meanwhile; `None` if the endpoint is removed first.
    pub async fn unless_stopped<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        poll_fn(|cx| {
            while let Poll::Ready(event) = self.poll_next_event(cx) {
                if event.is_none() {
                    return Poll::Ready(None);
                }
            }
            work.as_mut().poll(cx).map(Some)
        })
        .await
    }

    /// Resolves once the endpoint has been removed, and leaves its events alone.
    #[cfg(feature = "testing")]
    pub(crate) fn removed(&self) -> impl Future<Output = ()> + use<> {
        self.room.removed(self.me.seat)
    }

    /// The tracks of others that this endpoint can read now, oldest first. Some may not have been
    /// announced to it yet.
    pub fn tracks(&self) -> Vec<Track> {
        self.room.tracks_for(self.me.seat)
    }

    /// A way to wait for tracks to pause, resume or carry speech, without reading them.
    pub fn activity(&self) -> Activity {
        Activity(self.room.activity.subscribe())
    }

    /// Publishes a track with one variant.
    pub fn publish(&self, spec: TrackSpec) -> Result<TrackWriter, PublishError> {
        Ok(self.publish_variants(spec, [""])?.remove(0))
    }

    /// Publishes a track with a variant, and a writer, for each name. All begin in the format of
    /// `spec`.
    pub fn publish_variants(
        &self,
        spec: TrackSpec,
        names: impl IntoIterator<Item: Into<String>>,
    ) -> Result<Vec<TrackWriter>, PublishError> {
        let spec = self.audience.iter().fold(spec, TrackSpec::audience);
        self.room.publish(&self.me, spec, names.into_iter().map(Into::into).collect())
    }

    /// Reads a track as it is. That it has just gone is an ordinary answer.
    pub fn subscribe(&self, track: TrackId) -> Result<TrackReader, SubscribeError> {
        self.subscribe_with(track, Subscription::new())
    }

    /// Reads a track in the given way.
    pub fn subscribe_with(
        &self,
        track: TrackId,
        subscription: Subscription,
    ) -> Result<TrackReader, SubscribeError> {
        let held = self.held.as_ref().map(|held| &held.track).filter(|held| held.id() == track);
        self.room.subscribe(&self.me, track, held, &subscription)
    }

    /// Gets the right to read a track, or a transcoded track of it that `accept` takes, and reads
    /// nothing yet.
    pub fn tap(&self, track: TrackId, accept: &Accept) -> Result<Tap, SubscribeError> {
        self.room.tap(&self.me, track, accept)
    }

    /// Whether [`tap`](Self::tap) would succeed. Unlike that, it has no converter make anything.
    pub fn can_read(&self, track: TrackId, accept: &Accept) -> bool {
        self.room.can_read(&self.me, track, accept)
    }

    /// Adds another endpoint to the room, such as one whose work several share. It does not end with
    /// this one.
    pub fn add_endpoint<E: Endpoint>(
        &self,
        id: impl Into<EndpointId>,
        endpoint: E,
    ) -> Result<Handle<E>, AddError> {
        self.room.add(id.into(), BoxedEndpoint::new(endpoint))
    }

    /// Replaces this endpoint's metadata.
    pub fn set_metadata(&self, metadata: Value) {
        self.room.set_endpoint_metadata(self.me.seat, metadata);
    }

    /// Replaces the metadata of one of this endpoint's tracks, whose writers may be elsewhere.
    pub fn set_track_metadata(&self, track: TrackId, metadata: Value) {
        self.room.set_track_metadata(self.me.seat, track, metadata);
    }

    /// The room's one value of this type; see [`Engine::shared`](crate::Engine::shared).
    pub fn shared<T: Any + Default + Send + Sync>(&self) -> Arc<T> {
        self.room.shared()
    }

    /// Says what media this endpoint goes on without, and why. That is logged, and is an
    /// [`EngineEvent::LeftOut`].
    pub fn report_left_out(&self, reason: impl Into<String>) {
        self.room.report_left_out(&self.me.id, reason.into());
    }

    /// Tells the application something, through this endpoint's handles and the room's events.
    pub fn notify(&self, notice: impl Send + Sync + 'static) {
        let notice = Notice::new(notice);
        // Nobody has to listen.
        _ = self.port.notices.send(notice.clone());
        self.room.tell_application(EngineEvent::Notice(self.me.id.clone(), notice));
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        self.room.stop_listening(self.me.seat, &self.mailbox);
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Context").field(&self.me.id).finish()
    }
}
