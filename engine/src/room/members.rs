//! Endpoints coming and going.

use std::any::{Any, TypeId};
use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::{Mailbox, Member, Room, State};
use crate::audience::Subscriber;
use crate::error::describe;
use crate::handle::UntypedHandle;
use crate::id::Seat;
use crate::{
    AddError, BoxedEndpoint, Context, Endpoint, EndpointError, EndpointId, EndpointInfo,
    EngineEvent, Event, Handle, NoSuchEndpoint, Outcome, PublishError, Role, WriteError,
};

/// Far enough to mean never, and near enough not to overflow.
const LONGEST_GRACE: Duration = Duration::from_secs(365 * 24 * 60 * 60);

impl Room {
    pub(crate) fn add<E>(
        self: &Arc<Self>,
        id: EndpointId,
        endpoint: BoxedEndpoint,
    ) -> Result<Handle<E>, AddError> {
        let runtime = tokio::runtime::Handle::try_current().map_err(|_| AddError::NoRuntime)?;
        if !id.is_valid() {
            return Err(AddError::InvalidId);
        }
        let (kind, metadata) = (endpoint.kind().into(), Arc::new(endpoint.metadata()));
        let role = endpoint.role();
        let info = EndpointInfo { id: id.clone(), kind, role, metadata };
        let (link, port, outcome_sender) = UntypedHandle::new(id.clone());
        let (seat, mailbox) = (Seat::next(), Arc::new(Mailbox::default()));
        let (stop_by, removal) = watch::channel(None);
        let handle = Handle::new(link.clone());
        let closing = self.closing.subscribe();
        let subscriber = Subscriber { seat, id: id.clone(), identity: endpoint.identity(), role };
        let member = Member {
            info,
            subscriber: subscriber.clone(),
            type_id: endpoint.type_id,
            conversions: endpoint.conversions(),
            mailbox: Some(mailbox.clone()),
            link,
            stop_by,
        };
        self.admit(member, endpoint.follows_endpoints())?;
        self.watch_for_stalls(&runtime);

        let audience = endpoint.audience.clone();
        let context = Context::new(self.clone(), subscriber, audience, mailbox, port);
        let task = runtime.spawn(endpoint.run(context));
        let room = self.clone();
        runtime.spawn(async move {
            let mut closing = closing;
            let outcome = supervise(task, removal, &mut closing).await;
            room.bury(seat, id, &outcome);
            outcome_sender.send_replace(Some(outcome));
        });
        Ok(handle)
    }

    fn admit(&self, member: Member, follows_endpoints: bool) -> Result<(), AddError> {
        let mut state = self.state.lock();
        let (seat, info) = (member.subscriber.seat, member.info.clone());
        if self.closing.borrow().is_some() {
            return Err(AddError::ShutDown);
        }
        if state.seats.contains_key(info.id()) {
            return Err(AddError::Duplicate(info.id));
        }
        if follows_endpoints {
            state.followers.insert(seat);
            for other in state.members.values() {
                member.post(Event::EndpointAdded(other.info.clone()), None);
            }
        }
        for published in state.tracks.values() {
            self.announce(published, &member);
        }
        state.tell_others(seat, || Event::EndpointAdded(info.clone()));
        state.seats.insert(info.id.clone(), seat);
        *state.roles.entry(info.role).or_default() += 1;
        state.members.insert(seat, member);
        state.tell_application(EngineEvent::EndpointAdded(info));
        Ok(())
    }

    pub(crate) fn remove(&self, id: &str, grace: Duration) -> Result<(), NoSuchEndpoint> {
        let mut state = self.state.lock();
        let seat = state.seat_of(id)?;
        state.unpublish_all(seat);
        if let Some(member) = state.unseat(seat) {
            member.stop_by.send_replace(Some(Instant::now() + grace));
        }
        Ok(())
    }

    /// Clears up after an endpoint whose run has ended.
    fn bury(&self, seat: Seat, id: EndpointId, outcome: &Outcome) {
        let mut state = self.state.lock();
        state.unpublish_all(seat);
        state.tell_application(match outcome {
            Outcome::Finished => EngineEvent::EndpointFinished(id),
            Outcome::Crashed(reason) => EngineEvent::EndpointCrashed { id, reason: reason.clone() },
            Outcome::TimedOut => {
                EngineEvent::EndpointCrashed { id, reason: "it did not stop in time".into() }
            }
        });
        let _member = state.unseat(seat);
        state.buffers().for_each(|buffer| buffer.evict(seat));
        drop(state);
    }

    /// Removes every endpoint, and admits no more.
    pub(crate) fn close(&self, grace: Duration) {
        let deadline = Instant::now() + grace.min(LONGEST_GRACE);
        let mut state = self.state.lock();
        self.closing.send_modify(|by| *by = Some(by.map_or(deadline, |by| by.min(deadline))));
        let seats: Vec<_> = state.members.keys().copied().collect();
        // Nobody needs to hear of each of the others leaving.
        let mailboxes: Vec<_> =
            state.members.values_mut().filter_map(|member| member.mailbox.take()).collect();
        seats.iter().for_each(|seat| state.unpublish_all(*seat));
        let _members: Vec<_> = seats.into_iter().map(|seat| state.unseat(seat)).collect();
        drop(state);
        mailboxes.iter().for_each(|mailbox| mailbox.close());
    }

