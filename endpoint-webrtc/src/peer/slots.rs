//! Which track each of a peer's receiving sections carries.

use tympan_engine::{Kind, Track};

use crate::rtc::Line;
use crate::session::Preference;

/// One `recvonly` section.
pub(super) struct Place {
    pub(super) line: Line,
    /// The audio and the video place with the same number make a slot.
    slot: usize,
    pub(super) track: Option<Track>,
    pub(super) preference: Option<Preference>,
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
            let (track, preference) =
                known.map_or((None, None), |known| (known.track, known.preference));
            self.0.push(Place { line, slot, track, preference });
        }
        before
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
        let fitting = self.0.iter().enumerate().filter_map(|(index, place)| {
            let mut slot = self.0.iter().filter(|other| other.slot == place.slot);
            let neighbour = slot.find_map(|other| other.track.as_ref());
            let is_free = place.track.is_none() && place.line.kind == track.kind();
            let fits = is_free && neighbour.is_none_or(|other| same_stream(other, track));
            fits.then_some((neighbour.is_none(), index))
        });
        let (_, index) = fitting.min()?;
        self.0.get_mut(index)
    }
}

/// How many empty slots these tracks would fill.
pub(super) fn slots_needed(tracks: &[&Track]) -> usize {
    let of_kind = |kind| tracks.iter().filter(move |track| track.kind() == kind);
    let mut alone: Vec<_> = of_kind(Kind::Audio).collect();
    for video in of_kind(Kind::Video) {
        alone.extract_if(.., |audio| same_stream(audio, video)).next();
    }
    alone.len() + of_kind(Kind::Video).count()
}

pub(crate) fn same_stream(one: &Track, other: &Track) -> bool {
    (one.origin(), one.stream()) == (other.origin(), other.stream())
}
