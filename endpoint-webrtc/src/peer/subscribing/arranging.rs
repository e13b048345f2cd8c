//! Which of the tracks that a peer wants get its slots and its bandwidth.

use std::time::Duration;

use tokio::time::Instant;
use tympan_engine::{Context, Kind, SubscribeError, Track, TrackId};

use super::{Known, Subscribing};
use crate::peer::channel::Channel;
use crate::peer::protocol::Reply;
use crate::peer::slots::{Place, slots_needed};
use crate::session::{Instruction, Preference};

/// Each takes two of the sections that an offer may have.
const MAX_SLOTS: usize = 100;
/// How long a peer that is asked for slots has to offer them, before tracks compete for the rest.
const SLOTS_DUE_IN: Duration = Duration::from_secs(3);

/// Whether a track is muted or out of sight, and its peer's place among the pinned and among the speakers. The
/// lowest comes first.
type Precedence = (bool, usize, usize);

impl Subscribing {
    /// Gives each wanted track a place, and asks for slots if they are short. Where no more are to
    /// come, a stream takes the slot of one that matters less. Returns what the session must do.
    pub(in crate::peer) fn arrange(
        &mut self,
        may_subscribe: bool,
        room: &Context,
        channel: &mut Channel,
    ) -> Vec<Instruction> {
        let wanted = if may_subscribe { self.wanted() } else { Vec::new() };
        let mut moves = Moves { room, channel, instructions: Vec::new() };
        moves.vacate(self.slots.places_mut(), |_, track| !wanted.contains(track));
        let left_out = self.fill(&wanted, &mut moves);
        if self.slots.are_open() {
            self.ask_for_slots(&left_out, wanted.len(), moves.channel);
            if self.slots_due.is_none() && self.displace(&left_out, &mut moves) {
                self.fill(&wanted, &mut moves);
            }
        }
        self.withhold(&mut moves);
        moves.instructions.extend(self.preferences(&wanted));
        moves.instructions
    }

    /// Stops video that the peer does not show, and starts it again. It keeps its place, so that its
    /// element keeps the last frame.
    fn withhold(&mut self, Moves { room, instructions, .. }: &mut Moves) {
        for place in self.slots.places_mut() {
            let Some(track) = place.track.as_ref().map(Track::id) else { continue };
            let is_unseen = self.known.get(&track.into()).is_some_and(Known::is_out_of_sight);
            if std::mem::replace(&mut place.is_withheld, is_unseen) != is_unseen {
                let tap = (!is_unseen).then(|| place.line.payload_types.tap(track, room));
                instructions.push(Instruction::Send(place.line.clone(), tap.and_then(Result::ok)));
            }
        }
    }

    /// Uses the places that are free, and returns the tracks that got none.
    fn fill<'a>(&mut self, wanted: &'a [Track], moves: &mut Moves) -> Vec<&'a Track> {
        wanted.iter().filter(|track| !self.place(track, moves)).collect()
    }

    /// Says whether any track has lost its place.
    fn displace(&mut self, left_out: &[&Track], moves: &mut Moves) -> bool {
        let mut any = false;
        for track in left_out {
            let has_its_kind = self.slots.places().any(|place| place.line.kind == track.kind());
            if !has_its_kind || self.place(track, moves) {
                continue;
            }
            let worst = self.slots.worst(track.kind(), |held| self.precedence(held));
            // Those that follow matter no more than this one.
            let Some((_, slot)) = worst.filter(|(held, _)| *held > self.precedence(track)) else {
                break;
            };
            moves.vacate(self.slots.places_mut(), |each, _| each == slot);
            self.place(track, moves);
            any = true;
        }
        any
    }

    /// Says whether the track now has a place, or needs none.
    fn place(&mut self, track: &Track, moves: &mut Moves) -> bool {
        let Some(known) = self.known.get_mut(&track.id().into()) else { return true };
        if known.unplayable || self.slots.places().any(|it| it.track.as_ref() == Some(track)) {
            return true;
        }
        let Some(place) = self.slots.place_for(track) else { return false };
        let Moves { room, channel, instructions } = moves;
        match place.line.payload_types.tap(track.id(), room) {
            Ok(tap) => {
                (place.track, place.preference, place.is_withheld) =
                    (Some(track.clone()), None, false);
                instructions.push(Instruction::Send(place.line.clone(), Some(tap)));
                channel.send(Reply::Receiving { mid: &place.line.mid, track: Some(track.id()) });
            }
            Err(SubscribeError::Gone(_)) => {}
            Err(error) => {
                known.unplayable = true;
                channel.send(Reply::Unplayable { track: track.id(), message: error.to_string() });
            }
        }
        true
    }

    /// In the order in which they deserve a place and bandwidth, with audio first among equals.
    fn wanted(&self) -> Vec<Track> {
        let playable = self.known.iter().filter(|(id, known)| {
            !known.unplayable && self.chosen.as_ref().is_none_or(|chosen| chosen.contains(id))
        });
        let mut wanted: Vec<_> = playable.map(|(_, known)| known.track.clone()).collect();
        wanted.sort_by_cached_key(|track| (self.precedence(track), track.kind() == Kind::Video));
        let mut under_cap = 0..self.max_video;
        wanted.retain(|track| track.kind() != Kind::Video || under_cap.next().is_some());
        wanted
    }

    fn precedence(&self, track: &Track) -> Precedence {
        let is_unseen =
            |known: &Known| known.told_pause == Some("muted") || known.is_out_of_sight();
        let is_unseen = self.known.get(&track.id().into()).is_some_and(is_unseen);
        let pin = self.pinned.iter().position(|peer| peer == track.origin().as_str());
        (is_unseen, pin.unwrap_or(usize::MAX), self.speakers.rank(track.origin()))
    }

    /// Videos of equal precedence get the same rank, so that they share bandwidth evenly.
    fn ranked(&self, wanted: &[Track]) -> Vec<(TrackId, Preference)> {
        let video = wanted.iter().filter(|track| track.kind() == Kind::Video);
        let video: Vec<_> = video.filter_map(|track| self.known.get(&track.id().into())).collect();
        let tiers = video
            .chunk_by(|one, other| self.precedence(&one.track) == self.precedence(&other.track));
        let ranked = tiers.enumerate().flat_map(|(rank, equals)| {
            equals.iter().map(move |known| {
                (known.track.id(), Preference { target: known.target, size: known.size, rank })
            })
        });
        ranked.collect()
    }

    fn ask_for_slots(&mut self, left_out: &[&Track], wanted: usize, channel: &mut Channel) {
        // With a slot for every track, what is still left out is of a kind that the peer's slots
        // lack, and more would not help.
        let slots = (self.slots.count() + slots_needed(left_out)).min(wanted).min(MAX_SLOTS);
        if slots > self.slots_wanted() {
            (self.slots_asked, self.slots_due) = (slots, Some(Instant::now() + SLOTS_DUE_IN));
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

/// Where changes of place go.
struct Moves<'a> {
    room: &'a Context,
    channel: &'a mut Channel,
    instructions: Vec<Instruction>,
}

impl Moves<'_> {
    /// Empties the places whose slot and track `must_go`.
    fn vacate<'a>(
        &mut self,
        places: impl Iterator<Item = &'a mut Place>,
        must_go: impl Fn(usize, &Track) -> bool,
    ) {
        for place in places {
            if place.track.take_if(|track| must_go(place.slot, track)).is_some() {
                self.instructions.push(Instruction::Send(place.line.clone(), None));
                self.channel.send(Reply::Receiving { mid: &place.line.mid, track: None });
            }
        }
    }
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
            let known = Known::new(track);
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
