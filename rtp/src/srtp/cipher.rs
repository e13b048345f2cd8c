//! The transforms of SRTP (RFC 3711 §4 and RFC 7714), under one direction's session keys.

use std::borrow::Cow;

use aws_lc_rs::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::cipher::{self, EncryptingKey, EncryptionContext, UnboundCipherKey};
use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::hmac;

use super::Profile;

const AUTHENTICATION_KEY: usize = 20;

pub(super) struct Cipher {
    keys: Keys,
    salt: [u8; 16],
    pub(super) tag_size: usize,
}

enum Keys {
    Counter(Box<(EncryptingKey, hmac::Key)>),
    Gcm(LessSafeKey),
}

/// Where a packet is in its key's streams. No two packets may be sealed at the same.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub(super) ssrc: u32,
    pub(super) index: u64,
}

fn counter_mode(key: &[u8]) -> Option<EncryptingKey> {
    let algorithm = if key.len() == 32 { &cipher::AES_256 } else { &cipher::AES_128 };
    EncryptingKey::ctr(UnboundCipherKey::new(algorithm, key).ok()?).ok()
}

fn apply(key: &EncryptingKey, iv: [u8; 16], data: &mut [u8]) -> Option<()> {
    key.less_safe_encrypt(data, EncryptionContext::Iv128(iv.into())).ok().map(drop)
}

/// RFC 3711 §4.3.1, with a derivation rate of zero.
pub(super) fn derive(key: &[u8], salt: &[u8], label: u8, size: usize) -> Option<Vec<u8>> {
    let (mut iv, mut derived) = ([0; 16], vec![0; size]);
    iv[..salt.len()].copy_from_slice(salt);
    iv[7] ^= label;
    apply(&counter_mode(key)?, iv, &mut derived).map(|()| derived)
}

impl Cipher {
    /// Those of RTP and of RTCP.
    pub(super) fn pair(profile: Profile, master: &[u8]) -> Option<[Self; 2]> {
        let (key, salt) =
            (master.len() == profile.master_size()).then(|| master.split_at(profile.key_size()))?;
        let labelled = |first: u8, tag_size| {
            let own = |offset, size| derive(key, salt, first + offset, size);
            let (encryption, authentication) = (own(0, key.len())?, own(1, AUTHENTICATION_KEY)?);
            Self::new(profile, [&encryption, &authentication, &own(2, salt.len())?], tag_size)
        };
        let (rtp, rtcp) = profile.tag_sizes();
        Some([labelled(0, rtp)?, labelled(3, rtcp)?])
    }

    /// From the session's keys for encryption and authentication, and its salt.
    pub(super) fn new(profile: Profile, session: [&[u8]; 3], tag_size: usize) -> Option<Self> {
        let [key, authentication, session_salt] = session;
        let gcm =
            |algorithm| Some(Keys::Gcm(LessSafeKey::new(UnboundKey::new(algorithm, key).ok()?)));
        let keys = match profile {
            Profile::Aes128Gcm => gcm(&aead::AES_128_GCM)?,
            Profile::Aes256Gcm => gcm(&aead::AES_256_GCM)?,
            Profile::AesCmSha1_80 | Profile::AesCmSha1_32 => {
                let signer = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, authentication);
                Keys::Counter(Box::new((counter_mode(key)?, signer)))
            }
        };
        let mut salt = [0; 16];
        salt[..session_salt.len()].copy_from_slice(session_salt);
        Some(Self { keys, salt, tag_size })
    }

    pub(super) fn is_gcm(&self) -> bool {
        matches!(self.keys, Keys::Gcm(_))
    }

    /// RFC 3711 §4.1.1 and RFC 7714 §8.1. GCM takes the first twelve bytes.
    fn iv(&self, Position { ssrc, index }: Position) -> [u8; 16] {
        let place = u128::from(ssrc) << 48 | u128::from(index);
        (u128::from_be_bytes(self.salt) ^ place << if self.is_gcm() { 32 } else { 16 })
            .to_be_bytes()
    }

    /// Encrypts `packet` behind its `clear` bytes, and appends the tag, which also covers `trailer`.
    pub(super) fn seal(
        &self,
        at: Position,
        packet: &mut Vec<u8>,
        clear: usize,
        trailer: &[u8],
    ) -> Option<()> {
        let (iv, (head, body)) = (self.iv(at), packet.split_at_mut_checked(clear)?);
        match &self.keys {
            Keys::Counter(keys) => {
                apply(&keys.0, iv, body)?;
                let tag = sign(&keys.1, packet, trailer);
                packet.extend(&tag.as_ref()[..self.tag_size]);
            }
            Keys::Gcm(key) => {
                let (nonce, covered) =
                    (Nonce::from(iv.first_chunk::<12>()?), covered(head, trailer));
                let tag = key.seal_in_place_separate_tag(nonce, Aad::from(covered), body).ok()?;
                packet.extend(tag.as_ref());
            }
        }
        Some(())
    }

    /// Undoes [`seal`](Self::seal) in place, and gives the size without the tag.
    pub(super) fn open(
        &self,
        at: Position,
        packet: &mut [u8],
        clear: usize,
        trailer: &[u8],
    ) -> Option<usize> {
        let (iv, size) =
            (self.iv(at), packet.len().checked_sub(self.tag_size).filter(|it| *it >= clear)?);
        match &self.keys {
            Keys::Counter(keys) => {
                let expected = sign(&keys.1, &packet[..size], trailer);
                verify_slices_are_equal(&expected.as_ref()[..self.tag_size], &packet[size..])
                    .ok()?;
                apply(&keys.0, iv, &mut packet[clear..size])?;
            }
            Keys::Gcm(key) => {
                let (head, body) = packet.split_at_mut(clear);
                let (nonce, covered) =
                    (Nonce::from(iv.first_chunk::<12>()?), covered(head, trailer));
                key.open_in_place(nonce, Aad::from(covered), body).ok()?;
            }
        }
        Some(size)
    }
}

/// GCM's associated data (RFC 7714 §8.2 and §9.2). That of RTP needs no copy.
fn covered<'a>(head: &'a [u8], trailer: &[u8]) -> Cow<'a, [u8]> {
    if trailer.is_empty() { head.into() } else { [head, trailer].concat().into() }
}

fn sign(key: &hmac::Key, packet: &[u8], trailer: &[u8]) -> hmac::Tag {
    let mut signer = hmac::Context::with_key(key);
    signer.update(packet);
    signer.update(trailer);
    signer.sign()
}
