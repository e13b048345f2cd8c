//! What a client that has shown its credentials may do. It touches no socket.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::stun::{self, Method, Reply, Request};

/// In seconds (RFC 8656 §3.2).
pub(super) const LIFETIME: u32 = 600;
/// RFC 5766's range, which Firefox still uses all of.
const CHANNELS: RangeInclusive<u16> = 0x4000..=0x7fff;
const CHANNEL_HEADER: usize = 4;

/// The size of the message that a stream begins with, once it has enough to tell (RFC 8656 §12.5).
pub(crate) fn message_size(stream: &[u8]) -> Option<usize> {
    let &[first, _, high, low] = stream.first_chunk()?;
    let length = usize::from(u16::from_be_bytes([high, low]));
    Some(if first < 0x40 {
        stun::HEADER + length
    } else {
        CHANNEL_HEADER + length.next_multiple_of(4)
    })
}

/// What follows from a client's message, besides any reply.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Step<'a> {
    Nothing,
    /// For the media port.
    Relay(&'a [u8]),
    /// It lasts another lifetime.
    Refreshed,
    Released,
}

pub(crate) struct Allocation {
    key: Arc<[u8]>,
    /// The one peer that there is.
    peer: SocketAddr,
    relayed: SocketAddr,
    channel: Option<u16>,
}

impl Allocation {
    pub(crate) fn new(key: Arc<[u8]>, peer: SocketAddr, relayed_port: u16) -> Self {
        Self { key, peer, relayed: (peer.ip(), relayed_port).into(), channel: None }
    }

    /// Takes a whole message, and appends any reply to `out`.
    pub(crate) fn take<'a>(&mut self, message: &'a [u8], out: &mut Vec<u8>) -> Step<'a> {
        if let [first, second, high, low, ref rest @ ..] = *message
            && self.channel == Some(u16::from_be_bytes([first, second]))
        {
            let data = rest.get(..u16::from_be_bytes([high, low]).into());
            return data.map_or(Step::Nothing, Step::Relay);
        }
        let Some(request) = Request::parse(message) else { return Step::Nothing };
        let is_to_peer = request.peer() == Some(self.peer);
        let done = |relayed, lifetime| Reply::Success { relayed, lifetime };
        let (reply, step) = match request.method {
            Method::Send => {
                return request.data().filter(|_| is_to_peer).map_or(Step::Nothing, Step::Relay);
            }
            _ if !request.is_signed_with(&self.key) => {
                request.reply(Reply::Error(441, "Wrong Credentials"), None, out);
                return Step::Nothing;
            }
            Method::Allocate => (done(Some(self.relayed), Some(LIFETIME)), Step::Refreshed),
            Method::Refresh if request.lifetime() == Some(0) => {
                (done(None, Some(0)), Step::Released)
            }
            Method::Refresh => (done(None, Some(LIFETIME)), Step::Refreshed),
            // A permission names no port (§9).
            Method::CreatePermission
                if request.peer().is_some_and(|it| it.ip() == self.peer.ip()) =>
            {
                (done(None, None), Step::Nothing)
            }
            Method::ChannelBind if is_to_peer => {
                let number = request.channel().filter(|number| CHANNELS.contains(number));
                self.channel = number.or(self.channel);
                (
                    number.map_or(Reply::Error(400, "Bad Request"), |_| done(None, None)),
                    Step::Nothing,
                )
            }
            Method::CreatePermission | Method::ChannelBind => {
                (Reply::Error(403, "Forbidden"), Step::Nothing)
            }
        };
        request.reply(reply, Some(&self.key), out);
        step
    }

    /// Appends a datagram of the media port's to `out`.
    pub(crate) fn wrap(&self, datagram: &[u8], out: &mut Vec<u8>) {
        let Some(channel) = self.channel else { return stun::write_data(self.peer, datagram, out) };
        out.extend([channel, datagram.len() as u16].map(u16::to_be_bytes).as_flattened());
        out.extend(datagram);
        out.extend(&[0; 3][..datagram.len().next_multiple_of(4) - datagram.len()]);
    }
}