    /// Waits for the endpoints of a closed room to end, and ends the application's events.
    pub(crate) async fn closed(&self) {
        self.closing.closed().await;
        let mut state = self.state.lock();
        (state.closed, state.application) = (true, None);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.closing.borrow().is_some()
    }

    #[cfg(feature = "testing")]
    pub(crate) fn removed(&self, seat: Seat) -> impl Future<Output = ()> + use<> {
        let stop_by = self.state.lock().members.get(&seat).map(|member| member.stop_by.subscribe());
        async move {
            if let Some(mut stop_by) = stop_by {
                _ = stop_by.changed().await;
            }
        }
    }

    /// Stops sending events to an endpoint that has dropped its context.
    pub(crate) fn stop_listening(&self, seat: Seat, mailbox: &Mailbox) {
        if let Some(member) = self.state.lock().members.get_mut(&seat) {
            member.mailbox = None;
        }
        drop(mailbox.take_all());
    }

    pub(crate) fn endpoints(&self) -> Vec<EndpointInfo> {
        self.state.lock().members.values().map(|member| member.info.clone()).collect()
    }

    pub(crate) fn count(&self, role: Role) -> usize {
        self.state.lock().roles.get(&role).copied().unwrap_or(0)
    }

    pub(crate) fn handle<E: 'static>(&self, id: &str) -> Option<Handle<E>> {
        let state = self.state.lock();
        let member = state.members.get(state.seats.get(id)?)?;
        let fits = [member.type_id, TypeId::of::<BoxedEndpoint>()].contains(&TypeId::of::<E>());
        fits.then(|| Handle::new(member.link.clone()))
    }

    pub(crate) fn seat_of(&self, id: &str) -> Result<Seat, NoSuchEndpoint> {
        self.state.lock().seat_of(id)
    }

    pub(crate) fn set_endpoint_metadata(&self, seat: Seat, metadata: Value) {
        let mut state = self.state.lock();
        let Some(member) = state.members.get_mut(&seat) else { return };
        if *member.info.metadata == metadata {
            return;
        }
        member.info.metadata = Arc::new(metadata);
        let info = member.info.clone();
        state.tell_others(seat, || Event::EndpointMetadataChanged(info.clone()));
        state.tell_application(EngineEvent::EndpointMetadataChanged(info));
    }
}

impl State {
    fn seat_of(&self, id: &str) -> Result<Seat, NoSuchEndpoint> {
        self.seats.get(id).copied().ok_or_else(|| NoSuchEndpoint(id.into()))
    }

    fn unseat(&mut self, seat: Seat) -> Option<Member> {
        let member = self.members.remove(&seat)?;
        let id = member.info.id();
        self.seats.remove(id);
        self.followers.remove(&seat);
        self.roles.entry(member.info.role).and_modify(|count| *count -= 1);
        self.buffers().for_each(|buffer| buffer.dismiss(seat));
        member.mailbox.iter().for_each(|mailbox| mailbox.close());
        self.tell_others(seat, || Event::EndpointRemoved(id.clone()));
        self.tell_application(EngineEvent::EndpointRemoved(id.clone()));
        Some(member)
    }
}

/// Waits for an endpoint's task, and drops it at the earlier of two deadlines.
async fn supervise(
    mut task: JoinHandle<Result<(), EndpointError>>,
    mut removal: watch::Receiver<Option<Instant>>,
    closing: &mut watch::Receiver<Option<Instant>>,
) -> Outcome {
    let ended = tokio::select! {
        biased;
        ended = &mut task => Some(ended),
        () = expiry(&mut removal) => None,
        () = expiry(closing) => None,
    };
    match ended {
        Some(Ok(Ok(()))) => Outcome::Finished,
        Some(Ok(Err(error))) if only_says_removed(&*error) => Outcome::Finished,
        Some(Ok(Err(error))) => Outcome::Crashed(describe(&*error)),
        Some(Err(error)) => Outcome::Crashed(match error.try_into_panic() {
            Ok(panic) => format!("it panicked: {}", panic_message(&*panic)),
            Err(_) => "its runtime has shut down".into(),
        }),
        None => {
            task.abort();
            Outcome::TimedOut
        }
    }
}

/// An endpoint that learns of its removal from a write, and passes that on with `?`, has not failed.
fn only_says_removed(error: &(dyn Error + 'static)) -> bool {
    std::iter::successors(Some(error), |error| (*error).source()).any(|cause| {
        cause.downcast_ref() == Some(&WriteError::Ended)
            || cause.downcast_ref() == Some(&PublishError::Removed)
    })
}

/// Waits for a deadline that may be set, or brought forward, at any time.
async fn expiry(deadline: &mut watch::Receiver<Option<Instant>>) {
    loop {
        let current = *deadline.borrow_and_update();
        let passed = async {
            match current {
                Some(instant) => tokio::time::sleep_until(instant).await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            () = passed => return,
            Ok(()) = deadline.changed() => {}
        }
    }
}

fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    formatted.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("with no message")
}
