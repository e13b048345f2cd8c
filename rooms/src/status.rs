//! What a player needs to know about a room before it connects.

use serde::Serialize;
use tympan_engine::{EndpointId, Kind, Pause, Role};

use crate::exposure::first_playout;
use crate::{Playout, Room, Stage, Stream};

/// A room as a player sees it. As JSON, it is what the browser client's player polls.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Status {
    /// The one that the room [shows](Stage) comes first, and mixes last.
    pub streams: Vec<StreamStatus>,
    /// Whether the room has a limit of peers, towards which a WebRTC viewer counts.
    pub seats_limited: bool,
    /// Whether it is being recorded, which people should know before they join.
    pub recorded: bool,
    /// Its live HLS, while that is running.
    pub hls: Option<Playout>,
}

/// One of the streams that a viewer can pick.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StreamStatus {
    /// The endpoint that publishes it.
    pub from: EndpointId,
    /// The stream's own id.
    pub stream: String,
    /// The `name` in the metadata of the peer that publishes it.
    pub name: Option<String>,
    /// Whether it may show someone in the call: it is a caller's, or it is made from other streams.
    pub caller: bool,
    /// `flowing`, `muted` or `inactive`; `None` without such a track.
    pub audio: Option<&'static str>,
    /// The same for video.
    pub video: Option<&'static str>,
}

impl Room {
    /// The room as a viewer sees it, who may be named in audiences as `viewer`.
    pub fn status(&self, viewer: Option<&str>) -> Status {
        let mut streams = Stream::group(self.engine().tracks_visible_to(viewer));
        self.engine().shared::<Stage>().sort(&mut streams);
        streams.sort_by_key(|stream| stream.tracks()[0].is_derived());
        Status {
            streams: streams.iter().map(|stream| self.describe(stream)).collect(),
            seats_limited: self.policy().max_peers.is_some(),
            recorded: self.engine().count(Role::Recorder) > 0,
            hls: first_playout(self.engine()),
        }
    }

    fn describe(&self, stream: &Stream) -> StreamStatus {
        let state = |kind| {
            stream.track(kind).map(|track| match track.paused() {
                None => "flowing",
                Some(Pause::Muted) => "muted",
                Some(_) => "inactive",
            })
        };
        let (first, peer) = (&stream.tracks()[0], self.roster().peer(stream.origin().as_str()));
        StreamStatus {
            from: stream.origin().clone(),
            stream: stream.id().into(),
            name: peer.and_then(|peer| Some(peer.metadata["name"].as_str()?.to_owned())),
            caller: first.origin_role() == Role::Caller || first.is_derived(),
            audio: state(Kind::Audio),
            video: state(Kind::Video),
        }
    }
}
