//! What an access token says, and whom it lets in.

use serde::{Deserialize, Serialize};
use tympan::rooms::{Applicant, Purpose, Refusal};

/// The claims of a JWT.
#[derive(Debug, Deserialize, PartialEq, Serialize)]
pub(crate) struct Claims {
    pub(crate) room: String,
    /// The peer's id. Without one, each who shows the token is given a new id.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) sub: Option<String>,
    #[serde(default)]
    pub(crate) publish: bool,
    #[serde(default)]
    pub(crate) subscribe: bool,
    /// Seconds since 1970, which some libraries write with a fraction.
    pub(crate) exp: serde_json::Number,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) nbf: Option<f64>,
}

impl Claims {
    pub(super) fn allow(&self, room: &str, purpose: Purpose) -> Result<(), Refusal> {
        let lacks =
            |right| Err(Refusal::forbidden(format!("the token lacks the right to {right}")));
        match purpose {
            _ if self.room != room => Err(Refusal::forbidden("the token is for another room")),
            Purpose::Publish if !self.publish => lacks("publish"),
            Purpose::Watch if !self.subscribe => lacks("subscribe"),
            _ => Ok(()),
        }
    }

    /// Gives the applicant its id and rights, whatever it asked for.
    pub(crate) fn admit(&self, room: &str, applicant: &mut Applicant) -> Result<(), Refusal> {
        self.allow(room, applicant.purpose())?;
        let random =
            getrandom::u64().map_err(|error| Refusal::unavailable(error.to_string()))? >> 16;
        applicant.set_peer(match (&self.sub, applicant.purpose()) {
            // One person may watch in several tabs, and publish at the same time.
            (Some(peer), Purpose::Watch) => format!("{peer}~{random:012x}"),
            (Some(peer), _) => peer.clone(),
            (None, _) => format!("peer-{random:012x}"),
        });
        let needed = applicant.rights();
        let (publish, subscribe) =
            (needed.may_publish() && self.publish, needed.may_subscribe() && self.subscribe);
        applicant.set_rights(needed.clone().publish(publish).subscribe(subscribe));
        Ok(())
    }
}
