//! Arguments that several commands take.

use std::path::Path;

use anyhow::ensure;

pub(crate) fn size(text: &str) -> Result<(u32, u32), &'static str> {
    let sides = text.split_once('x');
    let size = sides.and_then(|(width, height)| width.parse().ok().zip(height.parse().ok()));
    size.ok_or("a size is written like 1280x720")
}

/// Also true of `rtsps://` and the like, whose passwords must not be quoted as a file's name.
pub(crate) fn is_camera(input: impl AsRef<Path>) -> bool {
    let input = input.as_ref().to_string_lossy().trim_start().to_ascii_lowercase();
    input.split_once(":/").is_some_and(|(scheme, _)| scheme.starts_with("rtsp"))
}

/// For a command that takes only files, and would quote the URL as a missing one.
pub(super) fn refuse_camera(input: &Path) -> anyhow::Result<()> {
    ensure!(!is_camera(input), "this command does not read cameras; `tympan hls` does");
    Ok(())
}
