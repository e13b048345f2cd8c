//! Publishing and subscribing.

use std::sync::Arc;

use serde_json::Value;

use super::{HeldTrack, Member, Published, Room, State};
use crate::audience::Subscriber;
use crate::buffer::Buffer;
use crate::id::Seat;
use crate::reader::buffer_of;
use crate::{
    Accept, Conversion, EngineEvent, Event, PublishError, Role, Start, SubscribeError,
    Subscription, Tap, Track, TrackId, TrackReader, TrackSpec, TrackWriter, VariantId,
};

impl Room {
    pub(crate) fn publish(
        self: &Arc<Self>,
        publisher: &Subscriber,
        spec: TrackSpec,
        variants: Vec<String>,
    ) -> Result<Vec<TrackWriter>, PublishError> {
        let track = Track::new(spec, variants, publisher, self)?;
        let mut state = self.state.lock();
        if !state.members.contains_key(&publisher.seat) {
            return Err(PublishError::Removed);
        }
        Ok(self.list(&mut state, Published { track, is_transcoded: false }))
    }

    fn list(self: &Arc<Self>, state: &mut State, published: Published) -> Vec<TrackWriter> {
        let track = published.track.clone();
        if state.started {
            track.buffers().for_each(|buffer| buffer.start());
        }
        for member in state.members.values() {
            self.announce(&published, member);
        }
        state.tracks.insert(track.id(), published);
        state.tell_application(EngineEvent::TrackAdded(track.clone()));
        TrackWriter::for_each_variant(self, &track)
    }

    pub(super) fn announce(&self, published: &Published, member: &Member) {
        let (track, seat) = (&published.track, member.subscriber.seat);
        if published.concerns(member) {
            let event =
                if track.is_derived() { Event::DerivedTrackAdded } else { Event::TrackAdded };
            member.post(event(track.clone()), self.hold(track, seat));
        }
    }

    fn hold(&self, track: &Track, owner: Seat) -> Option<HeldTrack> {
        self.clock.is_offline().then(|| HeldTrack::new(track, owner))
    }

    pub(crate) fn unpublish(&self, track: &Track) {
        self.state.lock().unpublish(track.id());
    }

    pub(crate) fn set_track_metadata(&self, publisher: Seat, id: TrackId, metadata: Value) {
        let state = self.state.lock();
        let Some(published @ Published { track, .. }) = state.tracks.get(&id) else { return };
        if track.publisher() != publisher || *track.metadata() == metadata {
            return;
        }
        let metadata = Arc::new(metadata);
        let transcoded_tracks = state.transcoded_tracks_of(track.id());
        transcoded_tracks.chain([track]).for_each(|track| track.set_metadata(metadata.clone()));
        state.tell_audience(published, || {
            Event::TrackMetadataChanged(track.clone(), metadata.clone())
        });
        state.tell_application(EngineEvent::TrackMetadataChanged(track.clone(), metadata));
    }

    pub(crate) fn tracks(&self) -> Vec<Track> {
        self.state.lock().tracks.values().map(|published| published.track.clone()).collect()
    }

    pub(crate) fn tracks_visible_to(&self, name: Option<&str>) -> Vec<Track> {
        let state = self.state.lock();
        let listed = state.tracks.values().filter(|it| !it.is_transcoded && it.track.admits(name));
        listed.map(|published| published.track.clone()).collect()
    }

    /// The tracks that the endpoint in `seat` has been, or is about to be, told of.
    pub(crate) fn tracks_for(&self, seat: Seat) -> Vec<Track> {
        let state = self.state.lock();
        let Some(member) = state.members.get(&seat) else { return Vec::new() };
        let announced = state.tracks.values().filter(|published| published.concerns(member));
        announced.map(|published| published.track.clone()).collect()
    }

