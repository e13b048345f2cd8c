//! The keys that sign access tokens.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use clap::Args;
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use parking_lot::RwLock;
use tympan::rooms::Refusal;

use super::token::Claims;
use super::{Secret, Token};
use crate::settings::{secret_variable, text};

const VARIABLE: &str = "TYMPAN_TOKEN_KEYS";
/// RFC 7518 §3.2 asks for as many bytes as the hash has.
pub(super) const SHORTEST_KEY: usize = 32;
/// Seconds by which an issuer's clock may be ahead of ours.
const SKEW: f64 = 30.0;

/// Where the secret and the keys are, which `tympan token` must agree on with the server.
#[derive(Args, Debug)]
pub(crate) struct KeySettings {
    /// The folder for the API secret and for what endpoints store
    #[arg(long, value_name = "DIR", default_value = "data")]
    pub(crate) data: PathBuf,
    /// The keys for access tokens, one on each line. The first signs, and all verify [default: those
    /// in TYMPAN_TOKEN_KEYS, or else one derived from the API secret]
    #[arg(long, value_name = "FILE")]
    pub(crate) token_key_file: Option<PathBuf>,
}

/// Clones see the same keys. Has no `Debug`, so that they cannot reach a log.
#[derive(Clone)]
pub(crate) struct Keys {
    ring: Arc<RwLock<Ring>>,
    file: Option<PathBuf>,
}

pub(super) struct Ring {
    signing: EncodingKey,
    verifying: Vec<DecodingKey>,
    validation: Validation,
}

impl Keys {
    /// `secret` is the API's, or else why it is unknown, which matters only if no key is given.
    pub(crate) fn load(
        settings: &KeySettings,
        secret: anyhow::Result<Secret>,
    ) -> anyhow::Result<Self> {
        let file = settings.token_key_file.clone();
        let ring = match (&file, secret_variable(VARIABLE)?) {
            (Some(_), Some(_)) => bail!("--token-key-file does not go with {VARIABLE}"),
            (Some(file), None) => Ring::read(file, secret.ok().as_ref())?,
            (None, Some(keys)) => Ring::parse(&keys, secret.ok().as_ref()).context(VARIABLE)?,
            (None, None) => Ring::new(&[&secret?.derive("tympan access tokens")?])?,
        };
        Ok(Self { ring: Arc::new(RwLock::new(ring)), file })
    }

    /// Reads the file again. The keys stay as they are if that fails.
    pub(crate) fn reload(&self, secret: &Secret) -> anyhow::Result<()> {
        if let Some(file) = &self.file {
            *self.ring.write() = Ring::read(file, Some(secret))?;
        }
        Ok(())
    }

    pub(crate) fn sign(&self, claims: &Claims) -> anyhow::Result<String> {
        Ok(jsonwebtoken::encode(&Header::default(), claims, &self.ring.read().signing)?)
    }

    /// A token that is ours, valid now, and for this room.
    pub(crate) fn verify(&self, token: Option<&str>, room: &str) -> Result<Token, Refusal> {
        let missing =
            "this needs an access token, which `tympan token` makes, or a server with --open";
        let text = token.ok_or(Refusal::unauthorized(missing))?;
        let claims = self.ring.read().verify(text)?;
        claims.check_room(room).map(|()| Token::new(text, claims))
    }
}

impl Ring {
    fn read(file: &Path, secret: Option<&Secret>) -> anyhow::Result<Self> {
        Self::parse(&text::read(file)?, secret).with_context(|| file.display().to_string())
    }

    pub(super) fn parse(text: &str, secret: Option<&Secret>) -> anyhow::Result<Self> {
        let lines = text.lines().filter(|line| !line.trim_start().starts_with('#'));
        let keys: Vec<_> = lines.flat_map(str::split_whitespace).collect();
        for (number, key) in (1..).zip(&keys) {
            ensure!(
                key.len() >= SHORTEST_KEY,
                "key {number} has fewer than {SHORTEST_KEY} characters"
            );
            let is_secret = secret.is_some_and(|secret| secret.matches(key));
            ensure!(!is_secret, "key {number} is the API secret, which must not sign tokens");
        }
        Self::new(&keys)
    }

