//! Who holds which SRTP key.
//!
//! Two senders under one key could use an index twice, and that breaks the cipher. So the stack
//! never has the key for sending. It gets a decoy, and its RTCP is opened and sealed anew.

use openssl::error::ErrorStack;
use tympan_rtp::srtp::{self, Decryptor, Encryptor, Profile};

/// The master keys of one connection, each followed by its salt.
pub(super) struct Keys {
    profile: Profile,
    ours: Vec<u8>,
    theirs: Vec<u8>,
    decoy: Vec<u8>,
}

impl Keys {
    /// Takes our key out of DTLS's `material`, and leaves the decoy in its place.
    pub(super) fn take(
        material: &mut [u8],
        profile: Profile,
        is_client: bool,
    ) -> Result<Self, ErrorStack> {
        let [ours, theirs] = profile.masters(material, is_client);
        let our_key = if is_client { 0 } else { profile.key_size() };
        openssl::rand::rand_bytes(&mut material[our_key..][..profile.key_size()])?;
        let [decoy, _] = profile.masters(material, is_client);
        Ok(Self { profile, ours, theirs, decoy })
    }
}

pub(super) struct Srtp {
    pub(super) outgoing: Encryptor,
    pub(super) incoming: Decryptor,
    from_stack: Decryptor,
}

impl Srtp {
    pub(super) fn new(Keys { profile, ours, theirs, decoy }: Keys) -> Result<Self, srtp::Error> {
        Ok(Self {
            outgoing: Encryptor::new(profile, &ours)?,
            incoming: Decryptor::new(profile, &theirs)?,
            from_stack: Decryptor::new(profile, &decoy)?,
        })
    }

    /// Puts SRTCP of the stack's under the real key.
    pub(super) fn reseal(&mut self, packet: &mut Vec<u8>) -> Result<(), srtp::Error> {
        let size = self.from_stack.rtcp(packet)?;
        packet.truncate(size);
        self.outgoing.rtcp(packet)
    }
}
