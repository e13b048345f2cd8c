//! Telling the user of a command what it leaves out.

use std::path::Path;

use anyhow::bail;
use tympan::file::{FileInfo, FileSource};
use tympan::{Engine, EngineEvent};

use crate::logging::one_line;

/// Prints a warning for all that the room's endpoints leave out from now on, until it has shut down.
/// What the endpoint `fatal` leaves out is the command's error, and so needs none.
pub(super) fn warn(engine: &Engine, fatal: Option<&'static str>) -> tokio::task::JoinHandle<()> {
    let mut events = engine.events();
    tokio::spawn(async move {
        while let Some(event) = events.next().await {
            if let EngineEvent::LeftOut { id, reason, .. } = event
                && Some(id.as_str()) != fatal
            {
                eprintln!("warning: {}", one_line(&format!("{id}: {reason}")));
            }
        }
    })
}

/// What a file holds, unless that is audio alone where it should have had video.
pub(super) async fn check(source: &FileSource, name: &Path) -> anyhow::Result<FileInfo> {
    let info = source.check().await?;
    if let Some(reason) = info.lost_video() {
        bail!("cannot play {}: {reason}", name.display());
    }
    Ok(info)
}
