//! What a token allows in a room, as things stand.

use tympan::hls::{Access, Viewer};
use tympan::rooms::{Purpose, Refusal, Rights};

use super::{Keys, PublicRooms, Token};
use crate::store::Store;

#[derive(Clone)]
pub(crate) struct Authorizer {
    pub(crate) keys: Keys,
    pub(crate) public: PublicRooms,
    pub(crate) store: Store,
}

impl Authorizer {
    /// Fetches what the API has decided for a room that may not be open here.
    pub(crate) async fn refresh(&self, room: &str) {
        // Without Redis the room cannot open, and the caller is told that.
        _ = self.store.refresh(room).await;
    }

    /// The rights that a valid token has now, if they allow `purpose`.
    pub(crate) fn judge(
        &self,
        room: &str,
        token: &Token,
        purpose: Purpose,
    ) -> Result<Rights, Refusal> {
        self.store.read(room, |record| record.moderation.judge(token, purpose))
    }

    pub(crate) fn admit(
        &self,
        viewer: &Viewer,
        purpose: Purpose,
    ) -> Result<(Token, Rights), Refusal> {
        let token = self.keys.verify(viewer.credentials(), viewer.room())?;
        let rights = self.judge(viewer.room(), &token, purpose)?;
        Ok((token, rights))
    }

    pub(crate) fn live_hls(&self, viewer: &Viewer) -> Result<Access, Refusal> {
        if self.public.contains(viewer.room()) {
            return Ok(Access::Public);
        }
        self.admit(viewer, Purpose::Watch).map(|_| Access::Private)
    }

    /// What is stored may show more than the public HLS does, and outlasts its room.
    pub(crate) async fn stored_hls(&self, viewer: &Viewer) -> Result<Access, Refusal> {
        let token = self.keys.verify(viewer.credentials(), viewer.room())?;
        self.refresh(viewer.room()).await;
        self.judge(viewer.room(), &token, Purpose::Watch).map(|_| Access::Private)
    }

    /// Who asks for a room's status; `None` for a visitor to a public room.
    pub(crate) fn status(&self, viewer: &Viewer) -> Result<Option<(Token, Rights)>, Refusal> {
        let token = match self.keys.verify(viewer.credentials(), viewer.room()) {
            Err(_) if self.public.contains(viewer.room()) => return Ok(None),
            token => token?,
        };
        let rights = self.judge(viewer.room(), &token, Purpose::Call)?;
        Ok(Some((token, rights)))
    }
}
