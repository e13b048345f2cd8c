//! The STUN messages (RFC 8489) that TURN needs. The parser of the ICE stack panics on a short
//! attribute, and this one reads what strangers send.

use std::net::{IpAddr, SocketAddr};

use aws_lc_rs::hmac;

pub(super) const HEADER: usize = 20;
const COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];

// What a response adds to the type of its request (§5).
const SUCCESS: u16 = 0x0100;
const FAILURE: u16 = 0x0110;
const DATA_INDICATION: u16 = 0x0017;

// Attributes (§18.3, and RFC 8656 §18).
const USERNAME: u16 = 0x06;
const MESSAGE_INTEGRITY: u16 = 0x08;
const ERROR_CODE: u16 = 0x09;
const CHANNEL_NUMBER: u16 = 0x0c;
const LIFETIME: u16 = 0x0d;
const XOR_PEER_ADDRESS: u16 = 0x12;
const DATA: u16 = 0x13;
const REALM: u16 = 0x14;
const NONCE: u16 = 0x15;
const XOR_RELAYED_ADDRESS: u16 = 0x16;
const XOR_MAPPED_ADDRESS: u16 = 0x20;

/// Each with its message type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Method {
    Allocate = 0x03,
    Refresh = 0x04,
    CreatePermission = 0x08,
    ChannelBind = 0x09,
    /// The one indication that a client sends.
    Send = 0x16,
}

/// What a TURN client has sent.
pub(super) struct Request<'a> {
    pub(super) method: Method,
    /// The cookie and the transaction id, which also mask addresses.
    id: [u8; 16],
    bytes: &'a [u8],
}

/// What it is answered.
pub(super) enum Reply<'a> {
    Success { relayed: Option<SocketAddr>, lifetime: Option<u32> },
    Challenge { realm: &'a str, nonce: &'a str },
    Error(u16, &'a str),
}

impl<'a> Request<'a> {
    /// `None` for all that is malformed, or no business of TURN's.
    pub(super) fn parse(bytes: &'a [u8]) -> Option<Self> {
        use Method::{Allocate, ChannelBind, CreatePermission, Refresh, Send};
        let &[high, low, _, _, id @ ..] = bytes.first_chunk::<HEADER>()?;
        let mut methods = [Allocate, Refresh, CreatePermission, ChannelBind, Send].into_iter();
        let method = methods.find(|method| *method as u16 == u16::from_be_bytes([high, low]))?;
        id.starts_with(&COOKIE).then_some(Self { method, id, bytes })
    }

    /// An attribute's place and value. What follows the integrity does not count (§14.5).
    fn find(&self, wanted: u16) -> Option<(usize, &'a [u8])> {
        let mut at = HEADER;
        loop {
            let (&[a, b, c, d], rest) = self.bytes.get(at..)?.split_first_chunk()?;
            let value = rest.get(..u16::from_be_bytes([c, d]).into())?;
            match u16::from_be_bytes([a, b]) {
                kind if kind == wanted => return Some((at, value)),
                MESSAGE_INTEGRITY => return None,
                _ => at += 4 + value.len().next_multiple_of(4),
            }
        }
    }

