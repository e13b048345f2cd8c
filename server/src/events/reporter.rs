//! Turns one engine's events into the server's.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use serde_json::Value;
use tympan::{EndpointId, EndpointInfo, EngineEvent, Track};

use super::event::{Event, EventData};
use super::{Departures, Events, Run};
use crate::api::TrackView;
use crate::serve::{PROGRAM, TRANSCODER};

pub(super) struct Reporter {
    events: Events,
    room: String,
    run: Arc<Run>,
    pub(super) departures: Departures,
    /// The endpoints that are in the room, and those that have yet to end, which
    /// may be after their id has been taken again.
    present: HashMap<EndpointId, EndpointInfo>,
    running: Vec<EndpointInfo>,
}

impl Reporter {
    pub(super) fn begin(room: &str, events: Events) -> Self {
        let run = Run::new();
        events.runs.lock().insert(room.into(), run.clone());
        let (departures, present, running) = Default::default();
        let reporter = Self { events, room: room.into(), run, departures, present, running };
        reporter.tell("room.opened", EventData::default());
        reporter
    }

    pub(super) async fn run(mut self, mut engine: tympan::Events) {
        while let Some(event) = engine.next().await {
            self.translate(event).await;
        }
        if let Entry::Occupied(latest) = self.events.runs.lock().entry(self.room.clone())
            && Arc::ptr_eq(latest.get(), &self.run)
        {
            latest.remove();
        }
        self.tell(Event::ROOM_CLOSED, EventData::default());
    }

    async fn translate(&mut self, event: EngineEvent) {
        match event {
            EngineEvent::EndpointAdded(endpoint) => {
                let id = endpoint.id();
                self.present.insert(id.clone(), endpoint.clone());
                self.running.push(endpoint.clone());
                if endpoint.role().is_person() {
                    tracing::info!(
                        room = self.room,
                        peer = id.as_str(),
                        by = endpoint.kind(),
                        "peer joined"
                    );
                }
                self.tell_of_member(
                    ["peer.joined", "endpoint.added"],
                    id,
                    Some(endpoint.metadata()),
                );
            }
            EngineEvent::EndpointMetadataChanged(endpoint) => {
                self.tell_of_member(
                    ["peer.updated", "endpoint.updated"],
                    endpoint.id(),
                    Some(endpoint.metadata()),
                );
            }
            EngineEvent::EndpointRemoved(id) => match self.present.remove(&id) {
                Some(peer) if is_peer(&peer) => self.tell_of_leaving(&peer).await,
                other => self.tell("endpoint.removed", about(&id, other.as_ref())),
            },
            EngineEvent::EndpointFinished(id) => self.tell_of_end(&id, None),
            EngineEvent::EndpointCrashed { id, reason, .. } => self.tell_of_end(&id, Some(reason)),
            EngineEvent::TrackAdded(track) => {
                self.tell_of_track("track.added", &track, Some(&track.metadata()))
            }
            EngineEvent::TrackMetadataChanged(track, metadata) => {
                self.tell_of_track("track.updated", &track, Some(&metadata));
            }
            EngineEvent::TrackRemoved(track) => self.tell_of_track("track.removed", &track, None),
            EngineEvent::LeftOut { id, reason, .. } => {
                let data = about(&id, self.present.get(&id));
                self.tell("media.left_out", EventData { reason: Some(reason), ..data });
            }
            EngineEvent::Missed(count) => {
                self.tell(
                    "events.missed",
                    EventData { count: Some(count), ..EventData::default() },
                );
            }
            _ => {}
        }
    }

    fn tell_of_member(
        &self,
        [of_peer, of_other]: [&'static str; 2],
        id: &EndpointId,
        metadata: Option<&Value>,
    ) {
        let endpoint = self.present.get(id);
        self.tell(
            if endpoint.is_some_and(is_peer) { of_peer } else { of_other },
            EventData { metadata: metadata.cloned(), ..about(id, endpoint) },
        );
    }

    async fn tell_of_leaving(&self, peer: &EndpointInfo) {
        let mut data = about(peer.id(), Some(peer));
        if let Some(session) = self.departures.take(peer.id().as_str()).await {
            (data.reason, data.duration) = (Some(session.reason.clone()), Some(session.duration));
            data.quality = Some(session.quality.clone());
        }
        self.tell("peer.left", data);
    }

    fn tell_of_end(&mut self, id: &EndpointId, reason: Option<String>) {
        let oldest = self.running.extract_if(.., |running| running.id() == id).next();
        let data = about(id, oldest.as_ref());
        match reason {
            Some(_) => self.tell("endpoint.failed", EventData { reason, ..data }),
            None if oldest.as_ref().is_some_and(is_peer) => {}
            None => self.tell("endpoint.finished", data),
        }
    }

    fn tell_of_track(&self, kind: &'static str, track: &Track, metadata: Option<&Value>) {
        let data = about(track.origin(), self.present.get(track.origin()));
        self.tell(
            kind,
            EventData { track: Some(TrackView::new(track)), metadata: metadata.cloned(), ..data },
        );
    }

    fn tell(&self, kind: &'static str, data: EventData) {
        // Nobody asked for a program, nor for the transcoder, which was there before the first event.
        let is_transcoder =
            data.endpoint.as_deref() == Some(TRANSCODER) && data.endpoint_type.is_none();
        if is_transcoder || data.endpoint_type.as_deref() == Some(PROGRAM) {
            return;
        }
        self.events.publish(&self.run, kind, EventData { room: self.room.clone(), ..data });
    }
}

fn about(id: &EndpointId, endpoint: Option<&EndpointInfo>) -> EventData {
    let endpoint_type = endpoint.map(|endpoint| endpoint.kind().to_owned());
    EventData { endpoint: Some(id.to_string()), endpoint_type, ..EventData::default() }
}

/// A phone call is an endpoint that the API adds and deletes, and has the events of those.
fn is_peer(endpoint: &EndpointInfo) -> bool {
    endpoint.role().is_person() && endpoint.kind() != "sip"
}
