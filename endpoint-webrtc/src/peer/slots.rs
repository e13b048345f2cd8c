//! Which track each of a peer's receiving sections carries.

use tympan_engine::{Kind, Track};

use crate::rtc::Line;
use crate::session::Preference;

/// One `recvonly` section.
pub(super) struct Place {
    pub(super) line: Line,
    /// The audio and the video place with the same number make a slot.
    pub(super) slot: usize,
    pub(super) track: Option<Track>,
    pub(super) preference: Option<Preference>,
    /// Whether its track is kept back, because the peer does not show it.
    pub(super) is_withheld: bool,
    is_open: bool,
}

#[derive(Default)]
pub(super) struct Slots(Vec<Place>);

impl Slots {
    /// Takes the sections that an offer receives in, each with the number of its slot. Returns
    /// those that it no longer does.
    pub(super) fn agree(&mut self, lines: Vec<(usize, Line)>) -> Vec<Place> {
        let mut before = std::mem::take(&mut self.0);
        for (slot, line) in lines {
            let known = before.extract_if(.., |place| place.line.mid == line.mid).next();
            let (track, preference, is_withheld, is_open) = known
                .map_or((None, None, false, false), |it| {
                    (it.track, it.preference, it.is_withheld, true)
                });
            self.0.push(Place { line, slot, track, preference, is_withheld, is_open });
        }
        before
    }

    /// Lets the sections that were new in the last offer be used. If video overtakes the answer,
    /// Firefox may never play that section.
    pub(super) fn open(&mut self) {
        self.0.iter_mut().for_each(|place| place.is_open = true);
    }

    pub(super) fn are_open(&self) -> bool {
        self.0.iter().all(|place| place.is_open)
    }

    pub(super) fn count(&self) -> usize {
        self.0.iter().map(|place| place.slot + 1).max().unwrap_or(0)
    }

    pub(super) fn places(&self) -> impl Iterator<Item = &Place> {
        self.0.iter()
    }

    pub(super) fn places_mut(&mut self) -> impl Iterator<Item = &mut Place> {
        self.0.iter_mut()
    }

    /// A free place for `track`: beside the other kind of its stream, or else in an empty slot.
    pub(super) fn place_for(&mut self, track: &Track) -> Option<&mut Place> {
        let is_free = |place: &Place| {
            place.is_open && place.track.is_none() && place.line.kind == track.kind()
        };
        let free = self.0.iter().enumerate().filter(|(_, place)| is_free(place));
        let fitting = free.filter_map(|(index, place)| {
            let neighbour = self.tracks_in(place.slot).next();
            let fits = neighbour.is_none_or(|other| other.is_beside(track));
            fits.then_some((neighbour.is_none(), index))
        });
        let (_, index) = fitting.min()?;
        self.0.get_mut(index)
    }

    /// Of the slots in use that could carry `kind`, the one whose better track ranks last.
    pub(super) fn worst<R: Ord>(
        &self,
        kind: Kind,
        rank: impl Fn(&Track) -> R,
    ) -> Option<(R, usize)> {
        let slots = self.0.iter().filter(|place| place.line.kind == kind).map(|place| place.slot);
        slots.filter_map(|slot| Some((self.tracks_in(slot).map(&rank).min()?, slot))).max()
    }

    fn tracks_in(&self, slot: usize) -> impl Iterator<Item = &Track> {
        self.0.iter().filter(move |it| it.slot == slot).filter_map(|it| it.track.as_ref())
    }
}

/// How many empty slots these tracks would fill.
pub(super) fn slots_needed(tracks: &[&Track]) -> usize {
    let of_kind = |kind| tracks.iter().filter(move |track| track.kind() == kind);
    let mut alone: Vec<_> = of_kind(Kind::Audio).collect();
    for video in of_kind(Kind::Video) {
        alone.extract_if(.., |audio| audio.is_beside(video)).next();
    }
    alone.len() + of_kind(Kind::Video).count()
}
