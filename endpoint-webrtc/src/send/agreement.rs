//! What an offer and its answer settle about one stream.

use tympan_engine::Kind;

pub(crate) struct Agreement {
    pub(crate) mid: String,
    pub(crate) kind: Kind,
    /// Whether the peer receives in this section at present.
    pub(crate) is_sent: bool,
    pub(crate) formats: Vec<PayloadFormat>,
    pub(crate) extensions: Extensions,
}

/// A payload type, and the ways to make up for its losses.
#[derive(Clone, Copy)]
pub(crate) struct PayloadFormat {
    pub(crate) number: u8,
    /// Whether the peer asks for what it has missed.
    pub(crate) has_nack: bool,
    /// The payload type of its retransmissions (RFC 4588).
    pub(crate) rtx: Option<u8>,
    /// That of its packets with redundancy (RFC 2198).
    pub(crate) red: Option<u8>,
}

/// The ids of RTP header extensions.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extensions {
    pub(crate) mid: Option<u8>,
    /// Transport-wide sequence numbers, if the peer also gives feedback on them.
    pub(crate) twcc: Option<u8>,
    pub(crate) audio_level: Option<u8>,
    pub(crate) orientation: Option<u8>,
}

/// What an answer says of a stream.
pub(crate) struct Sources {
    pub(crate) ssrc: u32,
    pub(crate) rtx_ssrc: Option<u32>,
    /// The payload types of RED, and of the Opus that it wraps.
    pub(crate) red: Option<(u8, u8)>,
}

impl Agreement {
    pub(super) fn is_numbered(&self) -> bool {
        self.is_sent && self.extensions.twcc.is_some()
    }

    pub(super) fn format(&self, number: u8) -> Option<PayloadFormat> {
        self.formats.iter().find(|format| format.number == number).copied()
    }
}
