//! What happens in rooms, told to the API's listeners and to webhooks.

mod event;
mod reporter;
mod webhooks;

use std::collections::HashMap;
use std::sync::Arc;

use futures::Stream;
use parking_lot::Mutex;
use tokio::sync::broadcast::{self, error::RecvError};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tympan::rooms::Room;

pub(crate) use self::event::{Event, EventBody};
use self::reporter::Reporter;
use self::webhooks::Webhook;
pub(crate) use self::webhooks::WebhookSettings;
use crate::metrics::Metrics;

/// How far a listener may fall behind.
const BACKLOG: usize = 4_096;

/// Clones are the same.
#[derive(Clone)]
pub(crate) struct Events {
    listeners: broadcast::Sender<Arc<Event>>,
    webhooks: Arc<[Arc<Webhook>]>,
    /// The latest run of each room, until it has closed.
    runs: Arc<Mutex<HashMap<String, String>>>,
    reporters: TaskTracker,
    closed: CancellationToken,
}

impl Events {
    pub(crate) fn new(settings: &WebhookSettings, metrics: &Metrics) -> anyhow::Result<Self> {
        Ok(Self {
            listeners: broadcast::Sender::new(BACKLOG),
            webhooks: settings.open(metrics)?.into(),
            runs: Arc::default(),
            reporters: TaskTracker::new(),
            closed: CancellationToken::new(),
        })
    }

    /// Tells of a room from its opening to its end.
    pub(crate) fn report_on(&self, room: &Room) {
        self.reporters
            .spawn(Reporter::begin(room.name(), self.clone()).run(room.engine().events()));
    }

    /// An earlier room of the same name may still be finishing, and has another run.
    pub(crate) fn run_of(&self, room: &str) -> Option<String> {
        self.runs.lock().get(room).cloned()
    }

    /// The events from now on, or how many a slow listener has missed.
    pub(crate) fn listen(&self) -> impl Stream<Item = Result<Arc<Event>, u64>> + use<> {
        let state = (self.listeners.subscribe(), self.closed.clone());
        futures::stream::unfold(state, |(mut events, closed)| async {
            let next = tokio::select! {
                biased;
                next = events.recv() => next,
                () = closed.cancelled() => Err(RecvError::Closed),
            };
            match next {
                Ok(event) => Some((Ok(event), (events, closed))),
                Err(RecvError::Lagged(count)) => Some((Err(count), (events, closed))),
                Err(RecvError::Closed) => None,
            }
        })
    }

    /// Once the rooms have stopped: ends the listeners' streams, and waits for the webhooks.
    pub(crate) async fn finish(&self) {
        self.reporters.close();
        self.reporters.wait().await;
        self.closed.cancel();
        futures::future::join_all(self.webhooks.iter().map(|webhook| webhook.flush())).await;
    }

    /// Waits for nobody.
    fn publish(&self, event: Event) {
        let event = Arc::new(event);
        self.webhooks.iter().for_each(|webhook| webhook.enqueue(&event));
        _ = self.listeners.send(event);
    }
}