    pub(super) fn username(&self) -> Option<&'a str> {
        str::from_utf8(self.find(USERNAME)?.1).ok()
    }

    pub(super) fn peer(&self) -> Option<SocketAddr> {
        let (&[_, _, high, low], masked) = self.find(XOR_PEER_ADDRESS)?.1.split_first_chunk()?;
        let ip = Vec::from_iter(mask(masked, &self.id));
        let v4 = <[u8; 4]>::try_from(&ip[..]).map(IpAddr::from);
        let ip = v4.or(<[u8; 16]>::try_from(&ip[..]).map(IpAddr::from)).ok()?;
        Some((ip, u16::from_be_bytes([high ^ COOKIE[0], low ^ COOKIE[1]])).into())
    }

    pub(super) fn channel(&self) -> Option<u16> {
        self.find(CHANNEL_NUMBER)?.1.first_chunk().copied().map(u16::from_be_bytes)
    }

    pub(super) fn lifetime(&self) -> Option<u32> {
        self.find(LIFETIME)?.1.first_chunk().copied().map(u32::from_be_bytes)
    }

    pub(super) fn data(&self) -> Option<&'a [u8]> {
        Some(self.find(DATA)?.1)
    }

    pub(super) fn is_signed_with(&self, key: &[u8]) -> bool {
        self.find(MESSAGE_INTEGRITY).is_some_and(|(at, tag)| {
            hmac::verify(&hmac_key(key), &as_signed(&self.bytes[..at]), tag).is_ok()
        })
    }

    pub(super) fn reply(&self, reply: Reply<'_>, key: Option<&[u8]>, out: &mut Vec<u8>) {
        let class = if let Reply::Success { .. } = reply { SUCCESS } else { FAILURE };
        let mut message = Writer::begin(self.method as u16 | class, self.id, out);
        match reply {
            Reply::Success { relayed, lifetime } => {
                if let Some(address) = relayed {
                    message.address(XOR_RELAYED_ADDRESS, address);
                    // Clients insist on one, and have no use for that of a TCP connection.
                    message.address(XOR_MAPPED_ADDRESS, address);
                }
                lifetime.inspect(|seconds| message.add(LIFETIME, &seconds.to_be_bytes()));
            }
            Reply::Challenge { realm, nonce } => {
                message.error(401, "Unauthenticated");
                message.add(REALM, realm.as_bytes());
                message.add(NONCE, nonce.as_bytes());
            }
            Reply::Error(code, reason) => message.error(code, reason),
        }
        key.inspect(|key| message.sign(key));
    }
}

/// Writes a Data indication (RFC 8656 §11.3).
pub(super) fn write_data(from: SocketAddr, data: &[u8], out: &mut Vec<u8>) {
    let mut id = fastrand::u128(..).to_be_bytes();
    id[..4].copy_from_slice(&COOKIE);
    let mut message = Writer::begin(DATA_INDICATION, id, out);
    message.address(XOR_PEER_ADDRESS, from);
    message.add(DATA, data);
}

/// A message at the end of a buffer, which is whole after each step.
struct Writer<'a> {
    out: &'a mut Vec<u8>,
    start: usize,
    id: [u8; 16],
}

impl<'a> Writer<'a> {
    fn begin(kind: u16, id: [u8; 16], out: &'a mut Vec<u8>) -> Self {
        let start = out.len();
        out.extend([kind, 0].into_iter().flat_map(u16::to_be_bytes).chain(id));
        Self { out, start, id }
    }

    fn add(&mut self, kind: u16, value: &[u8]) {
        self.out.extend([kind, value.len() as u16].into_iter().flat_map(u16::to_be_bytes));
        self.out.extend(value);
        let size = (self.out.len() - self.start).next_multiple_of(4);
        self.out.resize(self.start + size, 0);
        set_length(&mut self.out[self.start..], size);
    }

    /// §14.2.
    fn address(&mut self, kind: u16, address: SocketAddr) {
        let (family, ip) = match address.ip() {
            IpAddr::V4(ip) => (1, ip.octets().to_vec()),
            IpAddr::V6(ip) => (2, ip.octets().to_vec()),
        };
        let mut value = vec![0, family];
        value.extend(mask(&address.port().to_be_bytes(), &self.id).chain(mask(&ip, &self.id)));
        self.add(kind, &value);
    }

    fn error(&mut self, code: u16, reason: &str) {
        let head = [0, 0, (code / 100) as u8, (code % 100) as u8];
        self.add(ERROR_CODE, &[&head, reason.as_bytes()].concat());
    }

    fn sign(&mut self, key: &[u8]) {
        let tag = hmac::sign(&hmac_key(key), &as_signed(&self.out[self.start..]));
        self.add(MESSAGE_INTEGRITY, tag.as_ref());
    }
}

fn mask<'a>(bytes: &'a [u8], id: &'a [u8; 16]) -> impl Iterator<Item = u8> + 'a {
    bytes.iter().zip(id).map(|(byte, mask)| byte ^ mask)
}

fn set_length(message: &mut [u8], size: usize) {
    message[2..4].copy_from_slice(&((size - HEADER) as u16).to_be_bytes());
}

/// What precedes the integrity is signed with a length that includes it (§14.5).
fn as_signed(before: &[u8]) -> Vec<u8> {
    let mut text = before.to_vec();
    set_length(&mut text, before.len() + 24);
    text
}

fn hmac_key(key: &[u8]) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, key)
}
