//! Calls an application's hooks, whatever their type, and contains their failures.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;

use crate::{Applicant, Hooks, JoinError, Message, Peer, Room, RoomError};

/// The hooks of all rooms.
pub(crate) trait Opener: Send + Sync {
    fn knock<'a>(
        &'a self,
        room: &'a str,
        applicant: &'a mut Applicant,
        timeout: Duration,
    ) -> BoxFuture<'a, Result<(), JoinError>>;

    fn open(
        self: Arc<Self>,
        room: Room,
        timeout: Duration,
    ) -> BoxFuture<'static, Result<Arc<dyn RoomHooks>, RoomError>>;
}

/// The hooks of one room, with its state.
pub(crate) trait RoomHooks: Send + Sync {
    fn join<'a>(&'a self, applicant: &'a mut Applicant) -> BoxFuture<'a, Result<(), JoinError>>;
    fn forward<'a>(&'a self, to: &'a Peer, message: Message) -> BoxFuture<'a, Option<Message>>;
    fn connect(&self, peer: &Peer);
    fn measure(&self, peer: &Peer);
    fn leave<'a>(&'a self, peer: &'a Peer) -> BoxFuture<'a, ()>;
    fn stop(&self) -> BoxFuture<'_, ()>;
}

struct Guard {
    room: Room,
    timeout: Duration,
}

impl Guard {
    async fn call<T, F>(&self, hook: &str, call: impl FnOnce() -> F) -> Option<T>
    where
        F: Future<Output = T>,
    {
        contain(self.room.name(), hook, self.timeout, call).await
    }

    fn tell(&self, hook: &str, call: impl FnOnce()) {
        if std::panic::catch_unwind(AssertUnwindSafe(call)).is_err() {
            tracing::error!(room = self.room.name(), "the hook {hook} panicked");
        }
    }
}

/// `None` if the hook panicked or took too long.
async fn contain<T, F>(
    room: &str,
    hook: &str,
    timeout: Duration,
    call: impl FnOnce() -> F,
) -> Option<T>
where
    F: Future<Output = T>,
{
    let call = AssertUnwindSafe(async { call().await }).catch_unwind();
    let failure = match tokio::time::timeout(timeout, call).await {
        Ok(Ok(output)) => return Some(output),
        Ok(Err(_)) => "panicked",
        Err(_) => "timed out",
    };
    tracing::error!(room, "the hook {hook} {failure}");
    None
}

struct Guarded<H: Hooks> {
    guard: Guard,
    hooks: Arc<H>,
    state: H::State,
}

impl<H: Hooks> Opener for H {
    fn knock<'a>(
        &'a self,
        room: &'a str,
        applicant: &'a mut Applicant,
        timeout: Duration,
    ) -> BoxFuture<'a, Result<(), JoinError>> {
        let call = contain(room, "on_knock", timeout, move || self.on_knock(room, applicant));
        Box::pin(async { Ok(call.await.ok_or(JoinError::HookFailed)??) })
    }

    fn open(
        self: Arc<Self>,
        room: Room,
        timeout: Duration,
    ) -> BoxFuture<'static, Result<Arc<dyn RoomHooks>, RoomError>> {
        Box::pin(async move {
            let guard = Guard { room, timeout };
            let created = guard.call("on_create", || self.on_create(&guard.room)).await;
            let state = created.ok_or(RoomError::HookFailed)??;
            Ok(Arc::new(Guarded { guard, hooks: self, state }) as _)
        })
    }
}

impl<H: Hooks> RoomHooks for Guarded<H> {
    fn join<'a>(&'a self, applicant: &'a mut Applicant) -> BoxFuture<'a, Result<(), JoinError>> {
        let Self { guard, hooks, state } = self;
        let call = guard.call("on_join", move || hooks.on_join(&guard.room, state, applicant));
        Box::pin(async { Ok(call.await.ok_or(JoinError::HookFailed)??) })
    }

    fn forward<'a>(&'a self, to: &'a Peer, message: Message) -> BoxFuture<'a, Option<Message>> {
        let Self { guard, hooks, state } = self;
        let call = guard.call("on_forward", || hooks.on_forward(&guard.room, state, to, message));
        call.map(Option::flatten).boxed()
    }

    fn connect(&self, peer: &Peer) {
        let Self { guard, hooks, state } = self;
        guard.tell("on_connect", || hooks.on_connect(&guard.room, state, peer));
    }

    fn measure(&self, peer: &Peer) {
        let Self { guard, hooks, state } = self;
        guard.tell("on_measure", || hooks.on_measure(&guard.room, state, peer));
    }

    fn leave<'a>(&'a self, peer: &'a Peer) -> BoxFuture<'a, ()> {
        let Self { guard, hooks, state } = self;
        guard.call("on_leave", || hooks.on_leave(&guard.room, state, peer)).map(drop).boxed()
    }

    fn stop(&self) -> BoxFuture<'_, ()> {
        let Self { guard, hooks, state } = self;
        guard.call("on_stop", || hooks.on_stop(&guard.room, state)).map(drop).boxed()
    }
}
