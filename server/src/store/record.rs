//! What is stored of one room. `docs/api.md` describes the format.

use anyhow::ensure;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::access::Moderation;
use crate::api::NewRoom;

const VERSION: u32 = 1;
/// How long the mutes of a room that appeared on first use wait for it to open again, in seconds.
const AWAITS_ITS_ROOM: f64 = 7.0 * 24.0 * 3_600.0;

/// Has no `Debug`, since a camera's body holds its password.
#[derive(Clone, Default, Deserialize, PartialEq, Serialize)]
pub(crate) struct Record {
    /// The milliseconds since 1970 of its last change, and more than that of the one before.
    pub(super) revision: u64,
    /// `None` for a room that appeared on first use, or is in the settings file.
    pub(crate) settings: Option<NewRoom>,
    /// The settings that it was created with, which may have been changed since.
    pub(crate) created_with: Option<NewRoom>,
    /// The bodies of its standing endpoints, oldest first.
    pub(crate) endpoints: Vec<Value>,
    /// The body of its latest endpoint of live HLS, even if that has been deleted.
    pub(crate) hls: Option<Value>,
    pub(crate) moderation: Moderation,
}

#[derive(Deserialize, Serialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    record: T,
}

impl Record {
    pub(crate) fn parse(bytes: &[u8]) -> anyhow::Result<Self> {
        let Versioned::<Value> { version, record } = serde_json::from_slice(bytes)?;
        ensure!(version == VERSION, "it has version {version}, and this release reads {VERSION}");
        Ok(serde_json::from_value(record)?)
    }

    pub(super) fn to_text(&self) -> String {
        // Only maps with keys that are not strings fail to serialise, and there are none.
        serde_json::to_string_pretty(&Versioned { version: VERSION, record: self })
            .unwrap_or_default()
    }

    /// Whether its room is to be kept open.
    pub(crate) fn is_standing(&self) -> bool {
        self.settings.is_some() || !self.endpoints.is_empty()
    }

    pub(super) fn is_blank(&self) -> bool {
        *self == Self { revision: self.revision, ..Self::default() }
    }

    /// When it is of no more use, in seconds since 1970; `None` if it is standing.
    pub(super) fn expiry(&self) -> Option<f64> {
        let unopened = self.revision as f64 / 1e3 + AWAITS_ITS_ROOM;
        (!self.is_standing()).then(|| unopened.max(self.moderation.lasts_until()))
    }

    pub(super) fn end_room(&mut self) {
        self.moderation.end_room();
        let moderation = std::mem::take(&mut self.moderation);
        *self = Self { revision: self.revision, moderation, ..Self::default() };
    }

    pub(crate) fn forget_endpoint(&mut self, id: &str) {
        self.endpoints.retain(|body| body["id"] != id);
    }
}
