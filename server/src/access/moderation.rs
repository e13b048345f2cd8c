//! What the API has decided about people and tokens. It overrules what their tokens say.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};
use tympan::Kind;
use tympan::rooms::{Purpose, Refusal, Rights};
use utoipa::ToSchema;

use super::Token;
use crate::serve::with_transcoder;

/// How long a removal also refuses earlier tokens that we have not seen, in seconds.
const REMOVAL_LASTS: f64 = 7.0 * 24.0 * 3_600.0;

/// What is left out stays as it is.
#[derive(Clone, Default, Deserialize, PartialEq, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PeerChange)]
pub(crate) struct RightsChange {
    /// While this is true, none of the peer's audio is passed on, whatever it does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) audio_muted: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) video_muted: Option<bool>,
    /// A WHIP session ends without it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) publish: Option<bool>,
    /// A WHEP session ends without it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) subscribe: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) message: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) hidden: Option<bool>,
    /// The people and endpoints that may see its tracks; null for everyone.
    #[serde(default, deserialize_with = "even_if_null", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<String>>)]
    pub(super) audience: Option<Option<Vec<String>>>,
}

fn even_if_null<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    field: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(field).map(Some)
}

impl RightsChange {
    pub(crate) fn apply(&self, rights: Rights) -> Rights {
        let rights = self.publish.into_iter().fold(rights, Rights::publish);
        let rights = self.subscribe.into_iter().fold(rights, Rights::subscribe);
        let rights = self.message.into_iter().fold(rights, Rights::message);
        let rights = self.hidden.into_iter().fold(rights, Rights::hidden);
        let rights = self.audio_muted.into_iter().fold(rights, |it, on| it.mute(Kind::Audio, on));
        let rights = self.video_muted.into_iter().fold(rights, |it, on| it.mute(Kind::Video, on));
        match &self.audience {
            Some(Some(names)) => rights.audience(with_transcoder(names)),
            Some(None) => rights.without_audience(),
            None => rights,
        }
    }

    fn after(self, earlier: Self) -> Self {
        Self {
            audio_muted: self.audio_muted.or(earlier.audio_muted),
            video_muted: self.video_muted.or(earlier.video_muted),
            publish: self.publish.or(earlier.publish),
            subscribe: self.subscribe.or(earlier.subscribe),
            message: self.message.or(earlier.message),
            hidden: self.hidden.or(earlier.hidden),
            audience: self.audience.or(earlier.audience),
        }
    }
}

/// Times are seconds since 1970.
#[derive(Clone, Default, Deserialize, PartialEq, Serialize, ToSchema)]
pub(crate) struct Moderation {
    /// What has been changed for each `sub`. It lasts as long as the room.
    rights: BTreeMap<String, RightsChange>,
    /// When each `sub` was last removed. Its tokens from before then are refused.
    removed: BTreeMap<String, f64>,
    /// The fingerprints of revoked tokens, each with its expiry.
    revoked: BTreeMap<String, f64>,
}

impl Moderation {
    /// The rights that a valid token has now, if they allow `purpose`.
    pub(crate) fn judge(&self, token: &Token, purpose: Purpose) -> Result<Rights, Refusal> {
        let Token { id, claims } = token;
        let removed = claims.sub.as_ref().and_then(|sub| self.removed.get(sub));
        // A whole number may have been rounded down from a moment after the removal.
        let issued_by = claims.iat.map(|iat| if iat.fract() == 0.0 { iat + 1.0 } else { iat });
        let is_revoked = self.revoked.contains_key(id);
        if removed.is_some_and(|at| is_revoked || issued_by.is_some_and(|issued| issued <= *at)) {
            return Err(Refusal::forbidden(
                "you were removed from this room, and need a new token",
            ));
        }
        if is_revoked {
            return Err(Refusal::forbidden("the token has been revoked"));
        }
        let (own, change) =
            (claims.rights(), claims.sub.as_ref().and_then(|sub| self.rights.get(sub)));
        let rights = change.into_iter().fold(own.clone(), |rights, change| change.apply(rights));
        let right = if purpose == Purpose::Publish { "publish" } else { "subscribe" };
        match (purpose.is_allowed_by(&rights), purpose.is_allowed_by(&own)) {
            (true, _) => Ok(rights),
            (false, true) => {
                Err(Refusal::forbidden(format!("your right to {right} was taken away")))
            }
            (false, false) => {
                Err(Refusal::forbidden(format!("the token lacks the right to {right}")))
            }
        }
    }

    pub(crate) fn has_changed(&self, subject: &str) -> bool {
        self.rights.contains_key(subject)
    }

    pub(crate) fn change(&mut self, subject: &str, change: RightsChange) {
        let earlier = self.rights.remove(subject).unwrap_or_default();
        self.rights.insert(subject.into(), change.after(earlier));
    }

    pub(crate) fn remove(&mut self, subject: &str, now: f64) {
        self.removed.insert(subject.into(), now);
    }

    pub(crate) fn revoke(&mut self, token: &Token) {
        self.revoked.insert(token.id.clone(), token.claims.exp.as_f64().unwrap_or(f64::MAX));
    }

    /// Removals and revocations outlast their room, since the tokens do.
    pub(crate) fn end_room(&mut self) {
        self.rights.clear();
    }

    /// When the last removal or revocation has lapsed.
    pub(crate) fn lasts_until(&self) -> f64 {
        let removals = self.removed.values().map(|at| at + REMOVAL_LASTS);
        removals.chain(self.revoked.values().map(|expiry| expiry + 1.0)).fold(0.0, f64::max)
    }

    pub(crate) fn forget_lapsed(&mut self, now: f64) {
        self.removed.retain(|_, at| *at + REMOVAL_LASTS > now);
        self.revoked.retain(|_, expiry| *expiry + 1.0 > now);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn token(name: &str, iat: Value) -> Token {
        let claims =
            json!({ "room": "r", "sub": "ann", "subscribe": true, "exp": 2_000, "iat": iat });
        Token::new(&format!("head.{name}.signature"), serde_json::from_value(claims).unwrap())
    }

    #[test]
    fn a_removal_refuses_the_token_in_use_and_earlier_ones_until_they_lapse() {
        let mut moderation = Moderation::default();
        moderation.remove("ann", 1_000.5);
        moderation.revoke(&token("in use", json!(1_000)));
        let is_let_in = |moderation: &Moderation, name, iat| {
            moderation.judge(&token(name, iat), Purpose::Watch).is_ok()
        };
        for (name, iat, expected) in [
            ("in use", json!(1_000), false),
            ("earlier", json!(999), false),
            ("just earlier", json!(1_000.4), false),
            ("just later", json!(1_000.6), true),
            ("in the same second", json!(1_000), true),
            ("undated", Value::Null, true),
        ] {
            assert_eq!(is_let_in(&moderation, name, iat), expected, "{name}");
        }
        moderation.end_room();
        moderation.forget_lapsed(2_000.0);
        assert!(!is_let_in(&moderation, "in use", json!(1_000)));
        moderation.forget_lapsed(moderation.lasts_until());
        assert!(moderation == Moderation::default());
    }
}
