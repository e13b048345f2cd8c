//! RTSP over TLS, and which certificates are believed.

use std::sync::{Arc, OnceLock};

use aws_lc_rs::digest::{SHA256, digest};
use rustls_platform_verifier::Verifier;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::crypto::{self, CryptoProvider, aws_lc_rs::default_provider};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::{ClientConfig, DigitallySignedStruct, Error, SignatureScheme};

use crate::{CameraError, Fault};

/// Nearly every camera has a self-signed certificate, so the first that is seen is the one that
/// counts from then on, unless an authority vouches for it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trust(Arc<OnceLock<Pin>>);

#[derive(Debug, PartialEq, Eq)]
enum Pin {
    Authorities,
    /// In lower-case hexadecimal.
    Fingerprint(String),
}

impl Trust {
    pub(crate) fn in_fingerprint(fingerprint: String) -> Self {
        Self(Arc::new(Pin::Fingerprint(fingerprint).into()))
    }

    pub(super) async fn secure(
        &self,
        host: &str,
        stream: TcpStream,
    ) -> Result<TlsStream<TcpStream>, CameraError> {
        let failed = |cause: &dyn std::fmt::Display| {
            CameraError::new(Fault::Protocol, format!("TLS with the camera failed: {cause}"))
        };
        let provider = Arc::new(default_provider());
        // Reading the system's certificates blocks.
        let own = provider.clone();
        let authorities =
            tokio::task::spawn_blocking(|| Verifier::new(own)).await.ok().and_then(Result::ok);
        let judge =
            Arc::new(Judge { trust: self.clone(), authorities, provider: provider.clone() });
        let config =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let config =
            config.map_err(|it| failed(&it))?.dangerous().with_custom_certificate_verifier(judge);
        let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned())
            .map_err(|it| failed(&it))?;
        let connector = TlsConnector::from(Arc::new(config.with_no_client_auth()));
        connector.connect(name, stream).await.map_err(|it| failed(&it))
    }
}

#[derive(Debug)]
struct Judge {
    trust: Trust,
    authorities: Option<Verifier>,
    provider: Arc<CryptoProvider>,
}

impl ServerCertVerifier for Judge {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let fingerprint: String =
            digest(&SHA256, certificate).as_ref().iter().map(|it| format!("{it:02x}")).collect();
        let is_vouched_for = || {
            self.authorities
                .iter()
                .any(|it| it.verify_server_cert(certificate, chain, name, ocsp, now).is_ok())
        };
        let is_believed = match self.trust.0.get() {
            Some(Pin::Fingerprint(known)) => *known == fingerprint,
            Some(Pin::Authorities) => is_vouched_for(),
            None if is_vouched_for() => self.trust.0.set(Pin::Authorities).is_ok(),
            None => {
                tracing::warn!(camera = %name.to_str(), fingerprint, "trusting a camera's own certificate from now on");
                self.trust.0.set(Pin::Fingerprint(fingerprint.clone())).is_ok()
            }
        };
        is_believed.then(ServerCertVerified::assertion).ok_or_else(|| {
            Error::General(format!("its certificate, with the fingerprint {fingerprint}, is not the one that is trusted"))
        })
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(
            message,
            certificate,
            signed,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(
            message,
            certificate,
            signed,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
