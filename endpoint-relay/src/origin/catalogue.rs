//! What an edge has been told of the room, and what it must be told next. It does no I/O.

use std::collections::{BTreeMap, HashMap};

use tympan_engine::{EndpointId, EndpointInfo, Event, Track, TrackId, Value};

use crate::wire::{News, Offer, Publisher, State};

#[derive(Default)]
pub(super) struct Catalogue {
    /// Each with whether the edge knows of it, as it does of those that have published.
    endpoints: HashMap<EndpointId, (EndpointInfo, bool)>,
    tracks: BTreeMap<u64, (Track, Vec<State>)>,
}

impl Catalogue {
    pub(super) fn id_of(&self, track: u64) -> Option<TrackId> {
        self.tracks.get(&track).map(|(track, _)| track.id())
    }

    pub(super) fn hear(&mut self, event: Event) -> Vec<News> {
        let news = match event {
            Event::EndpointAdded(info) | Event::EndpointMetadataChanged(info) => {
                let id = info.id().clone();
                let is_known = self.endpoints.get(&id).is_some_and(|(_, is_known)| *is_known);
                let news = is_known
                    .then(|| News::PublisherMetadata(id.to_string(), info.metadata().clone()));
                self.endpoints.insert(id, (info, is_known));
                news
            }
            Event::EndpointRemoved(id) => {
                let known = self.endpoints.remove(&id).filter(|(_, is_known)| *is_known);
                known.map(|_| News::PublisherGone(id.to_string()))
            }
            Event::TrackAdded(track) | Event::DerivedTrackAdded(track) => return self.offer(track),
            Event::TrackMetadataChanged(track, metadata) => {
                Some(News::TrackMetadata(track.id().into(), Value::clone(&metadata)))
            }
            Event::TrackRemoved(track) => {
                self.tracks.remove(&track.id().into()).map(|_| News::TrackGone(track.id().into()))
            }
            _ => None,
        };
        Vec::from_iter(news)
    }

    /// The variants whose state is no longer what the edge was told.
    pub(super) fn changes(&mut self) -> Vec<News> {
        let mut news = Vec::new();
        for (id, (track, states)) in &mut self.tracks {
            for (variant, told) in track.variants().iter().zip(states) {
                let now = State::of(variant);
                if now != *told {
                    told.clone_from(&now);
                    news.push(News::State((*id, variant.id().0), now));
                }
            }
        }
        news
    }

    fn offer(&mut self, track: Track) -> Vec<News> {
        let Some((info, is_known)) = self.endpoints.get_mut(track.origin()) else {
            return Vec::new();
        };
        let publisher = (!std::mem::replace(is_known, true)).then(|| Publisher {
            id: info.id().to_string(),
            kind: info.kind().into(),
            role: info.role(),
            metadata: info.metadata().clone(),
        });
        let states = Vec::from_iter(track.variants().iter().map(State::of));
        let names = track.variants().iter().map(|variant| variant.name().to_owned());
        let offer = Offer {
            id: track.id().into(),
            publisher: track.origin().to_string(),
            stream: track.stream().into(),
            metadata: Value::clone(&track.metadata()),
            audience: track.audience().map(|names| names.map(ToString::to_string).collect()),
            sources: track
                .is_derived()
                .then(|| track.sources().iter().map(|id| (*id).into()).collect()),
            variants: names.zip(states.clone()).collect(),
        };
        self.tracks.insert(offer.id, (track, states));
        publisher.map(News::Publisher).into_iter().chain([News::Track(offer)]).collect()
    }
}
