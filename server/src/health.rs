//! What is failing on this node, and telling the operator when that begins and ends.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;
use tympan::recording::Task;
use tympan::rooms::Room;
use utoipa::ToSchema;

use crate::acme::Acme;
use crate::events::EventData;
use crate::metrics::Metrics;
use crate::services::Services;

const LOOK_EVERY: Duration = Duration::from_millis(500);
const KINDS: [&str; 11] = [
    "recording",
    "upload",
    "retention",
    "hls",
    "camera",
    "srt",
    "restream",
    "endpoint",
    "store",
    "redis",
    "certificate",
];

/// Something that the server keeps trying, without success so far.
#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct Problem {
    /// `recording`, `upload`, `retention`, `hls`, `camera`, `srt`, `restream`, `endpoint`, `store`, `redis` or
    /// `certificate`.
    kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    room: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    endpoint: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    recording: Option<String>,
    reason: String,
}

impl Problem {
    fn new(kind: &'static str, reason: impl Into<String>) -> Self {
        Self { kind, room: None, endpoint: None, recording: None, reason: reason.into() }
    }

    fn subject(&self) -> impl Ord + use<> {
        (self.kind, self.room.clone(), self.endpoint.clone(), self.recording.clone())
    }
}

pub(crate) fn problems(services: &Services) -> Vec<Problem> {
    let of_archive = services.archive.problems().into_iter().map(|problem| {
        let kind = match problem.task {
            Task::Writing => "recording",
            Task::Uploading => "upload",
            _ => "retention",
        };
        let (room, id) = problem.name.split_once('/').map(|(a, b)| (a.into(), b.into())).unzip();
        Problem { room, recording: id, ..Problem::new(kind, problem.reason) }
    });
    let mut problems: Vec<_> = of_archive.collect();
    problems.extend(services.rooms.list().iter().flat_map(|room| of_room(services, room)));
    if services.store.is_failing() {
        problems.push(Problem::new("store", "changes to rooms cannot be stored"));
    }
    if services.cluster.as_ref().is_some_and(|cluster| !cluster.reaches_redis()) {
        problems.push(Problem::new("redis", "Redis does not answer"));
    }
    let of_acme = services.acme.as_ref().and_then(Acme::failure);
    problems.extend(of_acme.map(|reason| Problem::new("certificate", reason)));
    problems
}

fn of_room(services: &Services, room: &Room) -> Vec<Problem> {
    let problem = |kind, id: &str, reason: &str| Problem {
        room: Some(room.name().into()),
        endpoint: Some(id.into()),
        ..Problem::new(kind, reason)
    };
    let run = services.store.run_of(room.name());
    let Some(standing) = run.as_ref().map(|run| run.standing.lock()).filter(|it| !it.is_empty())
    else {
        return Vec::new();
    };
    let absent =
        standing.iter().filter_map(|(id, it)| Some(problem("endpoint", id, it.failure.as_ref()?)));
    let mut problems: Vec<_> = absent.collect();
    drop(standing);
    for endpoint in room.engine().endpoints() {
        // A peer's metadata is its own text.
        let kind = match endpoint.kind() {
            _ if endpoint.role().is_person() => continue,
            // One that connects on demand keeps its last fault while nobody needs it.
            "rtsp" if endpoint.metadata()["state"] != "idle" => "camera",
            "hls" => "hls",
            "restream" => "restream",
            "srt" => "srt",
            _ => continue,
        };
        let reason = endpoint.metadata()["reason"].as_str();
        problems.extend(reason.map(|reason| problem(kind, endpoint.id().as_str(), reason)));
    }
    problems
}

/// Whatever fails has logged that itself.
pub(crate) async fn watch(services: Services, metrics: Metrics) {
    let mut before = BTreeMap::new();
    loop {
        let now: BTreeMap<_, _> =
            problems(&services).into_iter().map(|it| (it.subject(), it)).collect();
        for kind in KINDS {
            metrics.set_failing(kind, now.values().filter(|it| it.kind == kind).count());
        }
        for (from, to, change) in [(&before, &now, "failing"), (&now, &before, "recovered")] {
            for (_, problem) in to.iter().filter(|(subject, _)| !from.contains_key(*subject)) {
                let Problem { kind, room, endpoint, recording, reason } = Problem::clone(problem);
                let reason = (change == "failing").then_some(reason);
                let data = EventData { endpoint, recording, reason, ..EventData::default() };
                services.events.tell(room.as_deref(), &format!("{kind}.{change}"), data);
            }
        }
        before = now;
        tokio::time::sleep(LOOK_EVERY).await;
    }
}
