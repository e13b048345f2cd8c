//! How a track is to be read.

use crate::largest::largest;
use crate::{Accept, Format, Item, Mismatch, Track, VariantId};

/// Where a reader begins in a live room. Video always begins with a keyframe, and one is asked
/// for if none is kept. In an offline room every reader begins at the oldest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// Video at the newest keyframe that is kept, and audio a tenth of a second ago.
    #[default]
    Recent,
    /// As far back as is kept: ten seconds of audio, and of video two seconds or the newest GOP.
    Oldest,
    /// With what is written next.
    Next,
}

/// How to read a track.
#[derive(Clone, Debug, Default)]
pub struct Subscription {
    accept: Accept,
    prefer: Accept,
    variant: VariantId,
    follows_largest: bool,
    pub(crate) start: Start,
}

impl Subscription {
    /// Reads the first variant, in any format, from [`Start::Recent`].
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads the original if `accept` takes its format, and else a transcoded track from a
    /// converter in the room.
    ///
    /// In a live room each later format is checked too. At one that fails, the reader moves to a
    /// transcoded track with [`Item::Switched`]. Without a converter it gives that format.
    #[must_use]
    pub fn accept(self, accept: Accept) -> Self {
        Self { accept, ..self }
    }

    /// Narrows what is [accepted](Self::accept) to `prefer`, where the room has a converter for that.
    #[must_use]
    pub fn prefer(self, prefer: Accept) -> Self {
        Self { prefer, ..self }
    }

    /// Begins with this variant.
    #[must_use]
    pub fn variant(self, variant: VariantId) -> Self {
        Self { variant, follows_largest: false, ..self }
    }

    /// Reads the variant with the largest picture that flows, and switches as variants stop and
    /// start, until [`select_variant`](crate::TrackReader::select_variant) is called. An offline
    /// room chooses only once.
    #[must_use]
    pub fn largest_variant(self) -> Self {
        Self { variant: VariantId::default(), follows_largest: true, ..self }
    }

    /// Begins here.
    #[must_use]
    pub fn start(self, start: Start) -> Self {
        Self { start, ..self }
    }

    pub(crate) fn first_variant(&self, track: &Track) -> VariantId {
        if self.follows_largest { largest(track, self.variant) } else { self.variant }
    }

    pub(crate) fn follows_largest(&self) -> bool {
        self.follows_largest
    }

    /// What a transcoded track should be in place of `format`, best first; nothing if that will do.
    pub(crate) fn substitutes_for(&self, format: &Format) -> impl Iterator<Item = &Accept> {
        let prefer = (self.prefer != Accept::default()).then_some(&self.prefer);
        prefer.into_iter().chain([&self.accept]).take_while(|it| it.check(format).is_err())
    }

    /// What it takes best.
    pub(crate) fn first_choice(&self) -> &Accept {
        if self.prefer == Accept::default() { &self.accept } else { &self.prefer }
    }

    pub(crate) fn check(&self, format: &Format) -> Result<(), Mismatch> {
        self.accept.check(format)
    }

    pub(crate) fn mismatch_of<M>(&self, item: &Item<M>) -> Option<Mismatch> {
        let Item::Format(format) = item else { return None };
        self.check(format).err()
    }

    pub(crate) fn takes_everything(&self) -> bool {
        self.accept == Accept::default() && self.prefer == Accept::default()
    }
}
