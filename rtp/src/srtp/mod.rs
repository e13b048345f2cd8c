//! Secure RTP and RTCP (RFC 3711 and RFC 7714), with keys that were agreed elsewhere.
//!
//! ```
//! use tympan_rtp::srtp::{Decryptor, Encryptor, Profile};
//!
//! let (profile, master) = (Profile::Aes128Gcm, [7; 28]);
//! let mut packet = b"\x80\x00\x00\x01timessrcsound".to_vec();
//! Encryptor::new(profile, &master)?.rtp(&mut packet)?;
//! let size = Decryptor::new(profile, &master)?.rtp(&mut packet)?;
//! assert!(packet[..size].ends_with(b"sound"));
//! # Ok::<(), tympan_rtp::srtp::Error>(())
//! ```

mod cipher;
mod window;

use self::cipher::{Cipher, Position};
use self::window::Window;

const RTCP_HEADER: usize = 8;
/// In SRTCP's index word.
const ENCRYPTED: u32 = 1 << 31;
/// A source is never forgotten, since its packets could then be repeated.
const MAX_SOURCES: usize = 4_096;

/// How packets are protected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// AES-128 in counter mode, with 80 bits of HMAC-SHA1.
    AesCmSha1_80,
    /// The same with 32 bits for RTP.
    AesCmSha1_32,
    /// AES-128-GCM.
    Aes128Gcm,
    /// AES-256-GCM.
    Aes256Gcm,
}

impl Profile {
    /// The bytes of the master key and the master salt together.
    pub fn master_size(self) -> usize {
        self.key_size() + if matches!(self, Self::Aes128Gcm | Self::Aes256Gcm) { 12 } else { 14 }
    }

    /// Our master key and salt, and the peer's, from DTLS's keying material (RFC 5764 §4.2).
    pub fn masters(self, material: &[u8], is_client: bool) -> [Vec<u8>; 2] {
        let (keys, salts) = material.split_at(material.len().min(2 * self.key_size()));
        let [keys, salts] = [keys, salts].map(|both| both.split_at(both.len() / 2));
        let (client, server) = ([keys.0, salts.0].concat(), [keys.1, salts.1].concat());
        if is_client { [client, server] } else { [server, client] }
    }

    /// The bytes of the master key alone.
    pub fn key_size(self) -> usize {
        if self == Self::Aes256Gcm { 32 } else { 16 }
    }

    /// For RTP and for RTCP.
    fn tag_sizes(self) -> (usize, usize) {
        match self {
            Self::AesCmSha1_80 => (10, 10),
            Self::AesCmSha1_32 => (4, 10),
            Self::Aes128Gcm | Self::Aes256Gcm => (16, 16),
        }
    }
}

/// Why a key or a packet was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The master key and salt are not of the profile's size.
    #[error("the SRTP key has the wrong size")]
    Key,
    /// The packet is too short for its header.
    #[error("the packet is malformed")]
    Malformed,
    /// Its index has been used, or is too old to tell, or its key has had too many sources.
    #[error("the packet's index has been used")]
    Repeated,
    /// It was changed on its way, or sent with another key.
    #[error("the packet is not authentic")]
    Forged,
}

/// RTP or RTCP under one key.
struct Streams {
    cipher: Cipher,
    /// By SSRC.
    windows: Vec<(u32, Box<Window>)>,
}

impl Streams {
    fn pair(profile: Profile, master: &[u8]) -> Result<[Self; 2], Error> {
        let ciphers = Cipher::pair(profile, master).ok_or(Error::Key)?;
        Ok(ciphers.map(|cipher| Self { cipher, windows: Vec::new() }))
    }

    fn find(&self, ssrc: u32) -> Result<usize, usize> {
        self.windows.binary_search_by_key(&ssrc, |(each, _)| *each)
    }

    fn window(&self, ssrc: u32) -> &Window {
        self.find(ssrc).map_or(&Window::UNUSED, |place| &self.windows[place].1)
    }

    /// Does `work` at a position that has not been used, and uses it up if that succeeds.
    fn once_at<T>(
        &mut self,
        at: Position,
        work: impl FnOnce(&Cipher) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let found = self.find(at.ssrc);
        let has_room = self.windows.len() < MAX_SOURCES;
        if !found.map_or(has_room, |place| self.windows[place].1.is_free(at.index)) {
            return Err(Error::Repeated);
        }
        let done = work(&self.cipher)?;
        let place = found.unwrap_or_else(|place| {
            self.windows.insert(place, (at.ssrc, Window::UNUSED.into()));
            place
        });
        self.windows[place].1.use_up(at.index);
        Ok(done)
    }

