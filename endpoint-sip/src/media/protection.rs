//! A call's SRTP.

use tympan_rtp::srtp::{Decryptor, Encryptor, Error, Profile};

use crate::crypto::Crypto;

/// It outlasts offers and answers, since an index must never be used twice under one key.
#[derive(Default)]
pub(super) struct Protection {
    sending: Option<(Vec<u8>, Encryptor)>,
    receiving: Option<((Profile, Vec<u8>), Decryptor)>,
}

impl Protection {
    /// Takes our key and the far end's, either of which may be the one that it had.
    pub(super) fn agree(&mut self, keys: Option<&[Crypto; 2]>) -> Result<(), Error> {
        let Some([ours, theirs]) = keys else {
            *self = Self::default();
            return Ok(());
        };
        if self.sending.as_ref().is_none_or(|(key, _)| *key != ours.master) {
            self.sending = Some((ours.master.clone(), Encryptor::new(ours.profile, &ours.master)?));
        }
        let suited = (theirs.profile, theirs.master.clone());
        if self.receiving.as_ref().is_none_or(|(known, _)| *known != suited) {
            self.receiving = Some((suited, Decryptor::new(theirs.profile, &theirs.master)?));
        }
        Ok(())
    }

    pub(super) fn seal_rtp(&mut self, mut packet: Vec<u8>) -> Result<Vec<u8>, Error> {
        self.sending.iter_mut().try_for_each(|(_, keys)| keys.rtp(&mut packet)).map(|()| packet)
    }

    pub(super) fn seal_rtcp(&mut self, mut packet: Vec<u8>) -> Result<Vec<u8>, Error> {
        self.sending.iter_mut().try_for_each(|(_, keys)| keys.rtcp(&mut packet)).map(|()| packet)
    }

    /// `None` for a packet that is forged or repeated.
    pub(super) fn open_rtp<'a>(&mut self, packet: &'a mut [u8]) -> Option<&'a [u8]> {
        let size = self.receiving.as_mut().map_or(Ok(packet.len()), |(_, keys)| keys.rtp(packet));
        Some(&packet[..size.ok()?])
    }

    pub(super) fn is_authentic_rtcp(&mut self, packet: &mut [u8]) -> bool {
        self.receiving.as_mut().is_none_or(|(_, keys)| keys.rtcp(packet).is_ok())
    }
}
