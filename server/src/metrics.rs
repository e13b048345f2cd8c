//! `/metrics`. No label holds anything that a user chooses, so the number of series is bounded.

use std::collections::BTreeMap;
use std::time::Duration;
use std::{fmt, fs};

use axum::extract::{MatchedPath, Request, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeLabelSet, EncodeMetric, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use tympan::recording::{Archive, Deletion};
use tympan::rooms::{Quality, Rooms};
use tympan::webrtc::Transport;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// What is counted as it happens. Clones count together.
#[derive(Clone, Default)]
pub(crate) struct Metrics {
    requests: Family<RequestLabels, Counter>,
    webhooks: Family<[(&'static str, &'static str); 1], Counter>,
    failing: Family<[(&'static str, &'static str); 1], Gauge>,
    deleted_bytes: Family<[(&'static str, String); 1], Counter>,
    /// Without Redis it stays 0.
    pub(crate) nodes: Gauge,
    pub(crate) edge_viewers: Gauge,
    peers: PeerHistograms,
}

#[derive(Clone)]
struct PeerHistograms {
    loss: Histogram,
    round_trip: Histogram,
    join_time: Histogram,
}

impl Default for PeerHistograms {
    fn default() -> Self {
        Self {
            loss: Histogram::new([0.0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5]),
            round_trip: Histogram::new([0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6]),
            join_time: Histogram::new([0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0]),
        }
    }
}

#[derive(Clone, Debug, EncodeLabelSet, Eq, Hash, PartialEq)]
struct RequestLabels {
    route: String,
    status: u16,
}

impl Metrics {
    pub(crate) fn observe_quality(&self, quality: &Quality) {
        quality.loss().inspect(|share| self.peers.loss.observe((*share).into()));
        quality.round_trip.inspect(|time| self.peers.round_trip.observe(time.as_secs_f64()));
    }

    pub(crate) fn observe_join_time(&self, time: Duration) {
        self.peers.join_time.observe(time.as_secs_f64());
    }

    pub(crate) fn count_webhook(&self, outcome: &'static str) {
        self.webhooks.get_or_create(&[("outcome", outcome)]).inc();
    }

    pub(crate) fn set_failing(&self, kind: &'static str, count: usize) {
        self.failing.get_or_create(&[("kind", kind)]).set(count as i64);
    }

    pub(crate) fn count_deletion(&self, deletion: &Deletion) {
        self.deleted_bytes
            .get_or_create(&[("reason", deletion.cause.to_string())])
            .inc_by(deletion.bytes);
    }

    pub(crate) fn route(
        &self,
        rooms: Rooms,
        transport: Transport,
        archive: Archive,
    ) -> MethodRouter {
        let mut registry = Registry::default();
        registry.register(
            "tympan_http_requests",
            "Requests that have been answered",
            self.requests.clone(),
        );
        registry.register("tympan_webhook_events", "What became of events", self.webhooks.clone());
        registry.register(
            "tympan_cluster_nodes",
            "Nodes that Redis tells of; 0 without it",
            self.nodes.clone(),
        );
        registry.register(
            "tympan_edge_viewers",
            "Viewers here of other nodes' rooms",
            self.edge_viewers.clone(),
        );
        registry.register("tympan_failing", "What is failing now", self.failing.clone());
        registry.register(
            "tympan_recordings_deleted_bytes",
            "Recorded media that has been deleted",
            self.deleted_bytes.clone(),
        );
        let PeerHistograms { loss, round_trip, join_time } = self.peers.clone();
        registry.register("tympan_peer_loss_ratio", "Each peer's loss, every two seconds", loss);
        registry.register("tympan_peer_round_trip_seconds", "Its round trip", round_trip);
        registry.register("tympan_peer_join_seconds", "From joining until connected", join_time);
        registry.register_collector(Box::new(Census { rooms, transport, archive }));
        let registry = std::sync::Arc::new(registry);
        get(async move || {
            let encode = move || {
                let mut body = String::new();
                text::encode(&mut body, &registry).map(|()| body)
            };
            match tympan::media::unblock(encode).await {
                Ok(body) => ([(CONTENT_TYPE, OPEN_METRICS)], body).into_response(),
                Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
            }
        })
    }
}

pub(crate) async fn count_request(
    metrics: State<Metrics>,
    request: Request,
    next: Next,
) -> Response {
    let route =
        request.extensions().get::<MatchedPath>().map_or("other", MatchedPath::as_str).to_owned();
    let reply = next.run(request).await;
    metrics.requests.get_or_create(&RequestLabels { route, status: reply.status().as_u16() }).inc();
    reply
}

/// What is looked up when it is asked for.
#[derive(Debug)]
struct Census {
    rooms: Rooms,
    transport: Transport,
    archive: Archive,
}

impl Collector for Census {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        let (rooms, out) = (self.rooms.list(), &mut out);
        gauge(out, "tympan_rooms", "Open rooms", rooms.len())?;
        let endpoints = rooms.iter().flat_map(|room| room.engine().endpoints());
        tally(
            out,
            "tympan_endpoints",
            "Endpoints and peers",
            "type",
            endpoints.map(|it| it.kind().into()),
        )?;
        let hls_viewers = rooms.iter().map(|room| room.exposure().hls_viewers).sum();
        gauge(out, "tympan_hls_viewers", "Players of live HLS", hls_viewers)?;
        let tracks = rooms.iter().flat_map(|room| room.engine().tracks());
        tally(
            out,
            "tympan_tracks",
            "Tracks",
            "codec",
            tracks.map(|it| it.format().codec.to_string()),
        )?;
        #[cfg(feature = "ffmpeg")]
        gauge(
            out,
            "tympan_video_encoders",
            "Running encoders",
            tympan::media::running_video_encoders(),
        )?;

        gauge(
            out,
            "tympan_recordings_bytes",
            "Recorded media on this node",
            self.archive.bytes() as usize,
        )?;
        let load = self.transport.load();
        let busy = ConstGauge::new(load.busy);
        single(
            out,
            "tympan_forwarding_load",
            "The share of time that the forwarding threads work",
            busy,
        )?;
        gauge(
            out,
            "tympan_overloaded",
            "Whether newcomers are refused for the load",
            load.is_overloaded.into(),
        )?;
        let traffic = self.transport.traffic();
        for (name, help, count) in [
            ("tympan_overload_refusals", "Newcomers that were refused for the load", load.refusals),
            ("tympan_webrtc_sent_packets", "Datagrams to peers", traffic.packets_sent),
            ("tympan_webrtc_sent_bytes", "Their size", traffic.bytes_sent),
            ("tympan_webrtc_received_packets", "Datagrams from peers", traffic.packets_received),
            ("tympan_webrtc_received_bytes", "Their size", traffic.bytes_received),
        ] {
            single(out, name, help, ConstCounter::new(count))?;
        }
        encode_process(out)
    }
}

/// The figures that the system gives, under their usual names.
fn encode_process(out: &mut DescriptorEncoder) -> fmt::Result {
    if let Ok(usage) = getrusage(UsageWho::RUSAGE_SELF) {
        let seconds = (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6;
        single(out, "process_cpu_seconds", "User and system time", ConstCounter::new(seconds))?;
    }
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let field = |name| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
    };
    let figures = [
        (
            "process_resident_memory_bytes",
            "Resident memory",
            field("VmRSS:").map(|kib: usize| kib << 10),
        ),
        ("process_threads", "Threads", field("Threads:")),
        (
            "process_open_fds",
            "Open descriptors",
            fs::read_dir("/proc/self/fd").ok().map(Iterator::count),
        ),
    ];
    figures.into_iter().try_for_each(|(name, help, value)| {
        value.map_or(Ok(()), |value| gauge(out, name, help, value))
    })
}

fn gauge(out: &mut DescriptorEncoder, name: &str, help: &str, value: usize) -> fmt::Result {
    single(out, name, help, ConstGauge::new(value as i64))
}

fn single(
    out: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    metric: impl EncodeMetric,
) -> fmt::Result {
    metric.encode(out.encode_descriptor(name, help, None, metric.metric_type())?)
}

/// A gauge of how often each value of one label occurs.
fn tally(
    out: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    label: &str,
    values: impl Iterator<Item = String>,
) -> fmt::Result {
    let mut counts = BTreeMap::<_, i64>::new();
    values.for_each(|value| *counts.entry(value).or_default() += 1);
    let mut family = out.encode_descriptor(name, help, None, MetricType::Gauge)?;
    counts.into_iter().try_for_each(|(value, count)| {
        ConstGauge::new(count).encode(family.encode_family(&[(label, value)])?)
    })
}
