//! The API secret.

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, ensure};
use aws_lc_rs::hmac;
use subtle::ConstantTimeEq;
use tempfile::NamedTempFile;

use super::keys::SHORTEST_KEY;
use crate::files::hex;
use crate::settings::{secret_variable, text};

const VARIABLE: &str = "TYMPAN_SECRET";
const FILE: &str = "secret";

/// Has no `Debug` or `Display`, so that it cannot reach a log.
#[derive(Clone)]
pub(crate) struct Secret(Arc<str>);

impl Secret {
    /// The secret from the environment, or else the one in the data folder, made if need be.
    pub(crate) fn load(data: &Path) -> anyhow::Result<Self> {
        if Self::is_in_environment() { Self::find(data) } else { Self::kept_in(data) }
    }

    /// The same, but none is made.
    pub(crate) fn find(data: &Path) -> anyhow::Result<Self> {
        match secret_variable(VARIABLE)? {
            Some(text) => Self::parse(&text).context(VARIABLE),
            None => Self::read(&data.join(FILE))
                .context("this needs the server's TYMPAN_SECRET, --data or --config"),
        }
    }

    /// The same, but `None` where the server would make one.
    pub(crate) fn if_any(data: &Path) -> anyhow::Result<Option<Self>> {
        (Self::is_in_environment() || data.join(FILE).exists())
            .then(|| Self::find(data))
            .transpose()
    }

    /// For a request to the server.
    pub(crate) fn expose(&self) -> &str {
        &self.0
    }

    pub(crate) fn is_in_environment() -> bool {
        std::env::var_os(VARIABLE).is_some()
    }

    /// A key for one purpose, in hexadecimal. Whoever holds something that it signed can test
    /// guesses at the secret, so a short one is refused.
    pub(super) fn derive(&self, purpose: &str) -> anyhow::Result<String> {
        ensure!(
            self.0.len() >= SHORTEST_KEY,
            "the API secret needs {SHORTEST_KEY} or more characters, since the key for tokens is derived from it"
        );
        let key = hmac::Key::new(hmac::HMAC_SHA256, self.0.as_bytes());
        Ok(hex(hmac::sign(&key, purpose.as_bytes()).as_ref()))
    }

    /// Takes as long wherever `offered` differs.
    pub(crate) fn matches(&self, offered: &str) -> bool {
        self.0.as_bytes().ct_eq(offered.as_bytes()).into()
    }

    pub(super) fn parse(text: &str) -> anyhow::Result<Self> {
        let text = text.trim();
        ensure!(!text.is_empty(), "the secret is empty");
        let fits_a_header = text.bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(fits_a_header, "the secret must be printable ASCII without spaces");
        Ok(Self(text.into()))
    }

    fn kept_in(data: &Path) -> anyhow::Result<Self> {
        let file = data.join(FILE);
        if !file.exists() {
            generate(data, &file).with_context(|| format!("cannot write {}", file.display()))?;
            tracing::info!("made an API secret in {}", file.display());
        }
        Self::read(&file)
    }

    fn read(file: &Path) -> anyhow::Result<Self> {
        Self::parse(&text::read(file)?).with_context(|| file.display().to_string())
    }
}

/// The file appears whole and private from the start, and never replaces another server's.
fn generate(data: &Path, file: &Path) -> io::Result<()> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
    let mut draft = NamedTempFile::new_in(data)?;
    writeln!(draft, "{}", hex(&bytes))?;
    draft.as_file().sync_all()?;
    match draft.persist_noclobber(file) {
        Err(failure) if failure.error.kind() != io::ErrorKind::AlreadyExists => Err(failure.error),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_made_secret_is_private_and_kept() {
        let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let [data, other] = folders.each_ref().map(tempfile::TempDir::path);
        let first = Secret::kept_in(data).unwrap();
        assert_eq!(first.0.len(), 64);
        assert!(Secret::kept_in(data).unwrap().matches(&first.0));
        assert!(!Secret::kept_in(other).unwrap().matches(&first.0));
        assert_eq!(data.join("secret").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }

    #[test]
    fn only_the_whole_secret_matches() {
        let secret = Secret::parse("sesame\n").unwrap();
        assert!(secret.matches("sesame"));
        assert!(!["", "sesam", "sesames", "Sesame"].iter().any(|near| secret.matches(near)));
    }

    #[test]
    fn a_secret_that_no_client_could_send_is_refused() {
        assert!(["", " \n", "two words", "sésame"].iter().all(|text| Secret::parse(text).is_err()));
    }
}
