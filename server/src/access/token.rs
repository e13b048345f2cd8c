//! What an access token says, and whom it lets in.

use serde::{Deserialize, Serialize};
use serde_json::{Number, Value};
use tympan::rooms::{Applicant, Purpose, Refusal, Rights};

use super::moderation::RightsChange;
use crate::files::fingerprint;
use crate::serve::TRANSCODER;

/// The claims of a JWT. Times are seconds since 1970, which some libraries write with a fraction.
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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) message: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) hidden: Option<bool>,
    /// Who may see the peer's tracks. It is not JWT's `aud`, which names a service.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) audience: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub(crate) metadata: Value,
    pub(crate) exp: Number,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) nbf: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) iat: Option<f64>,
    /// Makes two tokens differ that say the same, so that one can be revoked alone.
    #[serde(skip_deserializing)]
    pub(crate) jti: String,
}

pub(crate) struct Token {
    /// What it is revoked by.
    pub(crate) id: String,
    pub(crate) claims: Claims,
}

impl Token {
    pub(super) fn new(text: &str, claims: Claims) -> Self {
        // Without the signature, which is the one part that could be spelt in another way.
        let signed = text.rsplit_once('.').map_or(text, |(signed, _)| signed);
        Self { id: fingerprint(signed), claims }
    }

    /// Reads a token without judging it, for a caller that has the API secret.
    pub(crate) fn read_unverified(text: &str) -> Option<Self> {
        Some(Self::new(text, jsonwebtoken::dangerous::insecure_decode(text).ok()?.claims))
    }
}

impl Claims {
    pub(super) fn check_room(&self, room: &str) -> Result<(), Refusal> {
        match self.sub.as_deref() {
            _ if self.room != room => Err(Refusal::forbidden("the token is for another room")),
            // It is in every audience.
            Some(TRANSCODER) => {
                Err(Refusal::forbidden("the token's `sub` is the server's own name"))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn rights(&self) -> Rights {
        let said = RightsChange {
            publish: Some(self.publish),
            subscribe: Some(self.subscribe),
            message: self.message,
            hidden: self.hidden,
            audience: Some(self.audience.clone()),
            ..RightsChange::default()
        };
        said.apply(Rights::all())
    }

    /// Gives the applicant its id, whatever it asked for, its metadata and these rights.
    pub(crate) fn admit(&self, rights: Rights, applicant: &mut Applicant) {
        let (random, purpose) = (fastrand::u64(..1 << 48), applicant.purpose());
        applicant.set_peer(match (&self.sub, purpose) {
            // One person may watch in several tabs, and publish at the same time.
            (Some(peer), Purpose::Watch) => format!("{peer}~{random:012x}"),
            (Some(peer), _) => peer.clone(),
            // An encoder's id goes with its stream key.
            (None, _) => match applicant.peer().filter(|_| applicant.replaces_namesake()) {
                Some(encoder) => encoder.to_string(),
                None => format!("peer-{random:012x}"),
            },
        });
        if let Some(subject) = &self.sub {
            applicant.set_subject(subject.as_str());
        }
        if !self.metadata.is_null() {
            applicant.pin_metadata(self.metadata.clone());
        }
        applicant.set_rights(match purpose {
            Purpose::Publish => rights.subscribe(false),
            Purpose::Watch => rights.publish(false),
            _ => rights,
        });
    }
}
