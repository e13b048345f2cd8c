//! Reading and writing a room's tracks as audio and video.

mod audio_reader;
mod audio_writer;
#[cfg(feature = "ffmpeg")]
mod ladder_writer;
mod mix_minus;
#[cfg(feature = "ffmpeg")]
mod video_reader;
#[cfg(feature = "ffmpeg")]
mod video_writer;
mod voice;
mod worker;

use std::future::poll_fn;
use std::task::{Context, Poll};
use std::time::Duration;

pub use audio_reader::AudioReader;
pub use audio_writer::AudioWriter;
pub use mix_minus::MixMinus;
use tympan_engine::Item;
#[cfg(feature = "ffmpeg")]
pub use video_reader::VideoReader;
#[cfg(feature = "ffmpeg")]
pub use video_writer::VideoWriter;
pub use voice::Voice;

use crate::Error;

const FRAMES_PER_SECOND: u32 = 50;
/// Where holes in audio are kept, shorter ones than this are still filled.
const SHORT_HOLE: Duration = Duration::from_millis(200);

/// Polls a reader until it gives media or ends.
async fn next_media<T>(
    mut poll_next: impl FnMut(&mut Context<'_>) -> Poll<Result<Option<Item<T>>, Error>>,
) -> Result<Option<T>, Error> {
    while let Some(item) = poll_fn(&mut poll_next).await? {
        if let Item::Media(frame) = item {
            return Ok(Some(frame));
        }
    }
    Ok(None)
}

/// Tells damaged frames, which are passed over, from a track that is nothing but damage.
#[derive(Default)]
struct Damage {
    frames_in_a_row: u32,
    frames: u64,
    /// Whether no run of damaged frames is too long.
    is_outlasted: bool,
    any_intact: bool,
    latest: Option<String>,
}

impl Damage {
    /// Some seconds of either audio or pictures.
    const MAX_IN_A_ROW: u32 = 200;

    /// Takes the outcome of decoding a frame, and says whether it was intact.
    fn judge(&mut self, decoded: Result<(), Error>) -> Result<bool, Error> {
        let is_borne = self.is_outlasted || self.frames_in_a_row < Self::MAX_IN_A_ROW;
        match decoded {
            Ok(()) => (self.frames_in_a_row, self.any_intact) = (0, true),
            Err(Error::Frame(reason)) if is_borne => {
                tracing::debug!(reason, "passing over a damaged frame");
                self.frames_in_a_row = self.frames_in_a_row.saturating_add(1);
                self.frames += 1;
                self.latest = Some(reason);
            }
            Err(error) => return Err(error),
        }
        Ok(self.frames_in_a_row == 0)
    }

    /// At the end of a track: an error if it had only damaged frames, however few.
    fn verdict(&mut self) -> Result<(), Error> {
        self.latest
            .take()
            .filter(|_| !self.any_intact)
            .map_or(Ok(()), |reason| Err(Error::Frame(reason)))
    }
}
#[cfg(feature = "ffmpeg")]
pub use self::ladder_writer::LadderWriter;