    fn new(keys: &[&str]) -> anyhow::Result<Self> {
        let signing = EncodingKey::from_secret(keys.first().context("it has no key")?.as_bytes())?;
        let verifying = keys.iter().map(|key| DecodingKey::from_secret(key.as_bytes()));
        let mut validation = Validation::new(Algorithm::HS256);
        validation.leeway = 0;
        Ok(Self { signing, verifying: verifying.collect::<Result<_, _>>()?, validation })
    }

    pub(super) fn verify(&self, token: &str) -> Result<Claims, Refusal> {
        let decoded = self
            .verifying
            .iter()
            .map(|key| jsonwebtoken::decode::<Claims>(token, key, &self.validation));
        let mut signed = decoded.map(|it| it.map_err(|error| error.into_kind()));
        let now = jsonwebtoken::get_current_timestamp() as f64;
        let reason = match signed.find(|it| !matches!(it, Err(ErrorKind::InvalidSignature))) {
            Some(Ok(token)) if token.claims.nbf.is_none_or(|from| from <= now + SKEW) => {
                return Ok(token.claims);
            }
            Some(Ok(_)) => "the token is not valid yet".into(),
            None => "the token is not signed with a key of this server's".into(),
            Some(Err(ErrorKind::ExpiredSignature)) => "the token has expired".into(),
            Some(Err(ErrorKind::InvalidAudience)) => {
                "the token must not name an audience in `aud`".into()
            }
            Some(Err(ErrorKind::MissingRequiredClaim(claim))) => {
                format!("the token has no `{claim}`")
            }
            Some(Err(ErrorKind::Json(error))) => format!("the token is malformed: {error}"),
            Some(Err(_)) => "the token is not a JWT signed with HS256".into(),
        };
        Err(Refusal::unauthorized(reason))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    const OLD: &str = "an-old-key-of-thirty-two-letters";
    const NEW: &str = "the-new-key-of-thirty-two-letters";

    fn judge(algorithm: Algorithm, key: &str, claims: Value) -> Result<Claims, String> {
        let key = EncodingKey::from_secret(key.as_bytes()).unwrap();
        let token = jsonwebtoken::encode(&Header::new(algorithm), &claims, &key).unwrap();
        let ring = Ring::parse(&format!("# Since June\r\n{NEW}\r\n{OLD}\r\n"), None).unwrap();
        ring.verify(&token).map_err(|refusal| refusal.to_string())
    }

    #[test]
    fn any_key_verifies_and_each_fault_is_named() {
        let now = jsonwebtoken::get_current_timestamp();
        let good = json!({ "room": "r", "exp": now as f64 + 60.5, "nbf": now + 5, "iat": now });
        for key in [OLD, NEW] {
            assert_eq!(judge(Algorithm::HS256, key, good.clone()).unwrap().room, "r");
        }
        for (algorithm, key, claims, reason) in [
            (Algorithm::HS256, &*NEW.to_uppercase(), good.clone(), "not signed with a key"),
            (Algorithm::HS512, &*NEW.repeat(2), good, "HS256"),
            (Algorithm::HS256, OLD, json!({ "room": "r", "exp": now - 1 }), "has expired"),
            (Algorithm::HS256, OLD, json!({ "room": "r" }), "`exp`"),
            (Algorithm::HS256, OLD, json!({ "exp": now + 60 }), "`room`"),
            (
                Algorithm::HS256,
                OLD,
                json!({ "room": "r", "exp": now + 900, "nbf": now + 600 }),
                "not valid yet",
            ),
        ] {
            let refusal = judge(algorithm, key, claims).unwrap_err();
            assert!(refusal.contains(reason), "{refusal}");
        }
    }

    #[test]
    fn a_weak_key_or_the_api_secret_is_refused() {
        let secret = Secret::parse(OLD).unwrap();
        for (keys, reason) in [
            ("# None\n".into(), "it has no key"),
            (format!("{NEW} short"), "key 2 has fewer than 32"),
            (format!("{NEW}\n{OLD}"), "key 2 is the API secret"),
        ] {
            let error = Ring::parse(&keys, Some(&secret)).err().unwrap().to_string();
            assert!(error.contains(reason), "{error}");
        }
    }
}
