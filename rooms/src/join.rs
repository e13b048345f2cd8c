use std::fmt;

use serde_json::Value;
use tympan_engine::EndpointId;

use crate::{JoinError, Peer, Quality, Refusal, Rights};

/// What a peer comes for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// To take part in the call. Only these peers are announced, and exchange messages.
    Call,
    /// Only to publish, as by WHIP.
    Publish,
    /// Only to watch, as by WHEP.
    Watch,
}

impl Purpose {
    /// Whether a peer with these rights can do what it came for.
    pub fn is_allowed_by(self, rights: &Rights) -> bool {
        match self {
            Self::Call => true,
            Self::Publish => rights.may_publish(),
            Self::Watch => rights.may_subscribe(),
        }
    }
}

/// A request to [join](crate::Rooms::join) a room.
#[derive(Debug)]
#[must_use]
pub struct Join(pub(crate) Applicant);

impl Join {
    /// With no credentials or metadata, and under an id that the room picks.
    pub fn new(purpose: Purpose) -> Self {
        let rights =
            Rights::all().publish(purpose != Purpose::Watch).subscribe(purpose != Purpose::Publish);
        let (credentials, peer, metadata) = (None, None, Value::Null);
        Self(Applicant { purpose, credentials, peer, metadata, rights, replaces: false })
    }

    /// Asks for this id.
    pub fn peer(mut self, id: impl Into<EndpointId>) -> Self {
        self.0.set_peer(id);
        self
    }

    /// Whatever the join hook wants as proof.
    pub fn credentials(mut self, credentials: impl Into<String>) -> Self {
        self.0.credentials = Some(credentials.into());
        self
    }

    /// What the peer says about itself.
    pub fn metadata(mut self, metadata: Value) -> Self {
        self.0.set_metadata(metadata);
        self
    }
}

/// A peer at the door, as [`Hooks`](crate::Hooks) see and change it.
pub struct Applicant {
    purpose: Purpose,
    credentials: Option<String>,
    peer: Option<EndpointId>,
    metadata: Value,
    rights: Rights,
    pub(crate) replaces: bool,
}

impl Applicant {
    /// What it comes for.
    pub fn purpose(&self) -> Purpose {
        self.purpose
    }

    /// The credentials that it gave.
    pub fn credentials(&self) -> Option<&str> {
        self.credentials.as_deref()
    }

    /// The id that it asks for. Anyone can ask for any id.
    pub fn peer(&self) -> Option<&EndpointId> {
        self.peer.as_ref()
    }

    /// What it says about itself.
    pub fn metadata(&self) -> &Value {
        &self.metadata
    }

    /// The rights that it is to have.
    pub fn rights(&self) -> &Rights {
        &self.rights
    }

    /// Gives it this id, whichever it asked for.
    pub fn set_peer(&mut self, id: impl Into<EndpointId>) {
        self.peer = Some(id.into());
    }

    /// Replaces its metadata.
    pub fn set_metadata(&mut self, metadata: Value) {
        self.metadata = metadata;
    }

    /// Replaces its rights, which begin as all that its purpose needs.
    pub fn set_rights(&mut self, rights: Rights) {
        self.rights = rights;
    }

    /// Has it take the place of a peer with its id, which goes only once this one is about to enter.
    pub fn replace_namesake(&mut self) {
        self.replaces = true;
    }

    pub(crate) fn admit(self) -> Result<Peer, JoinError> {
        let Self { purpose, peer, metadata, rights, .. } = self;
        if !purpose.is_allowed_by(&rights) {
            let deed = if purpose == Purpose::Publish { "publish" } else { "watch" };
            return Err(Refusal::forbidden(format!("you may not {deed} in this room")).into());
        }
        let id = peer.unwrap_or_else(|| format!("peer-{:012x}", fastrand::u64(..1 << 48)).into());
        if !id.is_valid() {
            return Err(JoinError::InvalidId);
        }
        Ok(Peer { id, purpose, metadata, rights, quality: Quality::default() })
    }
}

/// Leaves out the credentials.
impl fmt::Debug for Applicant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { purpose, peer, .. } = self;
        f.debug_struct("Applicant")
            .field("purpose", purpose)
            .field("peer", peer)
            .finish_non_exhaustive()
    }
}
