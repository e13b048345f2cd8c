//! Which tracks an endpoint reads.

use std::collections::BTreeSet;

use crate::{EndpointId, Kind, Track};

/// Whose tracks an endpoint reads.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selection {
    named: Option<BTreeSet<EndpointId>>,
    kind: Option<Kind>,
    takes_derived: bool,
}

impl Selection {
    /// Every track that is not derived from others. This is the default.
    pub fn everything() -> Self {
        Self::default()
    }

    /// Every track of these endpoints, derived ones too. They need not have joined yet.
    pub fn endpoints(ids: impl IntoIterator<Item: Into<EndpointId>>) -> Self {
        Self { named: Some(ids.into_iter().map(Into::into).collect()), ..Self::default() }
    }

    /// Every text track, with the captions that are derived from audio.
    pub fn text() -> Self {
        Self { named: None, kind: Some(Kind::Text), takes_derived: true }
    }

    /// Narrows it to the tracks of one kind.
    #[must_use]
    pub fn only(self, kind: Kind) -> Self {
        Self { kind: Some(kind), ..self }
    }

    /// Whether `track` is selected.
    pub fn includes(&self, track: &Track) -> bool {
        let is_named = |named: &BTreeSet<_>| named.contains(track.origin());
        self.kind.is_none_or(|kind| kind == track.kind())
            && self.named.as_ref().map_or(self.takes_derived || !track.is_derived(), is_named)
    }
}
