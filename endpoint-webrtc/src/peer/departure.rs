//! Why a peer leaves. `expired` lets it join anew, and every other code is final.

use tympan_rooms::Dismissal;

use super::channel::Broken;
use super::protocol::Leaving;
use crate::session::Ending;

/// The code and the reason that the peer is told.
pub(super) struct Departure(pub(super) Leaving, pub(super) String);

impl From<Dismissal> for Departure {
    fn from(dismissal: Dismissal) -> Self {
        Self(Leaving::after(dismissal), dismissal.to_string())
    }
}

impl From<Broken> for Departure {
    fn from(broken: Broken) -> Self {
        match broken {
            Broken::NotResumed => Self(Leaving::Expired, "the peer did not resume in time".into()),
            Broken::Overfull => Self(Leaving::Failed, "the peer does not take its messages".into()),
        }
    }
}

impl From<Ending> for Departure {
    fn from(ending: Ending) -> Self {
        let code = match ending {
            Ending::Closed => Leaving::Left,
            // A path that once worked may do so again.
            Ending::Silent => Leaving::Expired,
            Ending::NeverConnected | Ending::Failed(_) => Leaving::Failed,
        };
        Self(code, ending.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_whose_media_went_silent_may_join_anew_unless_it_never_got_through() {
        assert_eq!(Departure::from(Ending::Silent).0, Leaving::Expired);
        assert_eq!(Departure::from(Ending::NeverConnected).0, Leaving::Failed);
    }
}