    /// `held` is a track of an offline room, which can be read even if it has ended.
    pub(crate) fn subscribe(
        self: &Arc<Self>,
        subscriber: &Subscriber,
        id: TrackId,
        held: Option<&Track>,
        subscription: &Subscription,
    ) -> Result<TrackReader, SubscribeError> {
        let (seat, mut state) = (subscriber.seat, self.state.lock());
        let track = state.visible_track(id, held, subscriber)?;
        let variant = subscription.first_variant(&track);
        let format = buffer_of(&track, variant)?.condition().format;
        let start = if self.clock.is_offline() { Start::Oldest } else { subscription.start };
        let open =
            |track, variant| TrackReader::new(track, variant, start, seat, self.clock.clone());
        let wished = Some(subscription.first_choice()).filter(|it| state.is_wished(&track, it));
        let transcoded = (wished.into_iter().chain(subscription.substitutes_for(&format)))
            .find_map(|accept| self.transcoded(&mut state, &track, accept));
        let reader = match (transcoded, subscription.check(&format)) {
            (Some(transcoded), _) => open(transcoded, VariantId::default())?,
            (None, Err(mismatch)) => {
                return Err(SubscribeError::Unacceptable { track: id, mismatch });
            }
            (None, Ok(())) => {
                let reader =
                    open(track, variant)?.following_largest(subscription.follows_largest());
                match self.clock.is_offline() || subscription.takes_everything() {
                    true => reader,
                    false => reader.checking_formats(self, subscription.clone()),
                }
            }
        };
        if !state.members.contains_key(&seat) {
            reader.track().buffers().for_each(|buffer| buffer.dismiss(seat));
        }
        Ok(reader)
    }

    /// A reader of the first of `substitutes` that can be made of `source`, which `owner` reads.
    pub(crate) fn read_transcoded<'a>(
        self: &Arc<Self>,
        owner: Seat,
        source: &Track,
        mut substitutes: impl Iterator<Item = &'a Accept>,
    ) -> Option<TrackReader> {
        let mut state = self.state.lock();
        if !state.members.contains_key(&owner) || !state.tracks.contains_key(&source.id()) {
            return None;
        }
        let track = substitutes.find_map(|accept| self.transcoded(&mut state, source, accept))?;
        TrackReader::new(track, VariantId::default(), Start::Recent, owner, self.clock.clone()).ok()
    }

    pub(crate) fn tap(
        self: &Arc<Self>,
        subscriber: &Subscriber,
        id: TrackId,
        accept: &Accept,
    ) -> Result<Tap, SubscribeError> {
        let mut state = self.state.lock();
        let track = state.visible_track(id, None, subscriber)?;
        // A tap may open any variant, so all must do.
        let track = match track.variants().iter().try_for_each(|it| accept.check(&it.format())) {
            Ok(()) if state.is_wished(&track, accept) => {
                self.transcoded(&mut state, &track, accept).unwrap_or(track)
            }
            Ok(()) => track,
            Err(mismatch) => (self.transcoded(&mut state, &track, accept))
                .ok_or(SubscribeError::Unacceptable { track: id, mismatch })?,
        };
        Ok(Tap { track, clock: self.clock.clone() })
    }

    pub(crate) fn can_read(&self, subscriber: &Subscriber, id: TrackId, accept: &Accept) -> bool {
        let state = self.state.lock();
        state.visible_track(id, None, subscriber).is_ok_and(|track| {
            !accept.wants_transcoded
                && track.variants().iter().all(|each| accept.check(&each.format()).is_ok())
                || state.fitting_transcoded(&track, accept).is_some()
                || state.converter(&track, accept).is_some()
        })
    }

    /// Finds a transcoded track of `source` that `accept` takes, or has a converter make one.
    fn transcoded(
        self: &Arc<Self>,
        state: &mut State,
        source: &Track,
        accept: &Accept,
    ) -> Option<Track> {
        if let Some(transcoded) = state.fitting_transcoded(source, accept) {
            return Some(transcoded.clone());
        }
        let (member, Conversion { to, variants, .. }) = state.converter(source, accept)?;
        let (converter, mailbox) = (member.subscriber.clone(), member.mailbox.clone()?);
        let spec = TrackSpec::new(to.clone())
            .stream(source.stream())
            .metadata(Value::clone(&source.metadata()))
            .derived_from([source]);
        let track = Track::new(spec, variants.clone(), &converter, self).ok()?;
        let mut ladder = self.list(state, Published { track: track.clone(), is_transcoded: true });
        let event =
            Event::ConversionWanted { source: source.clone(), twin: ladder.remove(0), ladder };
        mailbox.post(event, self.hold(source, converter.seat));
        Some(track)
    }
}

