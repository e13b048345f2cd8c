//! What an endpoint is to the people in its room.

use serde::{Deserialize, Serialize};

/// The part that an endpoint plays. It decides which stream a room shows, and what callers are
/// told about who else sees them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Role {
    /// A camera, a file, a mixer, or the application's own code.
    #[default]
    Service,
    /// A person in the call, by browser or by phone.
    Caller,
    /// A person or an encoder that only publishes, as by WHIP.
    Publisher,
    /// A person who only watches, as by WHEP.
    Viewer,
    /// It stores what it reads.
    Recorder,
    /// It passes what it reads on to viewers outside the room, as HLS does.
    Broadcast,
}

impl Role {
    /// Whether it stands for someone who comes and goes, unlike what the application has set up.
    pub fn is_person(self) -> bool {
        matches!(self, Self::Caller | Self::Publisher | Self::Viewer)
    }
}
