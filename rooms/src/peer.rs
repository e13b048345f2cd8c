//! What is known of a peer, and whose share of the limits it uses.

use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use serde_json::Value;
use tokio::time::Instant;
use tympan_engine::{EndpointId, Identity};

use crate::pinned::Pinned;
use crate::{Dismissal, Exit, Purpose, Quality, QualitySummary, Rights};

/// Stands for one subject in one room, or else for one set of credentials. Sessions with the same
/// holder share its limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Holder(u64);

impl Holder {
    pub(crate) fn of(proof: impl Hash) -> Self {
        static KEY: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        Self(KEY.hash_one(proof))
    }
}

#[derive(Clone, PartialEq)]
pub(crate) struct Credentials(pub(crate) Arc<str>);

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("…")
    }
}

/// A peer in a room, as it was when looked up.
#[derive(Clone, Debug, PartialEq)]
pub struct Peer {
    pub(crate) id: EndpointId,
    pub(crate) purpose: Purpose,
    pub(crate) identity: Identity,
    pub(crate) subject: Option<EndpointId>,
    pub(crate) credentials: Option<Credentials>,
    pub(crate) holder: Option<Holder>,
    pub(crate) metadata: Value,
    pub(crate) pinned: Pinned,
    pub(crate) rights: Rights,
    pub(crate) quality: Quality,
    pub(crate) summary: QualitySummary,
    pub(crate) joined: Instant,
    pub(crate) join_time: Option<Duration>,
    pub(crate) exit: Exit,
    pub(crate) is_half_open: bool,
    pub(crate) is_player: bool,
    pub(crate) is_at_edge: bool,
    pub(crate) dismissal: Option<Dismissal>,
}

impl Peer {
    /// Its id, which is also its endpoint's.
    pub fn id(&self) -> &EndpointId {
        &self.id
    }

    /// What it came for.
    pub fn purpose(&self) -> Purpose {
        self.purpose
    }

    /// The person that it is, if a hook has [said so](crate::Applicant::set_subject).
    pub fn subject(&self) -> Option<&EndpointId> {
        self.subject.as_ref()
    }

    /// The credentials that it joined with.
    pub fn credentials(&self) -> Option<&str> {
        self.credentials.as_ref().map(|credentials| &*credentials.0)
    }

    /// Whose share of the limits it uses; `None` if it has neither subject nor credentials.
    pub fn holder(&self) -> Option<Holder> {
        self.holder
    }

    /// Its metadata. A peer in a call can change all that no hook has set.
    pub fn metadata(&self) -> &Value {
        &self.metadata
    }

    /// What it may do.
    pub fn rights(&self) -> &Rights {
        &self.rights
    }

    /// How its connection is doing.
    pub fn quality(&self) -> &Quality {
        &self.quality
    }

    /// How its connection has done since it joined.
    pub fn quality_summary(&self) -> &QualitySummary {
        &self.summary
    }

    /// How long ago it joined.
    pub fn time_since_join(&self) -> Duration {
        self.joined.elapsed()
    }

    /// How long after joining its WebRTC connected, if it has.
    pub fn join_time(&self) -> Option<Duration> {
        self.join_time
    }

    /// Why it is out. That is known in [`on_leave`](crate::Hooks::on_leave).
    pub fn exit(&self) -> Exit {
        self.exit
    }

    /// Whether it is here to publish, and may. Such peers come first when there is a shortage.
    pub fn is_publisher(&self) -> bool {
        self.rights.may_publish() && self.purpose != Purpose::Watch
    }

    /// Whether [another server](crate::Join::at_edge) sends it its media.
    pub fn is_at_edge(&self) -> bool {
        self.is_at_edge
    }

    pub(crate) fn is_announced(&self) -> bool {
        self.purpose == Purpose::Call && !self.rights.is_hidden()
    }
}
