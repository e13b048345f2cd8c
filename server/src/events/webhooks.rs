//! Posting events, signed as Standard Webhooks prescribes.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use backon::{BackoffBuilder, ExponentialBuilder};
use clap::Args;
use parking_lot::Mutex;
use reqwest::header::CONTENT_TYPE;
use reqwest::{Client, StatusCode, Url, redirect};
use standardwebhooks::{
    HEADER_WEBHOOK_ID, HEADER_WEBHOOK_SIGNATURE, HEADER_WEBHOOK_TIMESTAMP, Webhook as Signer,
};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::Event;
use super::journal::Journal;
use crate::metrics::Metrics;
use crate::settings::secret_variable;

const VARIABLE: &str = "TYMPAN_WEBHOOK_SECRET";
/// The 24 bytes that the specification asks for, in base64.
const SHORTEST_SECRET: usize = 32;
const TIMEOUT: Duration = Duration::from_secs(15);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const BACKOFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(FIRST_RETRY)
    .with_max_delay(Duration::from_secs(60))
    .without_max_times();
/// An event that is older gets one more try, so that one which always fails lets its room go on.
const GIVE_UP_AFTER: Duration = Duration::from_secs(3_600);
/// How much may wait for one receiver: from one room, and from all.
const ROOM_BYTES: usize = 8 << 20;
const ALL_BYTES: usize = 64 << 20;
const REQUESTS_AT_ONCE: usize = 32;

#[derive(Args, Debug)]
pub(crate) struct WebhookSettings {
    /// Post every event here, signed with the secret in TYMPAN_WEBHOOK_SECRET
    #[arg(long, value_name = "URL,…", value_delimiter = ',', value_parser = http_url)]
    webhooks: Vec<Url>,
}

fn http_url(text: &str) -> Result<Url, &'static str> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or("it must be an http:// or https:// URL")
}

impl WebhookSettings {
    pub(super) fn open(&self, data: &Path, metrics: &Metrics) -> anyhow::Result<Vec<Arc<Webhook>>> {
        if self.webhooks.is_empty() {
            return Ok(Vec::new());
        }
        let signers =
            signers(&secret_variable(VARIABLE)?.unwrap_or_default()).with_context(|| {
                format!("--webhooks needs {VARIABLE}: whsec_ and 24 or more random bytes in base64")
            })?;
        let client = Client::builder().user_agent("tympan").redirect(redirect::Policy::none());
        let client = client.timeout(TIMEOUT).build().context("cannot set up webhooks")?;
        let open = |url: &Url| {
            let (journal, left) = Journal::open(data, url.as_str())?;
            let webhook = Arc::new(Webhook {
                url: url.clone(),
                client: client.clone(),
                signers: signers.clone(),
                metrics: metrics.clone(),
                backlog: Mutex::default(),
                journal,
                requests: Semaphore::new(REQUESTS_AT_ONCE),
                couriers: TaskTracker::new(),
                hurry: CancellationToken::new(),
            });
            left.iter().for_each(|event| webhook.queue(event));
            Ok(webhook)
        };
        // A URL that is named twice would have two writers to one journal.
        BTreeSet::from_iter(&self.webhooks).into_iter().map(open).collect()
    }
}

/// Each secret signs, so that receivers can change over to a new one.
fn signers(secrets: &str) -> anyhow::Result<Arc<[Signer]>> {
    ensure!(!secrets.trim().is_empty(), "it is not set");
    let signers = secrets.split_whitespace().map(|secret| {
        ensure!(secret.trim_start_matches("whsec_").len() >= SHORTEST_SECRET, "it is too short");
        Signer::new(secret).ok().context("it is not base64")
    });
    signers.collect()
}

/// One receiver. Each room with events waiting has a courier, who delivers them one at a time.
pub(super) struct Webhook {
    url: Url,
    client: Client,
    signers: Arc<[Signer]>,
    metrics: Metrics,
    backlog: Mutex<Backlog>,
    journal: Arc<Journal>,
    requests: Semaphore,
    couriers: TaskTracker,
    /// The server is about to exit.
    hurry: CancellationToken,
}

#[derive(Default)]
struct Backlog {
    rooms: HashMap<String, Queue>,
    bytes: usize,
}

#[derive(Default)]
struct Queue {
    events: VecDeque<Arc<Event>>,
    bytes: usize,
}

impl Backlog {
    /// Says whether the room needs a courier; `None` if there is no place for the event.
    fn push(&mut self, event: &Arc<Event>) -> Option<bool> {
        let (waiting, size) = (self.rooms.get(&event.room).map(|it| it.bytes), event.json.len());
        if waiting.unwrap_or(0) + size > ROOM_BYTES || self.bytes + size > ALL_BYTES {
            return None;
        }
        let queue = self.rooms.entry(event.room.clone()).or_default();
        queue.events.push_back(event.clone());
        queue.bytes += size;
        self.bytes += size;
        Some(waiting.is_none())
    }

