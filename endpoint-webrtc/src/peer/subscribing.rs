//! The tracks that a peer is told of, and those that it is sent.

use std::collections::{BTreeMap, BTreeSet};

use tympan_engine::{Context, Kind, Pause, SubscribeError, Track, TrackId, Variant, VariantId};

use super::channel::Channel;
use super::protocol::{Code, Fault, Reply};
use super::slots::{Slots, slots_needed};
use super::speakers::Speakers;
use crate::rtc::LineId;
use crate::session::{Instruction, Preference};

/// Each takes two of the sections that an offer may have.
pub(super) const MAX_SLOTS: usize = 100;

struct Known {
    track: Track,
    told_pause: Option<&'static str>,
    target: Option<VariantId>,
    unplayable: bool,
}

pub(super) struct Subscribing {
    known: BTreeMap<u64, Known>,
    /// `None` for all.
    chosen: Option<BTreeSet<u64>>,
    pinned: Vec<String>,
    max_video: usize,
    speakers: Speakers,
    pub(super) slots: Slots,
    /// The most that the peer has been asked for.
    slots_asked: usize,
}

impl Subscribing {
    pub(super) fn new(max_video: usize) -> Self {
        Self {
            known: BTreeMap::new(),
            chosen: None,
            pinned: Vec::new(),
            max_video,
            speakers: Speakers::default(),
            slots: Slots::default(),
            slots_asked: 0,
        }
    }

    pub(super) fn add(&mut self, track: Track, channel: &mut Channel) {
        let layers = track.variants().iter().map(Variant::name).filter(|name| !name.is_empty());
        channel.send(Reply::TrackAdded {
            track: track.id(),
            peer: track.origin(),
            stream: track.stream(),
            kind: track.kind(),
            metadata: &track.metadata(),
            layers: layers.collect(),
        });
        let known = Known { track, told_pause: None, target: None, unplayable: false };
        self.known.insert(known.track.id().into(), known);
    }

    pub(super) fn knows(&self, track: TrackId) -> bool {
        self.known.contains_key(&track.into())
    }

    pub(super) fn remove(&mut self, track: TrackId, channel: &mut Channel) {
        if self.known.remove(&track.into()).is_some() {
            channel.send(Reply::TrackRemoved { track });
        }
    }

    /// Ids that name no track are passed over, since any may have just ended.
    pub(super) fn choose(&mut self, tracks: Option<Vec<u64>>) {
        self.chosen = tracks.map(BTreeSet::from_iter);
    }

    pub(super) fn pin(&mut self, peers: Vec<String>) {
        self.pinned = peers;
    }

    pub(super) fn set_target(&mut self, track: u64, layer: Option<&str>) -> Result<(), Fault> {
        let missing = |what| Fault::new(Code::NotFound, what);
        let known = self.known.get_mut(&track).ok_or_else(|| missing("there is no such track"))?;
        let named = |name| known.track.variants().iter().find(|variant| variant.name() == name);
        let target =
            layer.map(|name| named(name).ok_or_else(|| missing("the track has no such layer")));
        known.target = target.transpose()?.map(Variant::id);
        Ok(())
    }

    /// Has the track in `line` placed anew, since its format has changed.
    pub(super) fn reconsider(&mut self, line: LineId, channel: &mut Channel) {
        if let Some(place) = self.slots.places_mut().find(|place| place.line.id == line)
            && place.track.take().is_some()
        {
            channel.send(Reply::Receiving { mid: &place.line.mid, track: None });
        }
    }

    pub(super) fn has_unplayable(&self) -> bool {
        self.known.values().any(|known| known.unplayable)
    }

    /// Says whether any has become playable.
    pub(super) fn retry_unplayable(&mut self, room: &Context) -> bool {
        let mut any = false;
        for known in self.known.values_mut().filter(|known| known.unplayable) {
            let place = self.slots.places().find(|place| place.line.kind == known.track.kind());
            let accept = place.map(|place| place.line.payload_types.accept());
            known.unplayable = accept.is_none_or(|how| room.tap(known.track.id(), &how).is_err());
            any |= !known.unplayable;
        }
        any
    }

