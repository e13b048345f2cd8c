//! Text files, as people save them.

use std::path::Path;

use anyhow::Context;

pub(crate) fn read(file: &Path) -> anyhow::Result<String> {
    let problem = || format!("cannot read {}", file.display());
    decode(std::fs::read(file).with_context(problem)?).with_context(problem)
}

/// Takes UTF-8, or the UTF-16 that PowerShell writes, and leaves out a byte order mark.
pub(crate) fn decode(bytes: Vec<u8>) -> anyhow::Result<String> {
    let units = |decode: fn([u8; 2]) -> u16| {
        bytes.as_chunks().0.iter().copied().map(decode).collect::<Vec<_>>()
    };
    let text = match bytes[..] {
        [0xff, 0xfe, ..] => String::from_utf16(&units(u16::from_le_bytes))?,
        [0xfe, 0xff, ..] => String::from_utf16(&units(u16::from_be_bytes))?,
        _ => String::from_utf8(bytes)?,
    };
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}
