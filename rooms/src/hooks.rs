use crate::{Applicant, Message, Peer, Refusal, Room};

/// An application's say in its rooms. Write each hook that returns a future as an `async fn`.
///
/// Hooks run concurrently, and may call back into the room. One that panics, or outlasts the
/// [timeout](crate::RoomsBuilder::hook_timeout), fails only that call: the room is not made, the
/// peer is not let in, or the message is dropped.
#[expect(unused_variables, reason = "the names are documentation")]
pub trait Hooks: Send + Sync + 'static {
    /// What the application keeps for each room; `()` for nothing.
    type State: Default + Send + Sync + 'static;

    /// A peer asks for the room of this name, which has not been looked for or made yet. Judge
    /// credentials here, and strangers can neither open rooms nor learn which exist.
    fn on_knock(
        &self,
        room: &str,
        applicant: &mut Applicant,
    ) -> impl Future<Output = Result<(), Refusal>> + Send {
        async { Ok(()) }
    }

    /// A room is about to open. Nobody can find it before this returns.
    fn on_create(&self, room: &Room) -> impl Future<Output = Result<Self::State, Refusal>> + Send {
        async { Ok(Self::State::default()) }
    }

    /// A peer asks to come in. By default everyone may, under the id that they ask for.
    fn on_join(
        &self,
        room: &Room,
        state: &Self::State,
        applicant: &mut Applicant,
    ) -> impl Future<Output = Result<(), Refusal>> + Send {
        async { Ok(()) }
    }

    /// A message is on its way to the peer `to`, and `None` drops it. Each peer's messages pass
    /// one at a time. A peer that is not told of another's joining gets no later notice about it,
    /// and none of its tracks.
    fn on_forward(
        &self,
        room: &Room,
        state: &Self::State,
        to: &Peer,
        message: Message,
    ) -> impl Future<Output = Option<Message>> + Send {
        async { Some(message) }
    }

    /// A peer's WebRTC has connected, after its [join time](Peer::join_time). The peer's own task
    /// calls this, so it must not block.
    fn on_connect(&self, room: &Room, state: &Self::State, peer: &Peer) {}

    /// A peer's [quality](Peer::quality) has been measured, as it is every two seconds. This must
    /// not block either.
    fn on_measure(&self, room: &Room, state: &Self::State, peer: &Peer) {}

    /// A peer that was in the room has left or been removed, or the room is stopping.
    fn on_leave(
        &self,
        room: &Room,
        state: &Self::State,
        peer: &Peer,
    ) -> impl Future<Output = ()> + Send {
        async {}
    }

    /// The room has stopped: its peers have left, and its endpoints have finished.
    fn on_stop(&self, room: &Room, state: &Self::State) -> impl Future<Output = ()> + Send {
        async {}
    }
}

/// No hooks.
impl Hooks for () {
    type State = ();
}
