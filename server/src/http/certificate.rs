//! A certificate with its key, and what it is good for.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context, ensure};
use tokio_rustls::rustls::client::verify_server_name;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::sign::CertifiedKey;

use crate::settings::text;

#[derive(Clone, Debug)]
pub(crate) struct Certificate {
    pub(super) key: Arc<CertifiedKey>,
    pub(crate) validity: Range<SystemTime>,
}

impl Certificate {
    pub(super) fn read(chain_file: &Path, key_file: &Path) -> anyhow::Result<Self> {
        let [chain_name, key_name] = [chain_file, key_file].map(|file| file.display().to_string());
        Self::from_pem((&chain_name, &text::read(chain_file)?), (&key_name, &text::read(key_file)?))
    }

    /// Each text comes with the name that errors give it.
    pub(crate) fn from_pem(
        (chain_name, chain): (&str, &str),
        (key_name, key): (&str, &str),
    ) -> anyhow::Result<Self> {
        let chain = CertificateDer::pem_slice_iter(chain.as_bytes()).collect::<Result<Vec<_>, _>>();
        let chain = chain.with_context(|| format!("{chain_name} is not PEM"))?;
        ensure!(!chain.is_empty(), "{chain_name} has no certificate in PEM");
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).ok();
        let key =
            key.with_context(|| format!("{key_name} has no unencrypted private key in PEM"))?;
        let unusable = || format!("cannot use {key_name} as the key of {chain_name}");
        let key = CertifiedKey::from_der(chain, key, &aws_lc_rs::default_provider());
        let key = key.with_context(unusable)?;
        let (_, leaf) = x509_parser::parse_x509_certificate(&key.cert[0]).with_context(unusable)?;
        let [from, until] = [leaf.validity.not_before, leaf.validity.not_after];
        Ok(Self {
            validity: from.to_datetime().into()..until.to_datetime().into(),
            key: key.into(),
        })
    }

    pub(crate) fn covers(&self, domain: &str) -> bool {
        let (leaf, name) =
            (ParsedCertificate::try_from(&self.key.cert[0]), ServerName::try_from(domain));
        leaf.ok()
            .zip(name.ok())
            .is_some_and(|(leaf, name)| verify_server_name(&leaf, &name).is_ok())
    }
}