    /// `sent` is the track that the session reads, which may be a twin of the one that was placed.
    pub(super) fn tell_layer(
        &self,
        (line, sent): (LineId, TrackId),
        variant: Option<VariantId>,
        channel: &mut Channel,
    ) {
        let place = self.slots.places().find(|place| place.line.id == line);
        let Some(track) = place.and_then(|place| place.track.as_ref()) else { return };
        let name = |variant: VariantId| match track.id() == sent {
            true => track.variants().get(variant.0).map_or("", Variant::name),
            false => "",
        };
        if track.id() == sent || !self.knows(sent) {
            channel.send(Reply::Layer { track: track.id(), layer: variant.map(name) });
        }
    }

    pub(super) fn slots_wanted(&self) -> usize {
        self.slots_asked.max(self.slots.count())
    }

    /// Tells the peer what has paused or resumed, and who speaks, itself included.
    pub(super) fn tell_activity<'a>(
        &'a mut self,
        own: impl Iterator<Item = &'a Track> + Clone,
        channel: &mut Channel,
    ) {
        for known in self.known.values_mut() {
            let reason = pause_of(&known.track);
            if std::mem::replace(&mut known.told_pause, reason) != reason {
                channel.send(Reply::Paused { track: known.track.id(), reason });
            }
        }
        let tracks = self.known.values().map(|known| &known.track).chain(own);
        let voices = tracks.filter(|track| track.kind() == Kind::Audio).map(|track| {
            let variant = &track.variants()[0];
            (track.origin(), variant.is_speaking() && variant.paused().is_none())
        });
        self.speakers.update(voices, |reply| channel.send(reply));
    }

    /// Gives each wanted track a place, moving none that has one, and asks for slots if they are
    /// short. Returns what the session must do.
    pub(super) fn arrange(
        &mut self,
        may_subscribe: bool,
        room: &Context,
        channel: &mut Channel,
    ) -> Vec<Instruction> {
        let wanted = if may_subscribe { self.wanted() } else { Vec::new() };
        let mut instructions = Vec::new();
        for place in self.slots.places_mut() {
            if place.track.take_if(|track| !wanted.contains(track)).is_some() {
                instructions.push(Instruction::Send(place.line.clone(), None));
                channel.send(Reply::Receiving { mid: &place.line.mid, track: None });
            }
        }
        let placed: Vec<_> = self.slots.places().filter_map(|place| place.track.clone()).collect();
        let mut left_out = Vec::new();
        for track in wanted.iter().filter(|track| !placed.contains(track)) {
            let Some(place) = self.slots.place_for(track) else {
                left_out.push(track);
                continue;
            };
            match room.tap(track.id(), &place.line.payload_types.accept()) {
                Ok(tap) => {
                    (place.track, place.preference) = (Some(track.clone()), None);
                    instructions.push(Instruction::Send(place.line.clone(), Some(tap)));
                    channel
                        .send(Reply::Receiving { mid: &place.line.mid, track: Some(track.id()) });
                }
                Err(SubscribeError::Gone(_)) => {}
                Err(error) => {
                    self.known.entry(track.id().into()).and_modify(|known| known.unplayable = true);
                    channel
                        .send(Reply::Unplayable { track: track.id(), message: error.to_string() });
                }
            }
        }
        self.ask_for_slots(&left_out, wanted.len(), channel);
        instructions.extend(self.preferences(&wanted));
        instructions
    }

    /// All audio, and then video in the order in which it deserves a place and bandwidth.
    fn wanted(&self) -> Vec<Track> {
        let playable = self.known.iter().filter(|(id, known)| {
            !known.unplayable && self.chosen.as_ref().is_none_or(|chosen| chosen.contains(id))
        });
        let (mut video, mut wanted): (Vec<_>, Vec<_>) =
            playable.map(|(_, known)| known).partition(|known| known.track.kind() == Kind::Video);
        video.sort_by_key(|known| self.precedence(known));
        wanted.extend(video.into_iter().take(self.max_video));
        wanted.into_iter().map(|known| known.track.clone()).collect()
    }

    /// The lowest comes first.
    fn precedence(&self, Known { track, told_pause, .. }: &Known) -> (bool, usize, usize) {
        let pin = self.pinned.iter().position(|peer| peer == track.origin().as_str());
        (
            *told_pause == Some("muted"),
            pin.unwrap_or(usize::MAX),
            self.speakers.rank(track.origin()),
        )
    }

    /// Videos of equal precedence get the same rank, so that they share bandwidth evenly.
    fn ranked(&self, wanted: &[Track]) -> Vec<(TrackId, Preference)> {
        let video = wanted.iter().filter(|track| track.kind() == Kind::Video);
        let video: Vec<_> = video.filter_map(|track| self.known.get(&track.id().into())).collect();
        let tiers = video.chunk_by(|one, other| self.precedence(one) == self.precedence(other));
        let ranked = tiers.enumerate().flat_map(|(rank, equals)| {
            equals
                .iter()
                .map(move |known| (known.track.id(), Preference { target: known.target, rank }))
        });
        ranked.collect()
    }

    fn ask_for_slots(&mut self, left_out: &[&Track], wanted: usize, channel: &mut Channel) {
        // With a slot for every track, what is still left out is of a kind that the peer's slots
        // lack, and more would not help.
        let slots = (self.slots.count() + slots_needed(left_out)).min(wanted).min(MAX_SLOTS);
        if slots > self.slots_wanted() {
            self.slots_asked = slots;
            channel.send(Reply::Negotiate { slots });
        }
    }

    fn preferences(&mut self, wanted: &[Track]) -> impl Iterator<Item = Instruction> {
        let ranked = self.ranked(wanted);
        self.slots.places_mut().filter_map(move |place| {
            let placed = place.track.as_ref()?.id();
            let &(_, preference) = ranked.iter().find(|(track, _)| *track == placed)?;
            let is_new = place.preference.replace(preference) != Some(preference);
            is_new.then_some(Instruction::Prefer(place.line.id, preference))
        })
    }
}

