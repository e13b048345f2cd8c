//! The fuzz targets' way to keys and tokens.

use axum::extract::Request;

use super::Secret;
use super::guards::bearer_token;
use super::keys::Ring;

pub(crate) fn keys(text: &str) {
    _ = Ring::parse(text, Secret::parse(text).ok().as_ref());
}

/// No seed is signed with this key, so no token may pass.
pub(crate) fn request(request: &Request) {
    let ring = Ring::parse("a-key-that-has-signed-no-token-at-all", None).unwrap();
    if let Some(token) = bearer_token(request) {
        assert!(ring.verify(&token).is_err());
    }
}
