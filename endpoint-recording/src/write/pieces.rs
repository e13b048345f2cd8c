//! When a track goes on in a new file, so that retention can free the old one.

use std::time::Duration;

use tympan_engine::RoomTime;

use super::file::OpenFile;

/// Smaller ones would swell the report, and free next to nothing.
const SMALLEST: u64 = 32 << 10;
/// How long audio waits for its video's keyframe, so that both are cut together.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// How large a piece may get. Video runs on to its next keyframe.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pieces {
    pub(crate) duration: Duration,
    pub(crate) bytes: u64,
}

impl Pieces {
    pub(crate) const USUAL: Self = Self { duration: Duration::from_secs(3_600), bytes: 2 << 30 };

    pub(crate) fn min(self, other: Self) -> Self {
        Self { duration: self.duration.min(other.duration), bytes: self.bytes.min(other.bytes) }
    }

    /// For each of so many files that grow side by side.
    pub(crate) fn shared_by(self, files: usize) -> Self {
        Self { bytes: (self.bytes / files.max(1) as u64).max(SMALLEST), ..self }
    }

    pub(super) fn for_audio_with_video(self) -> Self {
        Self {
            duration: self.duration.saturating_add(LONGEST_WAIT),
            bytes: self.bytes.saturating_mul(4),
        }
    }

    pub(super) fn ends(&self, file: &OpenFile, time: RoomTime) -> bool {
        let bytes = file.entry().map_or(0, |entry| entry.bytes);
        bytes >= self.bytes || time.since(file.origin()) >= self.duration
    }
}
