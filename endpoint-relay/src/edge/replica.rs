//! The origin's publishers and tracks, as the edge's room has them.

use std::collections::HashMap;
use std::sync::Arc;

use futures::future::join_all;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tympan_engine::{Context, EndpointError, Track, TrackSpec};

use super::receiver::{Receiver, Shared};
use super::stand_in::StandIn;
use crate::wire::{News, Offer, State};

pub(super) struct Replica {
    pub(super) shared: Arc<Shared>,
    publishers: HashMap<String, StandIn>,
    /// By their ids at the origin. Dropping the states of a track's variants ends it.
    tracks: HashMap<u64, (Track, Vec<watch::Sender<State>>)>,
    receivers: JoinSet<Result<(), EndpointError>>,
}

impl Replica {
    pub(super) fn new(shared: Shared) -> Self {
        let (publishers, tracks, receivers) = Default::default();
        Self { shared: shared.into(), publishers, tracks, receivers }
    }

    pub(super) async fn follow(&mut self, news: News, room: &Context) {
        while let Some(ended) = self.receivers.try_join_next() {
            if let Ok(Err(error)) = ended {
                tracing::debug!(%error, "a mirrored variant has ended");
            }
        }
        match news {
            News::Publisher(publisher) => {
                let id = publisher.id.clone();
                match StandIn::join(room, publisher).await {
                    Ok(stand_in) => _ = self.publishers.insert(id, stand_in),
                    Err(error) => {
                        room.report_left_out(format!("the origin's {id:?} is left out: {error}"))
                    }
                }
            }
            News::PublisherMetadata(id, metadata) => {
                self.publishers.get(&id).inspect(|it| it.room.set_metadata(metadata));
            }
            News::PublisherGone(id) => {
                _ = join_all(self.publishers.remove(&id).map(StandIn::leave)).await
            }
            News::Track(offer) => {
                let id = offer.publisher.clone();
                if let Err(error) = self.publish(offer) {
                    room.report_left_out(format!(
                        "a track of the origin's {id:?} is left out: {error}"
                    ));
                }
            }
            News::TrackMetadata(id, metadata) => {
                if let Some((track, _)) = self.tracks.get(&id)
                    && let Some(publisher) = self.publishers.get(track.origin().as_str())
                {
                    publisher.room.set_track_metadata(track.id(), metadata);
                }
            }
            News::TrackGone(id) => _ = self.tracks.remove(&id),
            News::State((id, variant), state) => {
                let states = self.tracks.get(&id).and_then(|(_, states)| states.get(variant));
                states.map(|it| it.send_replace(state));
            }
            News::Refused(_) | News::Pong { .. } => {}
        }
    }

    pub(super) async fn clear(self) {
        join_all(self.publishers.into_values().map(StandIn::leave)).await;
    }

    fn publish(&mut self, offer: Offer) -> Result<(), EndpointError> {
        let Offer { id, publisher, stream, metadata, audience, sources, variants } = offer;
        // Its publisher has been reported as left out.
        let Some(publisher) = self.publishers.get(&publisher) else { return Ok(()) };
        let (names, states): (Vec<_>, Vec<_>) = variants.into_iter().unzip();
        let format = states.first().ok_or("it has no variant")?.format.clone();
        let mut spec = TrackSpec::new(format).stream(stream).metadata(metadata);
        spec = audience.into_iter().fold(spec, TrackSpec::audience);
        if let Some(sources) = sources {
            spec = spec.derived_from(sources.iter().filter_map(|id| Some(&self.tracks.get(id)?.0)));
        }
        let writers = publisher.room.publish_variants(spec, names)?;
        let track = writers[0].track().clone();
        let states = Vec::from_iter(states.into_iter().map(watch::Sender::new));
        for (writer, state) in writers.into_iter().zip(&states) {
            let key = (id, writer.variant().0);
            self.receivers
                .spawn(Receiver::new(self.shared.clone(), key, writer, state.subscribe())?.run());
        }
        self.tracks.insert(id, (track, states));
        Ok(())
    }
}
