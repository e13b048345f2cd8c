//! Audio goes through as it is, so that the endpoint's streams are whole.

use tympan_engine::{Item, Pause, TrackReader, TrackWriter, WriteError};

pub(crate) async fn pass(mut from: TrackReader, mut to: TrackWriter) -> Result<(), WriteError> {
    while let Some(item) = from.next().await {
        match item {
            Item::Media(packet) => to.send(packet).await?,
            Item::Format(format) => to.set_format(format)?,
            Item::Discontinuity => to.discontinuity()?,
            // It is being read now.
            Item::Paused(Pause::Unread) => {}
            Item::Paused(pause) => to.pause(pause)?,
            Item::Resumed => to.resume()?,
            Item::Speaking(speaking) => to.set_speaking(speaking)?,
            _ => {}
        }
    }
    Ok(())
}
