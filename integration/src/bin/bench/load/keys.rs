//! The SRTP keys of a str0m connection, for a viewer that handles its packets itself.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use str0m::RtcConfig;
use str0m::config::CryptoProvider;
use str0m::crypto::CryptoError;
use str0m::crypto::dtls::{
    DtlsCert, DtlsImplError, DtlsInstance, DtlsOutput, DtlsProvider, DtlsVersion, ProtocolVersion,
    SrtpProfile,
};
use tympan_rtp::srtp::{Decryptor, Encryptor, Profile};

/// The profile, and the master keys and salts for sending and for receiving.
#[derive(Clone, Debug, Default)]
pub(crate) struct Keys(Arc<OnceLock<(Profile, [Vec<u8>; 2])>>);

impl Keys {
    /// Has the one connection that is made from `config` leave its keys here.
    pub(crate) fn of(&self, config: RtcConfig) -> RtcConfig {
        let dtls_provider = Box::leak(Box::new(self.clone()));
        let crypto = CryptoProvider { dtls_provider, ..str0m::crypto::from_feature_flags() };
        config.set_crypto_provider(Arc::new(crypto))
    }

    pub(super) fn ciphers(&self) -> Option<(Encryptor, Decryptor)> {
        let (profile, [ours, theirs]) = self.0.get()?;
        Encryptor::new(*profile, ours).ok().zip(Decryptor::new(*profile, theirs).ok())
    }
}

impl DtlsProvider for Keys {
    fn generate_certificate(&self) -> Option<DtlsCert> {
        str0m::crypto::from_feature_flags().dtls_provider.generate_certificate()
    }

    fn new_dtls(
        &self,
        certificate: &DtlsCert,
        now: Instant,
        version: DtlsVersion,
        mtu: Option<usize>,
    ) -> Result<Box<dyn DtlsInstance>, CryptoError> {
        let provider = str0m::crypto::from_feature_flags().dtls_provider;
        Ok(Box::new(Watched(provider.new_dtls(certificate, now, version, mtu)?, self.clone())))
    }
}

#[derive(Debug)]
struct Watched(Box<dyn DtlsInstance>, Keys);

impl DtlsInstance for Watched {
    fn poll_output<'a>(&mut self, buffer: &'a mut [u8]) -> DtlsOutput<'a> {
        let output = self.0.poll_output(buffer);
        if let DtlsOutput::KeyingMaterial(material, profile) = &output {
            let profile = match *profile {
                SrtpProfile::AEAD_AES_256_GCM => Profile::Aes256Gcm,
                SrtpProfile::AEAD_AES_128_GCM => Profile::Aes128Gcm,
                _ => Profile::AesCmSha1_80,
            };
            _ = self.1.0.set((profile, profile.masters(material, self.0.is_active())));
        }
        output
    }

    fn set_active(&mut self, is_active: bool) {
        self.0.set_active(is_active);
    }

    fn is_active(&self) -> bool {
        self.0.is_active()
    }

    fn handle_packet(&mut self, packet: &[u8]) -> Result<(), DtlsImplError> {
        self.0.handle_packet(packet)
    }

    fn handle_timeout(&mut self, now: Instant) -> Result<(), DtlsImplError> {
        self.0.handle_timeout(now)
    }

    fn send_application_data(&mut self, data: &[u8]) -> Result<usize, DtlsImplError> {
        self.0.send_application_data(data)
    }

    fn protocol_version(&self) -> Option<ProtocolVersion> {
        self.0.protocol_version()
    }

    fn close(&mut self) -> Result<(), DtlsImplError> {
        self.0.close()
    }
}
