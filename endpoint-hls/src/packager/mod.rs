//! From the frames of one pipeline to CMAF, without a hole in its timeline.
//!
//! It takes the time as an argument and does no I/O. All times are the room's.

mod first_segment;
mod live;
mod offline;
mod segmenter;

use std::time::Duration;

use tympan_cmaf::{Event, OutputId};
use tympan_engine::{EndpointError, RoomTime};
use tympan_media::stream::Batch;

pub(crate) use self::live::LivePackager;
pub(crate) use self::offline::OfflinePackager;

pub(crate) trait Packager: Send {
    /// Packages what has been read by `now`, and if it `is_last` all that is held back too.
    fn package(
        &mut self,
        batch: Batch,
        now: RoomTime,
        is_last: bool,
    ) -> Result<Packaged, EndpointError>;

    /// Whether packaging `batch` would only copy a little.
    fn is_quick(&self, _batch: &Batch) -> bool {
        false
    }
}

/// What one step has made, and how things stand after it.
#[derive(Default)]
pub(crate) struct Packaged {
    pub(crate) events: Vec<Event>,
    pub(crate) frame_rates: Vec<(OutputId, f64)>,
    /// How long a segment may last; it may grow until the first has ended.
    pub(crate) longest_segment: Duration,
    pub(crate) has_started: bool,
    /// Where the last publisher left a playlist that keeps everything, which has run on since.
    pub(crate) tail: Option<RoomTime>,
    /// How long it is sure to have nothing more to publish.
    pub(crate) rest: Duration,
    /// The layers whose publisher should be asked for a keyframe.
    pub(crate) keyframe_requests: Vec<usize>,
    /// Why media had to be left out.
    pub(crate) trouble: Option<String>,
}
