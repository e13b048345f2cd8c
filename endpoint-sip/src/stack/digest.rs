//! Digest authentication, with the password kept from the stack.

use rsipstack::dialog::authenticate::compute_digest;
use rsipstack::sip::headers::auth::Algorithm;
use rsipstack::sip::typed::tokenizers::AuthTokenizer;

use rsipstack::sip::{Header, Method, Request, Response, typed};

use super::wire::escaped_once;
use crate::Account;

/// The stack's name for SHA-256, and RFC 8760's.
const SHA_256: (&str, &str) = ("algorithm=SHA256", "algorithm=SHA-256");

pub(super) fn is_answer(header: &Header) -> bool {
    matches!(header, Header::Authorization(_) | Header::ProxyAuthorization(_))
}

/// Replaces the stack's answer to a challenge, which it made without the password.
pub(crate) fn sign(request: &mut Request, account: &Account) {
    // These two repeat the credentials of their INVITE.
    let method = match request.method {
        Method::Ack | Method::Cancel => Method::Invite,
        other => other,
    };
    for header in request.headers.iter_mut() {
        let text = match header {
            Header::Authorization(header) => &mut header.0,
            Header::ProxyAuthorization(header) => &mut header.0,
            _ => continue,
        };
        let Ok(mut answer) = typed::Authorization::parse(text) else { continue };
        let written = answer.uri.to_string();
        let uri = escaped_once(&written);
        answer.username.clone_from(&account.login);
        answer.response = compute_digest(
            &answer.username,
            &account.password,
            &answer.realm,
            &answer.nonce,
            &method,
            &uri,
            answer.algorithm.unwrap_or(Algorithm::Md5),
            answer.qop.as_ref(),
        );
        *text = answer.to_string().replace(&written, &uri).replace(SHA_256.0, SHA_256.1);
    }
}

/// Leaves only the challenges that can be answered, in the spelling that the stack reads.
pub(crate) fn simplify_challenges(response: &mut Response) {
    for header in response.headers.iter_mut() {
        match header {
            Header::WwwAuthenticate(header) => header.0 = simplified(&header.0).unwrap_or_default(),
            Header::ProxyAuthenticate(header) => {
                header.0 = simplified(&header.0).unwrap_or_default()
            }
            _ => {}
        }
    }
    response.headers.retain(|header| match header {
        Header::WwwAuthenticate(_) | Header::ProxyAuthenticate(_) => !header.value().is_empty(),
        // A server that echoes these would bring them into the stack's log.
        other => !is_answer(other),
    });
}

fn simplified(challenge: &str) -> Option<String> {
    let challenge = AuthTokenizer::parse(challenge).ok()?;
    let fields = challenge.params.iter().map(|&(name, value)| {
        let value = match (&*name.to_ascii_lowercase(), &*value.to_ascii_lowercase()) {
            ("algorithm", "md5") => "MD5",
            ("algorithm", "sha-256") => "SHA256",
            ("qop", offered) if offered.split(',').any(|qop| qop.trim() == "auth") => "auth",
            ("algorithm" | "qop", _) => return None,
            _ => value,
        };
        Some(format!("{name}=\"{value}\""))
    });
    let fields = fields.collect::<Option<Vec<_>>>()?.join(", ");
    challenge.scheme.eq_ignore_ascii_case("Digest").then(|| format!("Digest {fields}"))
}
