//! What is kept of one domain, in `DATA/acme/{domain}.json`.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::files::{make_private_folder, replace_privately};
use crate::http::Certificate;

const VERSION: u32 = 1;

#[derive(Clone, Deserialize, Serialize)]
pub(crate) struct Record {
    version: u32,
    /// The certificate authority of `account`.
    pub(super) directory: String,
    /// As instant-acme writes it, with its key.
    pub(super) account: Option<Value>,
    pub(crate) issued: Option<Issued>,
}

/// A certificate. The nodes of a cluster share this, and each has an account of its own.
#[derive(Clone, Deserialize, PartialEq, Serialize)]
pub(crate) struct Issued {
    /// The certificate authority.
    pub(super) directory: String,
    /// Both in PEM.
    pub(super) chain: String,
    pub(super) key: String,
}

impl Issued {
    pub(crate) fn certificate(&self) -> anyhow::Result<Certificate> {
        Certificate::from_pem(("its chain", &self.chain), ("its key", &self.key))
    }
}

impl Record {
    pub(crate) fn path(data: &Path, domain: &str) -> PathBuf {
        data.join(format!("acme/{domain}.json"))
    }

    /// A file that cannot be read is an error, since a certificate authority limits how often it issues.
    pub(crate) fn read(file: &Path) -> anyhow::Result<Self> {
        let read = || match std::fs::read(file) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                Ok(Self { version: VERSION, directory: String::new(), account: None, issued: None })
            }
            bytes => {
                let record: Self = serde_json::from_slice(&bytes?)?;
                ensure!(record.version == VERSION, "it is of a later release");
                record.issued.as_ref().map(Issued::certificate).transpose()?;
                Ok(record)
            }
        };
        read().with_context(|| format!("cannot read {}", file.display()))
    }

    pub(super) fn write(&self, file: &Path) -> anyhow::Result<()> {
        let write = || {
            file.parent().map_or(Ok(()), make_private_folder)?;
            replace_privately(file, &serde_json::to_vec_pretty(self)?).map(drop)
        };
        write().with_context(|| format!("cannot write {}", file.display()))
    }
}
