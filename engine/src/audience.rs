//! Who counts as named by a track's audience.

use std::collections::BTreeSet;

use crate::id::Seat;
use crate::{EndpointId, Role};

/// The names under which an endpoint is in [audiences](crate::TrackSpec::audience).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Identity {
    /// Its id, which the application gave it.
    #[default]
    Id,
    /// Its id and this name, as for one of a person's several connections.
    Alias(EndpointId),
    /// None, because a client chose its id and nobody has vouched for it.
    Unproven,
    /// All, because it passes each track on together with its [audience](crate::Track::audience).
    Relay,
}

/// An endpoint, as far as it matters to which tracks it may read.
#[derive(Clone)]
pub(crate) struct Subscriber {
    pub(crate) seat: Seat,
    pub(crate) id: EndpointId,
    pub(crate) identity: Identity,
    pub(crate) role: Role,
}

impl Subscriber {
    pub(crate) fn is_in(&self, audience: &BTreeSet<EndpointId>) -> bool {
        match &self.identity {
            Identity::Id => audience.contains(&self.id),
            Identity::Alias(alias) => audience.contains(&self.id) || audience.contains(alias),
            Identity::Unproven => false,
            Identity::Relay => true,
        }
    }
}
