//! The certificate, for HTTPS and whatever else is served over TLS.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::bail;
use clap::Args;
use parking_lot::RwLock;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::server::{ClientHello, ResolvesServerCert};
use tokio_rustls::rustls::sign::CertifiedKey;

use super::Certificate;

/// TURN's name in a handshake (RFC 7443 §2), which not every client gives.
pub(super) const TURN: &[u8] = b"stun.turn";

#[derive(Args, Debug)]
pub(crate) struct TlsSettings {
    /// Serve HTTPS and HTTP/2 with this PEM certificate, which its chain follows
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
}

/// Clones use the same certificate.
#[derive(Clone)]
pub(crate) struct Tls {
    /// `None` where ACME gives it.
    files: Option<Arc<(PathBuf, PathBuf)>>,
    current: Arc<Current>,
    /// For a protocol that has no name in the handshake.
    #[cfg_attr(
        not(any(feature = "rtmp", feature = "sip")),
        expect(unused, reason = "this build serves only HTTP")
    )]
    pub(crate) plain: Arc<ServerConfig>,
    http: TlsAcceptor,
}

#[derive(Debug)]
struct Current(RwLock<Option<Certificate>>);

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.read().as_ref()?.key.clone())
    }
}

impl Tls {
    /// With a domain and no files, it has no certificate until one is [set](Self::set).
    pub(crate) fn load(settings: &TlsSettings, has_domain: bool) -> anyhow::Result<Option<Self>> {
        let files = match (&settings.tls_cert, &settings.tls_key) {
            (Some(certificate), Some(key)) => Some(Arc::new((certificate.clone(), key.clone()))),
            (None, None) if has_domain => None,
            (None, None) => return Ok(None),
            _ => bail!("HTTPS needs both --tls-cert and --tls-key"),
        };
        let current = Arc::new(Current(RwLock::default()));
        let plain = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(current.clone());
        let mut http = plain.clone();
        http.alpn_protocols = vec![b"h2".into(), b"http/1.1".into(), TURN.into()];
        let tls = Self { files, current, plain: Arc::new(plain), http: Arc::new(http).into() };
        tls.reload().map(|()| Some(tls))
    }

    pub(crate) fn is_from_files(&self) -> bool {
        self.files.is_some()
    }

    pub(crate) fn certificate(&self) -> Option<Certificate> {
        self.current.0.read().clone()
    }

    /// Takes this certificate for new connections.
    pub(crate) fn set(&self, certificate: Certificate) {
        *self.current.0.write() = Some(certificate);
    }

    /// Reads its files again, if it has any. The old certificate stays if that fails.
    pub(crate) fn reload(&self) -> anyhow::Result<()> {
        let Some((chain, key)) = self.files.as_deref() else { return Ok(()) };
        Certificate::read(chain, key).map(|certificate| self.set(certificate))
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.http.clone()
    }
}