    /// After `None`, the room has no courier.
    fn pop(&mut self, room: &str) -> Option<Arc<Event>> {
        let queue = self.rooms.get_mut(room)?;
        let Some(event) = queue.events.pop_front() else {
            self.rooms.remove(room);
            return None;
        };
        queue.bytes -= event.json.len();
        self.bytes -= event.json.len();
        Some(event)
    }
}

impl Webhook {
    pub(super) fn enqueue(self: &Arc<Self>, event: &Arc<Event>) {
        self.journal.add(event);
        self.queue(event);
    }

    fn queue(self: &Arc<Self>, event: &Arc<Event>) {
        match self.backlog.lock().push(event) {
            Some(true) => _ = self.couriers.spawn(self.clone().deliver_all(event.room.clone())),
            Some(false) => {}
            None => self.conclude(event, "dropped"),
        }
    }

    fn conclude(&self, event: &Event, outcome: &'static str) {
        self.journal.remove(&event.id);
        self.metrics.count_webhook(outcome);
    }

    pub(super) async fn store(&self) {
        if let Err(error) = self.journal.flush().await {
            tracing::error!(%error, "undelivered webhooks are lost");
        }
    }

    pub(super) async fn flush(&self) {
        self.hurry.cancel();
        self.couriers.close();
        self.couriers.wait().await;
    }

    async fn deliver_all(self: Arc<Self>, room: String) {
        let next = || self.backlog.lock().pop(&room);
        while let Some(event) = next() {
            self.conclude(
                &event,
                if self.deliver(&event).await { "delivered" } else { "abandoned" },
            );
        }
    }

    async fn deliver(&self, event: &Event) -> bool {
        for (attempt, delay) in BACKOFF.build().enumerate() {
            let (cause, is_final) = match self.post(event).await {
                Ok(status) if status.is_success() => return true,
                Ok(status) => (status.to_string(), status == StatusCode::GONE),
                Err(error) => (format!("{error:#}"), false),
            };
            // The rest of a URL may hold a secret.
            let (host, is_final) =
                (self.url.host_str(), is_final || event.at.elapsed() > GIVE_UP_AFTER);
            if is_final || attempt == 0 {
                tracing::warn!(
                    host,
                    event = event.id,
                    cause,
                    retrying = !is_final,
                    "a webhook failed"
                );
            }
            if is_final {
                return false;
            }
            self.metrics.count_webhook("retried");
            // Spread out, so that a receiver that comes back is not met by all rooms at once.
            let share = 0.5 + fastrand::f64() / 2.0;
            if self
                .hurry
                .run_until_cancelled(tokio::time::sleep(delay.mul_f64(share)))
                .await
                .is_none()
            {
                tokio::time::sleep(FIRST_RETRY).await;
            }
        }
        false
    }

    async fn post(&self, event: &Event) -> anyhow::Result<StatusCode> {
        let _turn = self.requests.acquire().await?;
        let now = chrono::Utc::now().timestamp();
        let signatures =
            self.signers.iter().map(|signer| signer.sign(&event.id, now, event.json.as_bytes()));
        let request = (self.client.post(self.url.clone()))
            .header(CONTENT_TYPE, "application/json")
            .header(HEADER_WEBHOOK_ID, &event.id)
            .header(HEADER_WEBHOOK_TIMESTAMP, now)
            .header(HEADER_WEBHOOK_SIGNATURE, signatures.collect::<Result<Vec<_>, _>>()?.join(" "));
        let reply = request.body(event.json.clone()).send().await;
        Ok(reply.map_err(reqwest::Error::without_url)?.status())
    }
}

#[cfg(test)]
mod tests {
    use super::super::event::EventData;
    use super::*;

    fn event(room: &str, size: usize) -> Arc<Event> {
        let data =
            EventData { room: room.into(), reason: Some("x".repeat(size)), ..EventData::default() };
        Arc::new(Event::new("endpoint.failed", data))
    }

    #[test]
    fn a_backlog_is_bounded_for_each_room_and_in_all() {
        let (mut backlog, rooms) = (Backlog::default(), Vec::from_iter(0..10));
        let couriers = rooms.iter().map(|room| {
            let event = event(&room.to_string(), 1_000_000);
            Vec::from_iter(std::iter::from_fn(|| backlog.push(&event)))
        });
        let couriers: Vec<_> = couriers.collect();
        assert_eq!(Vec::from_iter(couriers.iter().map(Vec::len)), [8, 8, 8, 8, 8, 8, 8, 8, 3, 0]);
        assert_eq!(couriers[8], [true, false, false]);
        for room in rooms {
            while backlog.pop(&room.to_string()).is_some() {}
        }
        assert_eq!((backlog.bytes, backlog.rooms.len()), (0, 0));
    }
}
