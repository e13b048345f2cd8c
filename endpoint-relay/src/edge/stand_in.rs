//! An endpoint of the edge's that publishes in the name of one of the origin's.

use tokio::sync::oneshot;
use tympan_engine::{Context, Endpoint, EndpointError, Handle, Role, Value};

use crate::wire::Publisher;

/// Dropping it leaves the room.
pub(super) struct StandIn {
    pub(super) room: Context,
    endpoint: Handle<Seat>,
    stays: oneshot::Sender<()>,
}

impl StandIn {
    pub(super) async fn join(room: &Context, publisher: Publisher) -> Result<Self, EndpointError> {
        let ((context, given), (stays, left)) = (oneshot::channel(), oneshot::channel());
        let endpoint =
            room.add_endpoint(publisher.id.clone(), Seat { publisher, context, left })?;
        Ok(Self { room: given.await?, endpoint, stays })
    }

    /// Returns once its id is free, for the same publisher may be back at once.
    pub(super) async fn leave(self) {
        drop(self.stays);
        self.endpoint.ended().await;
    }
}

struct Seat {
    publisher: Publisher,
    context: oneshot::Sender<Context>,
    left: oneshot::Receiver<()>,
}

impl Endpoint for Seat {
    async fn run(self, room: Context) -> Result<(), EndpointError> {
        _ = self.context.send(room);
        _ = self.left.await;
        Ok(())
    }

    fn kind(&self) -> &str {
        &self.publisher.kind
    }

    fn metadata(&self) -> Value {
        self.publisher.metadata.clone()
    }

    fn role(&self) -> Role {
        self.publisher.role
    }

    fn follows_endpoints(&self) -> bool {
        false
    }
}
