//! What is told and kept of a peer's stay once it is over.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use tympan::rooms::{Dismissal, Exit, Peer, Series};
use utoipa::ToSchema;

use crate::api::{purpose_of, transport_of};
use crate::dates;

const LONGEST_NAME: usize = 64;

/// A peer's stay that has ended.
#[derive(Clone, Deserialize, Serialize, ToSchema)]
pub(crate) struct Session {
    pub(crate) room: String,
    pub(crate) peer: String,
    sub: Option<String>,
    /// The `name` in its metadata, up to 64 characters.
    name: Option<String>,
    /// `call`, `publish`, `watch` or `phone`.
    purpose: String,
    #[schema(format = DateTime)]
    joined: String,
    #[schema(format = DateTime)]
    pub(super) left: String,
    /// In seconds.
    pub(crate) duration: f64,
    /// `left`, `timed_out`, `failed`, `removed`, `replaced`, `displaced`, `fell_behind`, `room_closed`,
    /// `moved` or `shut_down`.
    pub(crate) reason: String,
    #[schema(inline)]
    pub(crate) quality: Summary,
}

/// How its WebRTC connection did. What was never measured is null.
#[derive(Clone, Deserialize, Serialize, ToSchema)]
pub(crate) struct Summary {
    /// `udp`, `tcp` or `turn`, at the end.
    transport: Option<String>,
    /// The seconds from joining until it had connected.
    join_time: Option<f64>,
    /// The share of packets lost, in the worse direction.
    #[schema(inline)]
    loss: Option<Figure>,
    /// In seconds.
    #[schema(inline)]
    round_trip: Option<Figure>,
    #[schema(inline)]
    jitter: Option<Figure>,
    /// In bits a second.
    #[schema(inline)]
    upstream_bitrate: Option<Figure>,
    #[schema(inline)]
    downstream_bitrate: Option<Figure>,
}

/// Over measurements of two seconds each.
#[derive(Clone, Deserialize, Serialize, ToSchema)]
struct Figure {
    mean: f32,
    max: f32,
}

impl Figure {
    fn of(series: Series) -> Option<Self> {
        Some(Self { mean: series.mean()? as f32, max: series.max()? as f32 })
    }
}

impl Session {
    /// Of a peer that has just left.
    pub(crate) fn of(room: &str, peer: &Peer) -> Self {
        let (now, lasted, all) =
            (SystemTime::now(), peer.time_since_join(), peer.quality_summary());
        let seconds = |time: std::time::Duration| time.as_millis() as f64 / 1e3;
        Self {
            room: room.into(),
            peer: peer.id().to_string(),
            sub: peer.subject().map(ToString::to_string),
            name: peer.metadata()["name"]
                .as_str()
                .map(|it| it.chars().take(LONGEST_NAME).collect()),
            purpose: purpose_of(peer).into(),
            joined: dates::text(now - lasted),
            left: dates::text(now),
            duration: seconds(lasted),
            reason: reason(peer.exit()).into(),
            quality: Summary {
                transport: transport_of(peer.quality()).map(Into::into),
                join_time: peer.join_time().map(seconds),
                loss: Figure::of(all.loss),
                round_trip: Figure::of(all.round_trip),
                jitter: Figure::of(all.jitter),
                upstream_bitrate: Figure::of(all.upstream_bitrate),
                downstream_bitrate: Figure::of(all.downstream_bitrate),
            },
        }
    }
}

fn reason(exit: Exit) -> &'static str {
    match exit {
        Exit::Left => "left",
        Exit::TimedOut => "timed_out",
        Exit::Dismissed(Dismissal::RoomClosed) => "room_closed",
        Exit::Dismissed(Dismissal::Replaced) => "replaced",
        Exit::Dismissed(Dismissal::Displaced) => "displaced",
        Exit::Dismissed(Dismissal::FellBehind) => "fell_behind",
        Exit::Dismissed(Dismissal::Evacuated) => "moved",
        Exit::Dismissed(Dismissal::ShutDown) => "shut_down",
        Exit::Dismissed(_) => "removed",
        _ => "failed",
    }
}
