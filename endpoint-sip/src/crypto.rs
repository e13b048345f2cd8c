//! SRTP keys in a session description (RFC 4568).

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use tympan_rtp::srtp::Profile;

/// In the order in which they are offered. Every phone has the first.
const SUITES: [(Profile, &str); 4] = [
    (Profile::AesCmSha1_80, "AES_CM_128_HMAC_SHA1_80"),
    (Profile::Aes128Gcm, "AEAD_AES_128_GCM"),
    (Profile::Aes256Gcm, "AEAD_AES_256_GCM"),
    (Profile::AesCmSha1_32, "AES_CM_128_HMAC_SHA1_32"),
];

/// The value of one `a=crypto` line: what its writer sends with.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Crypto {
    pub(crate) tag: u32,
    pub(crate) profile: Profile,
    pub(crate) master: Vec<u8>,
}

impl Crypto {
    /// With a new key.
    pub(crate) fn new(tag: u32, profile: Profile) -> Self {
        let mut master = vec![0; profile.master_size()];
        getrandom::fill(&mut master).expect("the system has a source of randomness");
        Self { tag, profile, master }
    }

    pub(crate) fn offers() -> Vec<Self> {
        (1..).zip(SUITES).map(|(tag, (profile, _))| Self::new(tag, profile)).collect()
    }

    /// `None` for one with several keys, a key identifier, or parameters that change the transform.
    pub(crate) fn parse(value: &str) -> Option<Self> {
        let mut words = value.split_whitespace();
        let (tag, suite) = (words.next()?.parse().ok()?, words.next()?);
        let (profile, _) = SUITES.into_iter().find(|(_, name)| name.eq_ignore_ascii_case(suite))?;
        let key = words.next()?.strip_prefix("inline:").filter(|key| !key.contains([':', ';']))?;
        let master = STANDARD_NO_PAD.decode(key.split(['|', '=']).next()?).ok()?;
        let is_usable =
            master.len() == profile.master_size() && words.all(|it| it.starts_with("WSH="));
        is_usable.then_some(Self { tag, profile, master })
    }

    pub(crate) fn line(&self) -> String {
        let suite =
            SUITES.iter().find(|(profile, _)| *profile == self.profile).map_or("", |it| it.1);
        format!("a=crypto:{} {suite} inline:{}\r\n", self.tag, STANDARD.encode(&self.master))
    }
}

impl fmt::Debug for Crypto {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Crypto").field(&self.profile).finish_non_exhaustive()
    }
}
