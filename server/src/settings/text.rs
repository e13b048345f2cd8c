//! Text files, as people save them.

use std::path::Path;

use anyhow::{Context, ensure};

pub(crate) fn read(file: &Path) -> anyhow::Result<String> {
    let problem = || format!("cannot read {}", file.display());
    decode(&std::fs::read(file).with_context(problem)?).with_context(problem)
}

/// Takes UTF-8, or the UTF-16 that PowerShell writes, and leaves out a byte order mark.
pub(crate) fn decode(bytes: &[u8]) -> anyhow::Result<String> {
    let (text, encoding, is_malformed) = encoding_rs::UTF_8.decode(bytes);
    ensure!(!is_malformed, "it is not valid {}", encoding.name());
    Ok(text.into())
}
