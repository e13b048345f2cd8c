use std::fmt;

use serde_json::Value;
use tympan_engine::{EndpointId, Identity};

use crate::peer::Credentials;
use crate::pinned::Pinned;
use crate::{Holder, JoinError, Peer, Quality, Refusal, Rights};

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
    /// To talk and listen by phone, which carries no messages.
    Phone,
}

impl Purpose {
    /// Whether a peer with these rights can do what it came for.
    pub fn is_allowed_by(self, rights: &Rights) -> bool {
        match self {
            Self::Call | Self::Phone => true,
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
        Self(Applicant {
            purpose,
            credentials: None,
            peer: None,
            is_id_unproven: false,
            subject: None,
            metadata: Value::Null,
            pinned: Pinned::default(),
            rights,
            is_half_open: false,
            is_player: false,
            is_at_edge: false,
            replaces: false,
        })
    }

    /// Asks for this id, which the application vouches for.
    pub fn peer(mut self, id: impl Into<EndpointId>) -> Self {
        self.0.set_peer(id);
        self
    }

    /// Asks for an id that the client has chosen. It is in no audience, unless a hook
    /// [sets](Applicant::set_peer) it.
    pub fn claimed_peer(mut self, id: impl Into<EndpointId>) -> Self {
        (self.0.peer, self.0.is_id_unproven) = (Some(id.into()), true);
        self
    }

    /// Asks for the id of an encoder's stream key, which is the same whenever that key connects. So it
    /// takes the place of its own old connection, which may not know that it is dead.
    pub fn encoder(mut self, id: impl Into<EndpointId>) -> Self {
        self.0.replaces = true;
        self.peer(id)
    }

    /// Says that another server sends it its media, and knows it by this id. It counts towards its
    /// room's limits, and not towards the [limit of all rooms](crate::RoomsBuilder::max_peers).
    pub fn at_edge(mut self, id: impl Into<EndpointId>) -> Self {
        (self.0.is_at_edge, self.0.replaces) = (true, true);
        self.peer(id)
    }

    /// Says that it watches by a protocol other than WebRTC, and is [counted](crate::Exposure) apart.
    pub fn player(mut self) -> Self {
        self.0.is_player = true;
        self
    }

    /// Says that its media has yet to [connect](crate::Member::mark_connected). Until then it may
    /// lose its place in a full room to someone with fewer sessions.
    pub fn half_open(mut self) -> Self {
        self.0.is_half_open = true;
        self
    }

    /// Whatever the join hook wants as proof.
    pub fn credentials(mut self, credentials: impl Into<String>) -> Self {
        self.0.credentials = Some(credentials.into());
        self
    }

    /// What the peer says about itself.
    pub fn metadata(mut self, metadata: Value) -> Self {
        self.0.metadata = metadata;
        self
    }
}

/// A peer at the door, as [`Hooks`](crate::Hooks) see and change it.
pub struct Applicant {
    purpose: Purpose,
    credentials: Option<String>,
    peer: Option<EndpointId>,
    is_id_unproven: bool,
    subject: Option<EndpointId>,
    metadata: Value,
    pinned: Pinned,
    rights: Rights,
    is_half_open: bool,
    is_player: bool,
    is_at_edge: bool,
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

    /// Whether it is [at an edge](Join::at_edge), and so must keep its id.
    pub fn is_at_edge(&self) -> bool {
        self.is_at_edge
    }

    /// What it says about itself.
    pub fn metadata(&self) -> &Value {
        &self.metadata
    }

    /// The rights that it is to have.
    pub fn rights(&self) -> &Rights {
        &self.rights
    }

    /// Gives it this id, whichever it asked for, and vouches for it to audiences.
    pub fn set_peer(&mut self, id: impl Into<EndpointId>) {
        (self.peer, self.is_id_unproven) = (Some(id.into()), false);
    }

    /// Says which person it is, as a token's `sub` does. An audience that names the subject has
    /// all of that person's sessions whose ids are vouched for, and their number is limited.
    pub fn set_subject(&mut self, subject: impl Into<EndpointId>) {
        self.subject = Some(subject.into());
    }

    /// Replaces its metadata. The peer can add keys later, and cannot change these.
    pub fn set_metadata(&mut self, metadata: Value) {
        (self.pinned, self.metadata) = (Pinned(metadata.clone()), metadata);
    }

    /// Sets these keys of its metadata so that the peer cannot change them, and leaves it the rest.
    pub fn pin_metadata(&mut self, keys: Value) {
        self.pinned.add(keys);
        self.metadata = self.pinned.over(self.metadata.take());
    }

    /// Replaces its rights, which begin as all that its purpose needs.
    pub fn set_rights(&mut self, rights: Rights) {
        self.rights = rights;
    }

    /// Has it take the place of a peer with its id, which goes only once this one is about to enter.
    pub fn replace_namesake(&mut self) {
        self.replaces = true;
    }

    /// Whether it will take the place of a peer with its id.
    pub fn replaces_namesake(&self) -> bool {
        self.replaces
    }

    pub(crate) fn check_rights(&self) -> Result<(), Refusal> {
        if self.purpose.is_allowed_by(&self.rights) {
            return Ok(());
        }
        let deed = if self.purpose == Purpose::Publish { "publish" } else { "watch" };
        Err(Refusal::forbidden(format!("you may not {deed} in this room")))
    }

    pub(crate) fn admit(self, room: &str) -> Result<Peer, JoinError> {
        self.check_rights()?;
        let Self { purpose, credentials, peer, subject, metadata, pinned, rights, .. } = self;
        let id = peer.unwrap_or_else(|| format!("peer-{:012x}", fastrand::u64(..1 << 48)).into());
        if !id.is_valid() {
            return Err(JoinError::InvalidId);
        }
        let identity = match &subject {
            _ if self.is_id_unproven && subject.as_ref() != Some(&id) => Identity::Unproven,
            Some(subject) => Identity::Alias(subject.clone()),
            None => Identity::Id,
        };
        let person = subject.as_ref().map(|subject| Holder::of((room, subject)));
        Ok(Peer {
            id,
            purpose,
            identity,
            subject,
            holder: person.or(credentials.as_ref().map(Holder::of)),
            credentials: credentials.map(|text| Credentials(text.into())),
            metadata,
            pinned,
            rights,
            quality: Quality::default(),
            summary: Default::default(),
            joined: tokio::time::Instant::now(),
            join_time: None,
            exit: Default::default(),
            is_half_open: self.is_half_open,
            is_player: self.is_player,
            is_at_edge: self.is_at_edge,
            dismissal: None,
        })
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
