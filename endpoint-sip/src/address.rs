//! Numbers and SIP addresses, as people type them.

use percent_encoding::percent_decode_str;
use rsipstack::sip::uri::ParamsExt;
use rsipstack::sip::{Auth, Host, Param, Scheme, Transport, Uri};

use crate::Error;

/// E.164's limit.
const LONGEST_INTERNATIONAL: usize = 15;
/// Leaves room for prefixes and service codes.
const LONGEST_LOCAL: usize = 32;
const LONGEST_ADDRESS: usize = 256;

/// What was dialled.
pub(crate) enum Dialled {
    Number(String),
    Address(Uri),
}

impl Dialled {
    pub(crate) fn parse(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        if let Some(digits) = without_scheme(text, "tel:") {
            normalise_number(digits).map(Self::Number)
        } else if text.contains(['@', ':']) {
            address(text).map(Self::Address)
        } else {
            normalise_number(text).map(Self::Number)
        }
    }
}

/// A phone number as it is dialled: its digits, `*` and `#`, after any `+`.
///
/// ```
/// let number = tympan_endpoint_sip::normalise_number("+1 (555) 010-0199").unwrap();
/// assert_eq!(number, "+15550100199");
/// ```
pub fn normalise_number(text: &str) -> Result<String, Error> {
    let refuse = |reason: String| Err(Error::Number(reason));
    let mut number: String = text.chars().filter(|c| !is_separator(*c)).collect();
    let is_international = number.trim_start_matches(['(', ')']).starts_with('+');
    if is_international {
        // In "+44 (0)20 …", the zero is for those who leave out the country code.
        number = number.replacen("(0)", "", 1);
    }
    let brackets: String = number.matches(['(', ')']).collect();
    if !brackets.replace("()", "").is_empty() {
        return refuse("its brackets do not match".into());
    }
    number.retain(|c| !matches!(c, '(' | ')'));
    let (digits, longest) = match number.strip_prefix('+') {
        Some(digits) => (digits, LONGEST_INTERNATIONAL),
        None => (&*number, LONGEST_LOCAL),
    };
    let is_key = |c: char| c.is_ascii_digit() || !is_international && matches!(c, '*' | '#');
    match digits.chars().find(|c| !is_key(*c)) {
        Some(stray) => refuse(format!("{stray:?} has no place in it")),
        None if digits.is_empty() => refuse("it has no digits".into()),
        None if digits.len() > longest => refuse(format!("it has over {longest} digits")),
        None => Ok(number),
    }
}

/// Address books and web pages add spaces and dashes of their own, and invisible direction marks.
fn is_separator(c: char) -> bool {
    c.is_whitespace() && !c.is_control()
        || matches!(c, '-' | '.' | '/' | '\u{200e}'..='\u{2015}' | '\u{202a}'..='\u{202e}' | '−')
}

fn without_scheme<'a>(text: &'a str, scheme: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(scheme.len())?;
    start.eq_ignore_ascii_case(scheme).then_some(rest)
}

/// `[sip:|sips:][user@]host[:port][;parameters]`, with nothing that could break out of a header.
pub(crate) fn address(text: &str) -> Result<Uri, Error> {
    let refuse = |reason| Err(Error::Address(reason));
    let text = text.trim();
    if text.len() > LONGEST_ADDRESS {
        return refuse("it is too long");
    }
    let secure = without_scheme(text, "sips:");
    let text = secure.or_else(|| without_scheme(text, "sip:")).unwrap_or(text);
    let (user, place) = text.rsplit_once('@').map_or((None, text), |(user, at)| (Some(user), at));
    let user = user.map(user_part).transpose()?;
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._:[];=".contains(c);
    let uri = Uri::try_from(format!("sip:{place}")).ok().filter(|_| place.chars().all(is_plain));
    let Some(mut uri) = uri.filter(has_valid_host) else {
        return refuse("its host, port or parameters are malformed");
    };
    match (uri.transport(), secure) {
        (None | Some(Transport::Udp | Transport::Tcp | Transport::Tls), None) => {}
        (None | Some(Transport::Tcp | Transport::Tls), Some(_)) => {
            uri.params.retain(|parameter| !matches!(parameter, Param::Transport(_)));
            uri.scheme = Some(Scheme::Sips);
        }
        (_, None) => return refuse("its transport is not UDP, TCP or TLS"),
        (_, Some(_)) => return refuse("the transport of `sips:` is TLS"),
    }
    Ok(Uri { auth: user.map(|user| Auth { user, password: None }), ..uri })
}

/// The transport that an address asks for, if it does.
pub(crate) fn transport_of(uri: &Uri) -> Option<Transport> {
    if uri.scheme == Some(Scheme::Sips) { Some(Transport::Tls) } else { uri.transport().copied() }
}

fn user_part(text: &str) -> Result<String, Error> {
    if text.contains(':') {
        return Err(Error::Address("it must not hold a password"));
    }
    // Others, such as "1.5", may be names that only look like numbers.
    if text.starts_with('+') || text.contains([' ', '(']) {
        return normalise_number(text);
    }
    let user = unescaped(text);
    if user.is_empty() || user.contains(|c: char| c.is_control() || "\"\\<>?;".contains(c)) {
        return Err(Error::Address("its user part is malformed"));
    }
    Ok(user)
}

fn has_valid_host(uri: &Uri) -> bool {
    let is_name = |name: &str| !name.contains([':', '[', ']', '=']) && !name.starts_with('.');
    uri.host_with_port.port.is_none_or(|port| port.0 != 0)
        && match uri.host() {
            Host::Domain(name) => is_name(&name.0),
            Host::IpAddr(ip) => !ip.is_unspecified() && !ip.is_multicast(),
        }
}

fn unescaped(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// The user or number in an address from the far end, made safe to show.
pub(crate) fn user_of(uri: &Uri) -> String {
    let user = match &uri.scheme {
        // The stack reads the number of a `tel:` address as its host.
        Some(Scheme::Other(_)) => uri.host().to_string(),
        _ => unescaped(uri.user().unwrap_or_default()),
    };
    // A number may have parameters of its own (RFC 3966 §3).
    printable(user.split(';').next().unwrap_or_default())
}

/// A short piece of the far end's text, without control characters.
pub(crate) fn printable(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(128).collect()
}
