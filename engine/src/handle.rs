//! The application's line to one endpoint.

use std::fmt;
use std::marker::PhantomData;

use tokio::sync::{broadcast, mpsc, watch};

use crate::{Command, EndpointId, Interactive, NoSuchEndpoint, Notice, Outcome};

const COMMAND_BACKLOG: usize = 64;
const NOTICE_BACKLOG: usize = 256;

/// The application's end of the line, whatever the endpoint's type.
#[derive(Clone)]
pub(crate) struct UntypedHandle {
    id: EndpointId,
    commands: mpsc::Sender<Command>,
    notices: broadcast::WeakSender<Notice>,
    outcome: watch::Receiver<Option<Outcome>>,
}

/// The endpoint's end.
pub(crate) struct Port {
    pub(crate) commands: mpsc::Receiver<Command>,
    pub(crate) notices: broadcast::Sender<Notice>,
}

impl UntypedHandle {
    pub(crate) fn new(id: EndpointId) -> (Self, Port, watch::Sender<Option<Outcome>>) {
        let (command_sender, commands) = mpsc::channel(COMMAND_BACKLOG);
        let notices = broadcast::Sender::new(NOTICE_BACKLOG);
        let (outcome_sender, outcome) = watch::channel(None);
        let link = Self { id, commands: command_sender, notices: notices.downgrade(), outcome };
        (link, Port { commands, notices }, outcome_sender)
    }
}

/// Sends an endpoint of type `E` commands, and hears its notices and its end. Dropping a handle
/// leaves the endpoint running.
pub struct Handle<E> {
    link: UntypedHandle,
    notices: Option<broadcast::Receiver<Notice>>,
    endpoint: PhantomData<fn() -> E>,
}

impl<E> Handle<E> {
    pub(crate) fn new(link: UntypedHandle) -> Self {
        let notices = link.notices.upgrade().map(|notices| notices.subscribe());
        Self { link, notices, endpoint: PhantomData }
    }

    /// The endpoint's id.
    pub fn id(&self) -> &EndpointId {
        &self.link.id
    }

    /// How the endpoint ended, if it has.
    pub fn outcome(&self) -> Option<Outcome> {
        self.link.outcome.borrow().clone()
    }

    /// Waits for the endpoint to end.
    pub async fn ended(&self) -> Outcome {
        let mut outcome = self.link.outcome.clone();
        let outcome = outcome.wait_for(Option::is_some).await.ok().and_then(|seen| seen.clone());
        outcome.unwrap_or_else(|| Outcome::Crashed("its runtime has shut down".into()))
    }
}

impl<E: Interactive> Handle<E> {
    /// Queues a command, waiting if the endpoint has many yet to take.
    pub async fn send(&self, command: E::Command) -> Result<(), NoSuchEndpoint> {
        let sent = self.link.commands.send(Command::new(command)).await;
        sent.map_err(|_| NoSuchEndpoint(self.id().clone()))
    }

    /// The next notice since this handle was made; `None` once the endpoint can send no more.
    /// The newest 256 are kept, and one of another type is logged as an error. Safe to cancel.
    pub async fn next_notice(&mut self) -> Option<E::Notice> {
        loop {
            match self.notices.as_mut()?.recv().await {
                Ok(notice) => match notice.downcast_ref::<E::Notice>() {
                    Some(notice) => return Some(notice.clone()),
                    None => tracing::error!(
                        endpoint = %self.id(),
                        "it sent a `{}`, but its `Notice` is `{}`",
                        notice.type_name,
                        std::any::type_name::<E::Notice>(),
                    ),
                },
                Err(broadcast::error::RecvError::Lagged(_)) => {}
                Err(broadcast::error::RecvError::Closed) => return None,
            }
        }
    }
}

impl<E> Clone for Handle<E> {
    fn clone(&self) -> Self {
        Self::new(self.link.clone())
    }
}

impl<E> fmt::Debug for Handle<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Handle").field(self.id()).finish()
    }
}
