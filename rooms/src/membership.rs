//! Holding an endpoint to the rights of its peer.

use serde_json::Value;
use tympan_engine::{Context, Identity, Kind, PublishError, TrackSpec, TrackWriter};

use crate::{Exit, Member, Quality, Rights, Update};

/// What an endpoint needs of its [`Member`], if its peer has one stream and takes no messages: a
/// publisher, a viewer or a phone. The default has no member, and may do everything for good.
///
/// The endpoint gives [`metadata`](Self::metadata) and [`identity`](Self::identity) as its own,
/// publishes through [`publish`](Self::publish), and acts on each [`next_change`](Self::next_change).
#[derive(Debug, Default)]
pub struct Membership(Option<Member>);

/// What an endpoint must do about new rights, besides looking at what is
/// [muted](Membership::is_muted).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RightsChanged {
    /// Its tracks have another audience, so it must publish them anew.
    pub republish: bool,
}

impl From<Member> for Membership {
    fn from(member: Member) -> Self {
        Self(Some(member))
    }
}

impl Membership {
    /// The peer's metadata.
    pub fn metadata(&self) -> Value {
        self.0.as_ref().map(Member::metadata).unwrap_or_default()
    }

    /// The names under which the peer is in audiences.
    pub fn identity(&self) -> Identity {
        self.0.as_ref().map(Member::identity).unwrap_or_default()
    }

    /// The peer's rights, as it joined with them or as of the last change.
    pub fn rights(&self) -> Rights {
        self.0.as_ref().map_or_else(Rights::all, Member::rights)
    }

    /// Whether the peer's media of this kind must be kept out of the room.
    pub fn is_muted(&self, kind: Kind) -> bool {
        let rights = self.rights();
        !rights.may_publish() || rights.muted().contains(&kind)
    }

    /// Publishes a track with these variants, to the peer's audience. Its stream has the endpoint's id.
    pub fn publish(
        &self,
        room: &Context,
        spec: TrackSpec,
        variants: impl IntoIterator<Item: Into<String>>,
    ) -> Result<Vec<TrackWriter>, PublishError> {
        let (rights, spec) = (self.rights(), spec.stream(room.id().as_str()));
        let audience = rights.audience_of(room.id().as_str());
        room.publish_variants(audience.into_iter().fold(spec, TrackSpec::audience), variants)
    }

    /// See [`Member::mark_connected`].
    pub fn mark_connected(&self) {
        self.0.iter().for_each(Member::mark_connected);
    }

    /// See [`Member::set_quality`].
    pub fn set_quality(&self, quality: Quality) {
        if let Some(member) = &self.0 {
            member.set_quality(quality);
        }
    }

    /// See [`Member::set_exit`].
    pub fn set_exit(&self, exit: Exit) {
        self.0.iter().for_each(|member| member.set_exit(exit));
    }

    /// Waits for the peer's rights to change; `None` if it is out, or has lost the right that it
    /// came for, and so the endpoint should end. Safe to cancel.
    pub async fn next_change(&mut self) -> Option<RightsChanged> {
        let Some(member) = &mut self.0 else { return std::future::pending().await };
        let before = member.rights();
        while !matches!(member.next().await?, Update::Rights(_)) {}
        let (now, stream) = (member.rights(), member.id().as_str());
        let republish = now.audience_of(stream) != before.audience_of(stream);
        member.peer().purpose().is_allowed_by(&now).then_some(RightsChanged { republish })
    }
}
