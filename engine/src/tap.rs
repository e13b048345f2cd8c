//! The right to read a track, apart from any one reader.

use crate::id::Seat;
use crate::largest::largest;
use crate::{Clock, Start, SubscribeError, Track, TrackReader, VariantId};

/// Opens readers of one track, from any thread and at any time.
///
/// A tap does not count as reading, and its readers do not end when the endpoint that made it
/// leaves. So several endpoints that share a thread can share a reader too.
#[derive(Clone, Debug)]
pub struct Tap {
    pub(crate) track: Track,
    pub(crate) clock: Clock,
}

impl Tap {
    /// The track: the one asked for, or its transcoded track.
    pub fn track(&self) -> &Track {
        &self.track
    }

    /// A reader of `variant`. If the track has ended, so has the reader.
    pub fn open(&self, variant: VariantId, start: Start) -> Result<TrackReader, SubscribeError> {
        TrackReader::new(self.track.clone(), variant, start, Seat::next(), self.clock.clone())
    }

    /// A reader that keeps to the [largest variant](crate::Subscription::largest_variant).
    pub fn open_largest(&self, start: Start) -> Result<TrackReader, SubscribeError> {
        Ok(self.open(largest(&self.track, VariantId::default()), start)?.following_largest(true))
    }
}
