//! The certificate, for HTTPS and whatever else is served over TLS.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use clap::Args;
use parking_lot::RwLock;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::{ClientHello, ResolvesServerCert};
use tokio_rustls::rustls::sign::CertifiedKey;

use crate::settings::text;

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
    files: Arc<(PathBuf, PathBuf)>,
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
struct Current(RwLock<Arc<CertifiedKey>>);

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.read().clone())
    }
}

impl Tls {
    pub(crate) fn load(settings: &TlsSettings) -> anyhow::Result<Option<Self>> {
        let (certificate, key) = match (&settings.tls_cert, &settings.tls_key) {
            (Some(certificate), Some(key)) => (certificate.clone(), key.clone()),
            (None, None) => return Ok(None),
            _ => bail!("HTTPS needs both --tls-cert and --tls-key"),
        };
        let current = Arc::new(Current(RwLock::new(read(&certificate, &key)?)));
        let plain = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(current.clone());
        let mut http = plain.clone();
        http.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        let (files, http) = (Arc::new((certificate, key)), Arc::new(http).into());
        Ok(Some(Self { files, current, plain: Arc::new(plain), http }))
    }

    /// Takes a renewed certificate for new connections. The old one stays if that fails.
    pub(crate) fn reload(&self) -> anyhow::Result<()> {
        *self.current.0.write() = read(&self.files.0, &self.files.1)?;
        Ok(())
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.http.clone()
    }
}

fn read(certificate_file: &Path, key_file: &Path) -> anyhow::Result<Arc<CertifiedKey>> {
    let (certificates, key) = (text::read(certificate_file)?, text::read(key_file)?);
    let (certificate_file, key_file) = (certificate_file.display(), key_file.display());
    let chain =
        CertificateDer::pem_slice_iter(certificates.as_bytes()).collect::<Result<Vec<_>, _>>();
    let chain = chain.with_context(|| format!("{certificate_file} is not PEM"))?;
    ensure!(!chain.is_empty(), "{certificate_file} has no certificate in PEM");
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).ok();
    let key = key.with_context(|| format!("{key_file} has no unencrypted private key in PEM"))?;
    let certified = CertifiedKey::from_der(chain, key, &aws_lc_rs::default_provider());
    let unusable = || format!("cannot use {key_file} as the key of {certificate_file}");
    Ok(Arc::new(certified.with_context(unusable)?))
}
