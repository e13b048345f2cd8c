//! Encryption by AES-CTR, with keys that are wrapped by a passphrase (§6).

use std::fmt;
use std::sync::Arc;

use aes::{Aes128, Aes192, Aes256};
use aes_kw::AesKw;
use ctr::cipher::common::InnerInit;
use ctr::cipher::{InnerIvInit, KeyInit, StreamCipher};
use ctr::{Ctr128BE, CtrCore};
use sha1::Sha1;

use super::packet::Sequence;

pub(crate) const KEY_SIZES: [usize; 3] = [16, 24, 32];
/// The key flags of a packet and of key material.
pub(crate) const EVEN: u8 = 1;
pub(crate) const BOTH: u8 = 3;
/// Version 1, key material, and Haivision's signature (§3.2.2).
const SIGNATURE: [u8; 3] = [0x12, 0x20, 0x29];
const AES_CTR: u8 = 2;
const IN_SRT: u8 = 2;
const ITERATIONS: u32 = 2_048;

/// A passphrase is of the wrong length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InvalidPassphrase;

impl fmt::Display for InvalidPassphrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an SRT passphrase must have 10 to 80 bytes")
    }
}

impl std::error::Error for InvalidPassphrase {}

#[derive(Clone)]
pub(crate) struct Passphrase(Arc<str>);

impl Passphrase {
    pub(crate) fn new(text: &str) -> Result<Self, InvalidPassphrase> {
        (10..=80).contains(&text.len()).then(|| Self(text.into())).ok_or(InvalidPassphrase)
    }

    /// The key that wraps the others. This takes a millisecond or so.
    fn derive(&self, salt: &[u8; 16], size: usize) -> Vec<u8> {
        let mut key = vec![0; size];
        pbkdf2::pbkdf2_hmac::<Sha1>(self.0.as_bytes(), &salt[8..], ITERATIONS, &mut key);
        key
    }
}

impl fmt::Debug for Passphrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Passphrase")
    }
}

/// Evaluates `$work` with `$aes` as the cipher for `$key`, which has one of [`KEY_SIZES`].
macro_rules! with_aes {
    ($key:expr, |$aes:ident| $work:expr) => {
        match $key.len() {
            16 => Aes128::new_from_slice($key).ok().map(|$aes| $work),
            24 => Aes192::new_from_slice($key).ok().map(|$aes| $work),
            _ => Aes256::new_from_slice($key).ok().map(|$aes| $work),
        }
    };
}

/// The keys of one direction.
#[derive(Clone)]
pub(crate) struct Keys {
    salt: [u8; 16],
    wrapping: Vec<u8>,
    /// The even one and the odd one, each empty until there is one.
    keys: [Vec<u8>; 2],
}

impl Keys {
    /// With a new even key.
    pub(crate) fn generate(passphrase: &Passphrase, size: usize) -> Self {
        let salt = random(16).try_into().unwrap_or_default();
        Self { wrapping: passphrase.derive(&salt, size), salt, keys: [random(size), Vec::new()] }
    }

    /// `None` if the material is malformed, or wrapped by another passphrase.
    pub(crate) fn open(passphrase: &Passphrase, material: &[u8]) -> Option<Self> {
        let (_, size, salt, _) = parse(material)?;
        let mut keys =
            Self { wrapping: passphrase.derive(&salt, size), salt, keys: Default::default() };
        keys.update(material).map(|()| keys)
    }

    /// Takes new keys. libsrt keeps its salt for as long as the connection lasts.
    pub(crate) fn update(&mut self, material: &[u8]) -> Option<()> {
        let (flags, size, _, wrapped) =
            parse(material).filter(|it| (it.1, it.2) == (self.wrapping.len(), self.salt))?;
        let mut plain = vec![0; wrapped.len() - 8];
        with_aes!(&self.wrapping, |aes| AesKw::inner_init(aes)
            .unwrap_key(wrapped, &mut plain)
            .is_ok())
        .filter(|is_ok| *is_ok)?;
        let named = self.keys.iter_mut().zip([1, 2]).filter(|(_, flag)| flags & flag != 0);
        named.zip(plain.chunks(size)).for_each(|((key, _), new)| *key = new.into());
        Some(())
    }

    /// Replaces the key with this flag.
    pub(crate) fn renew(&mut self, flag: u8) {
        self.keys[usize::from(flag != EVEN)] = random(self.wrapping.len());
    }

    /// Its keys, wrapped.
    pub(crate) fn material(&self) -> Vec<u8> {
        let plain = self.keys.concat();
        let mut wrapped = vec![0; plain.len() + 8];
        with_aes!(&self.wrapping, |aes| AesKw::inner_init(aes)
            .wrap_key(&plain, &mut wrapped)
            .is_ok());
        let flags = u8::from(!self.keys[0].is_empty()) | u8::from(!self.keys[1].is_empty()) << 1;
        let sizes = [0, 0, 4, (self.wrapping.len() / 4) as u8];
        [&SIGNATURE[..], &[flags, 0, 0, 0, 0, AES_CTR, 0, IN_SRT, 0], &sizes, &self.salt, &wrapped]
            .concat()
    }

    /// Encrypts or decrypts a payload; `None` if there is no key with this flag.
    pub(crate) fn apply(&self, flag: u8, sequence: Sequence, payload: &mut [u8]) -> Option<()> {
        let key = self.keys.get(usize::from(flag).checked_sub(1)?)?;
        let counter = (u128::from_be_bytes(self.salt) & !0xffff
            ^ u128::from(sequence.word()) << 16)
            .to_be_bytes();
        with_aes!(key, |aes| Ctr128BE::from_core(CtrCore::inner_iv_init(aes, &counter.into()))
            .apply_keystream(payload))
    }
}

/// Key material's flags, key size, salt and wrapped keys.
fn parse(material: &[u8]) -> Option<(u8, usize, [u8; 16], &[u8])> {
    let (head, rest) = material.split_first_chunk::<16>()?;
    let (salt, wrapped) = rest.split_first_chunk()?;
    let (flags, size) = (head[3] & BOTH, 4 * usize::from(head[15]));
    let is_sound = head.starts_with(&SIGNATURE)
        && head[8] == AES_CTR
        && head[14] == 4
        && KEY_SIZES.contains(&size);
    (is_sound && flags != 0 && wrapped.len() == 8 + size * flags.count_ones() as usize)
        .then_some((flags, size, *salt, wrapped))
}

fn random(size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    getrandom::fill(&mut bytes).expect("the system has random numbers");
    bytes
}