/// A track is paused when all of its layers are.
fn pause_of(track: &Track) -> Option<&'static str> {
    let mut pauses = track.variants().iter().map(Variant::paused);
    pauses.try_fold("muted", |so_far, pause| match pause? {
        Pause::Muted => Some(so_far),
        Pause::Inactive => Some("inactive"),
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use tympan_engine::testing::join;
    use tympan_engine::{Codec, Engine, Format, TrackSpec};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn peers_that_are_neither_pinned_nor_speakers_rank_alike() {
        let (engine, mut subscribing) = (Engine::new(), Subscribing::new(usize::MAX));
        for name in ["ann", "bob", "cyd"] {
            let room = join(&engine, name).await;
            let writer = room.publish(TrackSpec::new(Format::video(Codec::Vp8))).unwrap();
            let track = writer.track().clone();
            let known = Known { track, told_pause: None, target: None, unplayable: false };
            subscribing.known.insert(known.track.id().into(), known);
        }
        let mut ranks_with = |pins: &[&str]| -> Vec<_> {
            subscribing.pin(pins.iter().map(ToString::to_string).collect());
            let mut ranked = subscribing.ranked(&subscribing.wanted());
            ranked.sort_by_key(|(track, _)| u64::from(*track));
            ranked.iter().map(|(_, preference)| preference.rank).collect()
        };
        assert_eq!(ranks_with(&[]), [0, 0, 0]);
        assert_eq!(ranks_with(&["bob"]), [1, 0, 1]);
        assert_eq!(ranks_with(&["cyd", "bob"]), [2, 1, 0]);
    }
}
