//! What carriers write and the stack's parser does not take, put into a form that it does.

use rsipstack::sip::SipMessage;

/// The headers that name a party, and their compact forms (RFC 3261 §7.3.3).
const PARTIES: [&str; 6] = ["From", "f", "To", "t", "Contact", "m"];
/// What a response repeats of its request (§8.2.6.2).
const REPEATED: [&str; 9] = ["Via", "v", "From", "f", "To", "t", "Call-ID", "i", "CSeq"];
/// The parser ends a user at its first semicolon, so that is escaped while the stack has it.
pub(super) const SEMICOLON: &str = "%3B";

fn is_one_of(names: &[&str], line: &str) -> bool {
    let name = line.split(':').next().unwrap_or_default().trim_end();
    names.iter().any(|each| each.eq_ignore_ascii_case(name))
}

/// The lines of a message's head, each with its end, and all that follows them.
fn split(message: &[u8]) -> (String, &[u8]) {
    let end = message.windows(4).position(|window| window == b"\r\n\r\n");
    let (head, rest) = message.split_at(end.map_or(message.len(), |end| end + 2));
    (String::from_utf8_lossy(head).into_owned(), rest)
}

/// The value of the first header with one of these names, however malformed the others are.
pub(super) fn header(message: &[u8], names: &[&str]) -> Option<String> {
    let (head, _) = split(message);
    Some(head.lines().find(|line| is_one_of(names, line))?.split_once(':')?.1.trim().into())
}

pub(crate) fn mended(message: &[u8]) -> Vec<u8> {
    let (head, rest) = split(message);
    let lines = head.split_inclusive('\n').enumerate().map(|(index, line)| match index {
        0 => with_whole_user(line),
        _ if is_one_of(&PARTIES, line) => with_whole_user(&with_plain_name(line)),
        _ => line.into(),
    });
    [lines.collect::<String>().as_bytes(), rest].concat()
}

/// Escapes the semicolons of `sip:+15550100199;npdi@host`.
fn with_whole_user(line: &str) -> String {
    let lower = line.to_ascii_lowercase();
    let user = lower.rfind("sip:").max(lower.rfind("sips:")).and_then(|start| {
        let end = start + line[start..].find(['@', '>', ' ', '"'])?;
        line[end..].starts_with('@').then_some(start..end)
    });
    let mut line = line.to_owned();
    if let Some(user) = user {
        line.replace_range(user.clone(), &line[user].replace(';', SEMICOLON));
    }
    line
}

/// Takes brackets and stray quotes out of a display name, where they would pass for its end.
fn with_plain_name(line: &str) -> String {
    let lower = line.to_ascii_lowercase();
    let address = ["<sip:", "<sips:", "<tel:"].into_iter().filter_map(|it| lower.rfind(it)).max();
    let parts = address.and_then(|at| Some((line[..at].split_once(':')?, &line[at..])));
    match parts {
        Some(((header, name), address)) if is_odd(name) && !is_list(header, name) => {
            format!("{header}: \"{}\" {address}", name.replace(['"', '\\', '<', '>'], "").trim())
        }
        _ => line.into(),
    }
}

/// Only Contact may name several addresses.
fn is_list(header: &str, before_last: &str) -> bool {
    is_one_of(&["Contact", "m"], header) && before_last.contains(':') && before_last.contains(',')
}

fn is_odd(name: &str) -> bool {
    name.contains(['<', '>', '\\']) || !matches!(name.matches('"').count(), 0 | 2)
}

/// The answer to a request that cannot be understood, if it has a way back.
pub(crate) fn bad_request(message: &[u8]) -> Option<SipMessage> {
    let (head, _) = split(message);
    let mut lines = head.split_inclusive('\n');
    lines.next().filter(|first| !first.starts_with("SIP/") && !first.starts_with("ACK "))?;
    let repeated: Vec<_> = lines.filter(|line| is_one_of(&REPEATED, line)).collect();
    repeated.iter().find(|line| is_one_of(&["Via", "v"], line))?;
    let response =
        format!("SIP/2.0 400 Bad Request\r\n{}Content-Length: 0\r\n\r\n", repeated.concat());
    response.as_str().try_into().ok()
}