    /// An RTP packet's position, and the size of its header.
    fn place(&self, packet: &[u8]) -> Result<(Position, usize), Error> {
        let (first, ssrc) = (word(packet, 0)?, word(packet, 8)?);
        let mut header = 12 + 4 * (first >> 24 & 15) as usize;
        if first & 1 << 28 != 0 {
            header += 4 + 4 * (word(packet, header)? & 0xffff) as usize;
        }
        Ok((Position { ssrc, index: self.window(ssrc).index_of(first as u16) }, header))
    }
}

/// What an RTP packet's tag covers besides it: in counter mode, its rollover count (RFC 3711 §4.2).
fn rollovers<'a>(cipher: &Cipher, index: &'a [u8; 8]) -> &'a [u8] {
    if cipher.is_gcm() { &[] } else { &index[2..6] }
}

fn word(packet: &[u8], at: usize) -> Result<u32, Error> {
    let bytes = packet.get(at..).and_then(<[u8]>::first_chunk).ok_or(Error::Malformed)?;
    Ok(u32::from_be_bytes(*bytes))
}

/// Protects what one side sends. It refuses to use an index twice.
pub struct Encryptor([Streams; 2]);

impl Encryptor {
    /// `master` is the master key, and then the master salt.
    pub fn new(profile: Profile, master: &[u8]) -> Result<Self, Error> {
        Streams::pair(profile, master).map(Self)
    }

    /// Makes an RTP packet SRTP.
    pub fn rtp(&mut self, packet: &mut Vec<u8>) -> Result<(), Error> {
        let (at, header) = self.0[0].place(packet)?;
        self.0[0].once_at(at, |cipher| {
            let index = at.index.to_be_bytes();
            cipher.seal(at, packet, header, rollovers(cipher, &index)).ok_or(Error::Malformed)
        })
    }

    /// Makes a compound RTCP packet SRTCP.
    pub fn rtcp(&mut self, packet: &mut Vec<u8>) -> Result<(), Error> {
        let ssrc = word(packet, 4)?;
        let at = Position { ssrc, index: self.0[1].window(ssrc).highest() + 1 };
        let index = u32::try_from(at.index).ok().filter(|index| *index < ENCRYPTED);
        let trailer = (ENCRYPTED | index.ok_or(Error::Repeated)?).to_be_bytes();
        self.0[1].once_at(at, |cipher| {
            cipher.seal(at, packet, RTCP_HEADER, &trailer).ok_or(Error::Malformed)?;
            // GCM has the index behind its tag (RFC 7714 §9.2), and counter mode before it.
            let place = packet.len() - if cipher.is_gcm() { 0 } else { cipher.tag_size };
            packet.splice(place..place, trailer);
            Ok(())
        })
    }
}

/// Checks and decrypts what one side receives. It takes no packet twice.
pub struct Decryptor([Streams; 2]);

impl Decryptor {
    /// `master` is the sender's master key, and then its master salt.
    pub fn new(profile: Profile, master: &[u8]) -> Result<Self, Error> {
        Streams::pair(profile, master).map(Self)
    }

    /// Makes an SRTP packet RTP in place, and gives its size.
    pub fn rtp(&mut self, packet: &mut [u8]) -> Result<usize, Error> {
        let (at, header) = self.0[0].place(packet)?;
        self.0[0].once_at(at, |cipher| {
            let index = at.index.to_be_bytes();
            cipher.open(at, packet, header, rollovers(cipher, &index)).ok_or(Error::Forged)
        })
    }

    /// The same for SRTCP, which must be encrypted.
    pub fn rtcp(&mut self, packet: &mut [u8]) -> Result<usize, Error> {
        let cipher = &self.0[1].cipher;
        let behind = 4 + if cipher.is_gcm() { 0 } else { cipher.tag_size };
        let place = packet.len().checked_sub(behind).ok_or(Error::Malformed)?;
        let (ssrc, trailer, end) = (word(packet, 4)?, word(packet, place)?, packet.len() - 4);
        let index = trailer.checked_sub(ENCRYPTED).ok_or(Error::Forged)?.into();
        packet[place..].rotate_left(4);
        let (at, trailer) = (Position { ssrc, index }, trailer.to_be_bytes());
        self.0[1].once_at(at, |it| {
            it.open(at, &mut packet[..end], RTCP_HEADER, &trailer).ok_or(Error::Forged)
        })
    }
}

impl std::fmt::Debug for Encryptor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Encryptor").finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Decryptor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Decryptor").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests;
