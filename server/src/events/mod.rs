//! What happens in rooms, told to the API's listeners and to webhooks.

mod departures;
mod event;
mod journal;
mod reporter;
mod webhooks;

use std::collections::HashMap;
use std::future::ready;
use std::path::Path;
use std::sync::Arc;

use futures::{Stream, StreamExt};
use parking_lot::Mutex;
use tokio::sync::broadcast::{self, error::RecvError};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tympan::rooms::Room;

pub(crate) use self::departures::Departures;
use self::event::Event;
pub(crate) use self::event::{EventBody, EventData};
use self::reporter::Reporter;
use self::webhooks::Webhook;
pub(crate) use self::webhooks::WebhookSettings;
use crate::metrics::Metrics;

/// How far a listener may fall behind.
const BACKLOG: usize = 4_096;

/// An event, or how many a slow listener has missed.
pub(crate) type Heard = Result<Arc<Event>, u64>;

/// Clones are the same.
#[derive(Clone)]
pub(crate) struct Events {
    listeners: broadcast::Sender<Arc<Event>>,
    webhooks: Arc<[Arc<Webhook>]>,
    /// The latest run of each room, until it has closed.
    runs: Arc<Mutex<HashMap<String, Arc<Run>>>>,
    /// For all that is not of an open room.
    server_run: Arc<Run>,
    reporters: TaskTracker,
    closed: CancellationToken,
}

impl Events {
    pub(crate) fn new(
        settings: &WebhookSettings,
        data: &Path,
        metrics: &Metrics,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            listeners: broadcast::Sender::new(BACKLOG),
            webhooks: settings.open(data, metrics)?.into(),
            runs: Arc::default(),
            server_run: Run::new(),
            reporters: TaskTracker::new(),
            closed: CancellationToken::new(),
        })
    }

    /// Tells of a room from its opening to its end. Each peer that leaves is to be noted.
    pub(crate) fn report_on(&self, room: &Room) -> Departures {
        let reporter = Reporter::begin(room.name(), self.clone());
        let departures = reporter.departures.clone();
        self.reporters.spawn(reporter.run(room.engine().events()));
        departures
    }

    /// Tells of what a room's engine does not know: in the room's run if that is open, and else in
    /// the server's.
    pub(crate) fn tell(&self, room: Option<&str>, kind: &str, data: EventData) {
        // Held, so that the room's run cannot close meanwhile.
        let runs = self.runs.lock();
        let run = room.and_then(|room| runs.get(room)).unwrap_or(&self.server_run);
        self.publish(run, kind, EventData { room: room.unwrap_or_default().into(), ..data });
    }

    /// The events of one room, until it closes. An earlier room of the same name may still be
    /// finishing, and is not heard.
    pub(crate) fn listen_to(&self, room: &str) -> Option<impl Stream<Item = Heard> + use<>> {
        // Listening first, or the room might close unheard.
        let heard = self.listen();
        let run = self.runs.lock().get(room)?.id.clone();
        let own = heard.filter(move |heard| ready(!heard.as_ref().is_ok_and(|it| it.run != run)));
        Some(futures::stream::unfold(Some(Box::pin(own)), async |rest| {
            let mut rest = rest?;
            let heard = rest.next().await?;
            let is_last = heard.as_ref().is_ok_and(|event| event.kind == Event::ROOM_CLOSED);
            Some((heard, (!is_last).then_some(rest)))
        }))
    }

    /// The events from now on.
    pub(crate) fn listen(&self) -> impl Stream<Item = Heard> + use<> {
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

    /// Stores the webhooks that are still undelivered, for the next start.
    pub(crate) async fn store_undelivered(&self) {
        futures::future::join_all(self.webhooks.iter().map(|webhook| webhook.store())).await;
    }

    /// Waits for nobody.
    fn publish(&self, run: &Run, kind: &str, data: EventData) {
        let mut sequence = run.sequence.lock();
        *sequence += 1;
        let event = Arc::new(Event::new(
            kind,
            EventData { run: run.id.clone(), sequence: *sequence, ..data },
        ));
        self.webhooks.iter().for_each(|webhook| webhook.enqueue(&event));
        _ = self.listeners.send(event);
    }
}

/// Events that are counted together.
struct Run {
    id: String,
    sequence: Mutex<u64>,
}

impl Run {
    fn new() -> Arc<Self> {
        Arc::new(Self { id: format!("{:016x}", fastrand::u64(..)), sequence: Mutex::default() })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use clap::FromArgMatches;
    use tympan::BoxedEndpoint;
    use tympan::rooms::Rooms;

    use super::*;
    use crate::settings::Settings;

    #[tokio::test(start_paused = true)]
    async fn a_room_is_not_mistaken_for_one_of_its_name_that_is_still_finishing() {
        let settings = Settings::from_arg_matches(&Settings::flags().get_matches_from([""; 0]));
        let events =
            Events::new(&settings.unwrap().webhooks, Path::new(""), &Metrics::default()).unwrap();
        let [earlier, later] =
            [Rooms::new().create("r").await.unwrap(), Rooms::new().create("r").await.unwrap()];
        events.report_on(&earlier);
        events.report_on(&later);
        let (mut all, of_room) = (Box::pin(events.listen()), events.listen_to("r").unwrap());

        earlier.engine().shutdown(Duration::ZERO).await;
        assert_eq!(all.next().await.unwrap().unwrap().kind, Event::ROOM_CLOSED);
        assert!(events.listen_to("r").is_some());
        later.engine().add_endpoint("e", BoxedEndpoint::from_fn(async |_| Ok(()))).unwrap();
        later.engine().shutdown(Duration::from_secs(1)).await;
        let kinds: Vec<_> = of_room.map(|heard| heard.unwrap().kind.clone()).collect().await;
        assert_eq!(
            kinds,
            ["endpoint.added", "endpoint.removed", "endpoint.finished", "room.closed"]
        );
    }
}