impl State {
    pub(super) fn buffers(&self) -> impl Iterator<Item = &Arc<Buffer>> {
        self.tracks.values().flat_map(|published| published.track.buffers())
    }

    fn visible_track(
        &self,
        id: TrackId,
        held: Option<&Track>,
        subscriber: &Subscriber,
    ) -> Result<Track, SubscribeError> {
        let listed = self.tracks.get(&id).map(|published| &published.track);
        let track = listed.or(held).filter(|track| track.is_visible_to(subscriber));
        track.cloned().ok_or(SubscribeError::Gone(id))
    }

    fn fitting_transcoded(&self, source: &Track, accept: &Accept) -> Option<&Track> {
        self.transcoded_tracks_of(source.id())
            .find(|transcoded| accept.check(&transcoded.format()).is_ok())
    }

    /// Whether a reader would rather have a transcoded track of `source`, whatever its format. Callers
    /// send simulcast if they want a ladder, and there may be many of them.
    fn is_wished(&self, source: &Track, accept: &Accept) -> bool {
        let lacks_ladder = source.variants().len() == 1
            && !source.is_derived()
            && source.origin_role() != Role::Caller;
        let has_ladder =
            || self.converter(source, accept).is_some_and(|(_, offer)| offer.variants.len() > 1);
        accept.wants_transcoded || accept.is_adaptive && lacks_ladder && has_ladder()
    }

    /// An endpoint that may see `source`, and what it would make of it.
    fn converter(&self, source: &Track, accept: &Accept) -> Option<(&Member, &Conversion)> {
        let codec = source.format().codec;
        let mut able = self
            .members
            .values()
            .filter(|it| it.mailbox.is_some() && source.is_visible_to(&it.subscriber));
        able.find_map(|member| {
            let mut offers = member.conversions.iter().filter(|offer| offer.from.contains(&codec));
            Some((member, offers.find(|offer| accept.check(&offer.to).is_ok())?))
        })
    }

    fn transcoded_tracks_of(&self, source: TrackId) -> impl Iterator<Item = &Track> {
        let transcoded_tracks = self.tracks.values().filter(|published| published.is_transcoded);
        transcoded_tracks
            .map(|published| &published.track)
            .filter(move |transcoded| transcoded.sources() == [source])
    }

    fn unpublish(&mut self, id: TrackId) {
        let Some(published) = self.tracks.remove(&id) else { return };
        published.track.buffers().for_each(|buffer| buffer.end());
        self.tell_audience(&published, || Event::TrackRemoved(published.track.clone()));
        self.tell_application(EngineEvent::TrackRemoved(published.track));
    }

    pub(super) fn unpublish_all(&mut self, publisher: Seat) {
        let theirs = self.tracks.iter().filter(|(_, each)| each.track.publisher() == publisher);
        let ids: Vec<_> = theirs.map(|(id, _)| *id).collect();
        ids.into_iter().for_each(|id| self.unpublish(id));
    }

    fn tell_audience(&self, published: &Published, event: impl Fn() -> Event) {
        let audience = self.members.values().filter(|member| published.concerns(member));
        audience.for_each(|member| member.post(event(), None));
    }
}

impl Published {
    fn concerns(&self, member: &Member) -> bool {
        !self.is_transcoded
            && self.track.publisher() != member.subscriber.seat
            && self.track.is_visible_to(&member.subscriber)
    }
}
