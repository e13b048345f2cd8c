//! The caller-listener handshake, in version 5 (§3.2.1 and §4.3.1).

use std::fmt;
use std::time::Duration;

use bytes::{Buf, BufMut};

use super::WINDOW;
use super::packet::{self, Packet, Sequence, from_words, words};

/// Handshake types. A rejection has its code after the last.
pub(crate) const INDUCTION: u32 = 1;
pub(crate) const CONCLUSION: u32 = u32::MAX;
const REJECTION: u32 = 1_000;
/// What a listener's induction has in place of extension flags.
const MAGIC: u16 = 0x4a17;
pub(crate) const MTU: u32 = 1_500;
pub(crate) const DEFAULT_LATENCY: Duration = Duration::from_millis(120);

/// Extension types.
const HS_REQUEST: u16 = 1;
const HS_RESPONSE: u16 = 2;
pub(crate) const KM_REQUEST: u16 = 3;
pub(crate) const KM_RESPONSE: u16 = 4;
const STREAM_ID: u16 = 5;
const CONGESTION: u16 = 6;
const FILTER: u16 = 7;

const SRT_VERSION: u32 = 0x01_05_00;
/// Timed delivery both ways, encryption, dropping what is too late, periodic NAKs, and the flag for
/// retransmissions.
const LIVE_FLAGS: u32 = 0x3f;
const STREAM_FLAG: u32 = 0x40;

/// Why a listener says no: one of libsrt's reasons, or 1,000 and an HTTP status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rejection(pub(crate) u32);

impl Rejection {
    pub(crate) const BACKLOG: Self = Self(5);
    const VERSION: Self = Self(8);
    pub(crate) const BAD_SECRET: Self = Self(10);
    pub(crate) const UNSECURE: Self = Self(11);
    const MESSAGE_API: Self = Self(12);
    const CONGESTION: Self = Self(13);
    const FILTER: Self = Self(14);

    pub(crate) fn http(status: u16) -> Self {
        Self(1_000 + u32::from(status))
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::BACKLOG => "too many callers are waiting",
            Self::VERSION => "SRT must be of version 1.3 or later",
            Self::BAD_SECRET => "the passphrase is wrong",
            Self::UNSECURE => "only one side has a passphrase",
            Self::MESSAGE_API | Self::CONGESTION => "only live mode is supported",
            Self::FILTER => "packet filters, such as FEC, are not supported",
            Self(code @ 1_100..1_600) => return write!(f, "status {}", code - 1_000),
            Self(code) => return write!(f, "reason {code}"),
        })
    }
}

#[derive(Clone, Default)]
pub(crate) struct Handshake {
    pub(crate) kind: u32,
    pub(crate) is_response: bool,
    pub(crate) first_sequence: Sequence,
    pub(crate) mtu: u32,
    /// Its sender's.
    pub(crate) socket: u32,
    pub(crate) cookie: u32,
    /// The longer of its two directions'. A conclusion has one.
    pub(crate) latency: Option<Duration>,
    pub(crate) key_material: Vec<u8>,
    /// In bytes; 0 if it does not say.
    pub(crate) key_size: usize,
    pub(crate) stream_id: String,
    /// What it asks for and we lack.
    pub(crate) unsupported: Option<Rejection>,
}

impl Handshake {
    pub(crate) fn parse(body: &[u8]) -> Option<Self> {
        let (mut fixed, mut rest) = body.split_at_checked(48)?;
        let (version, encryption, _extensions) =
            (fixed.get_u32(), fixed.get_u16(), fixed.get_u16());
        let [first, mtu, _window, kind, socket, cookie] = [(); 6].map(|()| fixed.get_u32());
        let mut read = Self {
            kind,
            first_sequence: Sequence::new(first),
            mtu,
            socket,
            cookie,
            ..Self::default()
        };
        (read.key_size, read.unsupported) =
            (8 * usize::from(encryption), (version < 5).then_some(Rejection::VERSION));
        while let (Ok(kind), Ok(length)) = (rest.try_get_u16(), rest.try_get_u16()) {
            let content = rest.split_off(..4 * usize::from(length))?;
            match (kind, &Vec::from_iter(words(content))[..]) {
                (HS_REQUEST | HS_RESPONSE, &[_, flags, delays, ..]) => {
                    read.latency =
                        Some(Duration::from_millis((delays >> 16).max(delays & 0xffff).into()));
                    read.unsupported = read
                        .unsupported
                        .or((flags & STREAM_FLAG != 0).then_some(Rejection::MESSAGE_API));
                }
                (KM_REQUEST | KM_RESPONSE, _) => read.key_material = content.into(),
                (STREAM_ID, words) => read.stream_id = text(words),
                (CONGESTION, words) if text(words) != "live" => {
                    read.unsupported = Some(Rejection::CONGESTION)
                }
                (FILTER, _) => read.unsupported = Some(Rejection::FILTER),
                _ => {}
            }
        }
        Some(read)
    }

    pub(crate) fn rejection(&self) -> Option<Rejection> {
        (REJECTION..1 << 31).contains(&self.kind).then(|| Rejection(self.kind - REJECTION))
    }

    /// A listener's answer with this kind and nothing else of its own.
    pub(crate) fn answer(&self, kind: u32) -> Self {
        let Self { first_sequence, socket, cookie, .. } = *self;
        Self {
            kind,
            is_response: true,
            first_sequence,
            mtu: self.mtu.min(MTU),
            socket,
            cookie,
            ..Self::default()
        }
    }

    pub(crate) fn reject(&self, Rejection(code): Rejection) -> Vec<u8> {
        self.answer(REJECTION + code).write(0, self.socket)
    }

    pub(crate) fn write(&self, timestamp: u32, socket: u32) -> Vec<u8> {
        let delays = self.latency.map(|it| it.as_millis().min(0xffff) as u32 * 0x1_0001);
        let mut id = self.stream_id.as_bytes().to_vec();
        id.resize(id.len().next_multiple_of(4), 0);
        id.chunks_mut(4).for_each(<[u8]>::reverse);
        let extensions = [
            (
                HS_REQUEST + u16::from(self.is_response),
                from_words(delays.into_iter().flat_map(|it| [SRT_VERSION, LIVE_FLAGS, it])),
            ),
            (KM_REQUEST + u16::from(self.is_response), self.key_material.clone()),
            (STREAM_ID, id),
        ];
        let (version, flags) = match (self.kind, self.is_response) {
            // As UDT has it, for listeners of version 4.
            (INDUCTION, false) => (4, 2),
            (INDUCTION, true) => (5, MAGIC),
            _ => (
                5,
                (0..).zip(&extensions).map(|(bit, (_, it))| u16::from(!it.is_empty()) << bit).sum(),
            ),
        };
        let (fields, first) =
            (((self.key_size / 8) as u32) << 16 | u32::from(flags), self.first_sequence.word());
        let mut body = from_words([
            version,
            fields,
            first,
            self.mtu,
            WINDOW as u32,
            self.kind,
            self.socket,
            self.cookie,
            0,
            0,
            0,
            0,
        ]);
        for (kind, content) in extensions.iter().filter(|(_, content)| !content.is_empty()) {
            body.put_u16(*kind);
            body.put_u16((content.len() / 4) as u16);
            body.put_slice(content);
        }
        Packet::control(packet::HANDSHAKE, 0, &body).write(timestamp, socket)
    }
}

/// Text goes in little-endian words (§3.2.1.3).
fn text(words: &[u32]) -> String {
    let bytes = Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
    String::from_utf8_lossy(&bytes).trim_end_matches('\0').into()
}
