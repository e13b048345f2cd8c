//! The server's own files in the data folder.

use std::fs::{DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use aws_lc_rs::digest::{SHA256, digest};
use tempfile::NamedTempFile;

pub(crate) fn make_private_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

/// Replaces `file` with one of mode 600, so that a crash or a power cut leaves the old or the new.
pub(crate) fn replace_privately(file: &Path, bytes: &[u8]) -> io::Result<File> {
    let folder = file.parent().ok_or(io::ErrorKind::InvalidInput)?;
    let mut draft = NamedTempFile::new_in(folder)?;
    draft.write_all(bytes)?;
    draft.as_file().sync_all()?;
    let written = draft.persist(file)?;
    File::open(folder)?.sync_all()?;
    Ok(written)
}

/// A name for something secret, from which it cannot be worked out.
pub(crate) fn fingerprint(secret: &str) -> String {
    hex(&digest(&SHA256, secret.as_bytes()).as_ref()[..16])
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
