//! A WHIP or WHEP peer's place in its room, if it has one.

use serde_json::Value;
use tympan_engine::Identity;
use tympan_rooms::{Member, Purpose, Quality, Rights, Update};

/// Without a member, the peer may do everything, for good.
#[derive(Default)]
pub(crate) struct Membership(Option<Member>);

impl Membership {
    pub(crate) fn of(member: Member) -> Self {
        Self(Some(member))
    }

    pub(crate) fn metadata(&self) -> Value {
        self.0.as_ref().map(Member::metadata).unwrap_or_default()
    }

    pub(crate) fn identity(&self) -> Identity {
        self.0.as_ref().map(Member::identity).unwrap_or_default()
    }

    pub(crate) fn mark_connected(&self) {
        self.0.iter().for_each(Member::mark_connected);
    }

    pub(crate) fn set_quality(&self, quality: Quality) {
        if let Some(member) = &self.0 {
            member.set_quality(quality);
        }
    }

    /// The peer's rights, if they allow `purpose`.
    pub(crate) fn rights_to(&self, purpose: Purpose) -> Option<Rights> {
        let rights = self.0.as_ref().map_or_else(Rights::all, Member::rights);
        purpose.is_allowed_by(&rights).then_some(rights)
    }

    /// Its next rights; `None` if it is out, or they do not allow `purpose`. Safe to cancel.
    pub(crate) async fn next_rights_to(&mut self, purpose: Purpose) -> Option<Rights> {
        let Some(member) = &mut self.0 else { return std::future::pending().await };
        while !matches!(member.next().await?, Update::Rights(_)) {}
        self.rights_to(purpose)
    }
}
