//! The tracks that a peer is told of, and those that it is sent.

mod arranging;

use std::collections::{BTreeMap, BTreeSet};

use tokio::time::Instant;
use tympan_engine::{Context, Kind, Pause, Track, TrackId, Variant, VariantId};
use tympan_rooms::Member;

use super::channel::Channel;
use super::protocol::{Code, Fault, Reply};
use super::slots::Slots;
use super::speakers::Speakers;
use crate::rtc::LineId;

struct Known {
    track: Track,
    told_pause: Option<&'static str>,
    target: Option<VariantId>,
    /// The width and height of the box that the peer shows it in.
    size: Option<[u32; 2]>,
    unplayable: bool,
}

impl Known {
    fn new(track: Track) -> Self {
        Self { track, told_pause: None, target: None, size: None, unplayable: false }
    }

    fn is_out_of_sight(&self) -> bool {
        self.track.kind() == Kind::Video && self.size.is_some_and(|size| size.contains(&0))
    }
}

pub(super) struct Subscribing {
    /// Those that the forward hook has yet to let through, or has dropped.
    proposed: BTreeMap<u64, Track>,
    known: BTreeMap<u64, Known>,
    /// `None` for all.
    chosen: Option<BTreeSet<u64>>,
    pinned: Vec<String>,
    max_video: usize,
    speakers: Speakers,
    pub(super) slots: Slots,
    /// The most that the peer has been asked for.
    slots_asked: usize,
    /// Until then, or its next offer, the peer may be about to bring them.
    pub(super) slots_due: Option<Instant>,
}

impl Subscribing {
    pub(super) fn new(max_video: usize) -> Self {
        Self {
            proposed: BTreeMap::new(),
            known: BTreeMap::new(),
            chosen: None,
            pinned: Vec::new(),
            max_video,
            speakers: Speakers::default(),
            slots: Slots::default(),
            slots_asked: 0,
            slots_due: None,
        }
    }

    pub(super) fn propose(&mut self, track: Track) {
        self.proposed.insert(track.id().into(), track);
    }

    /// Takes on a proposed track that the hook has let through, unless it has ended meanwhile: its
    /// publisher may be a hidden peer that the room has already forgotten.
    pub(super) fn add(&mut self, id: TrackId) -> Option<&Track> {
        let track = self.proposed.remove(&id.into()).filter(|track| !track.has_ended())?;
        Some(&self.known.entry(id.into()).or_insert(Known::new(track)).track)
    }

    pub(super) fn known(&self) -> impl Iterator<Item = &Track> {
        self.known.values().map(|known| &known.track)
    }

    pub(super) fn knows(&self, track: TrackId) -> bool {
        self.known.contains_key(&track.into())
    }

    /// Says whether the peer knew of it.
    pub(super) fn remove(&mut self, track: TrackId) -> bool {
        self.proposed.remove(&track.into());
        self.known.remove(&track.into()).is_some()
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

    /// A track that has just ended is passed over.
    pub(super) fn fit(&mut self, track: u64, size: Option<[u32; 2]>) {
        if let Some(known) = self.known.get_mut(&track) {
            known.size = size;
        }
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
            known.unplayable = accept.is_none_or(|how| !room.can_read(known.track.id(), &how));
            any |= !known.unplayable;
        }
        any
    }

    /// `sent` is the track that the session reads, which may be a transcoded track of the one that
    /// was placed.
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
        member: &Member,
        channel: &mut Channel,
    ) {
        for known in self.known.values_mut() {
            let reason = known
                .track
                .paused()
                .map(|why| if why == Pause::Muted { "muted" } else { "inactive" });
            if std::mem::replace(&mut known.told_pause, reason) != reason {
                channel.send(Reply::Paused { track: known.track.id(), reason });
            }
        }
        let tracks = self.known.values().map(|known| &known.track).chain(own);
        let voices = tracks.filter(|track| track.kind() == Kind::Audio).map(|track| {
            let variant = &track.variants()[0];
            (track.origin(), variant.is_speaking() && variant.paused().is_none())
        });
        self.speakers.update(voices, |notice| member.notify(notice));
    }
}
