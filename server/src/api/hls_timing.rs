//! The durations of HLS, which a room and an endpoint can both set.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tympan::hls::Hls;
use utoipa::ToSchema;

use super::ApiError;

const DEFAULT_SEGMENT: f64 = 2.0;

/// The settings of a room's live HLS, in seconds. An `hls` endpoint's own come first.
#[derive(Clone, Copy, Default, Deserialize, PartialEq, Serialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object of durations in seconds")]
pub(crate) struct HlsTiming {
    /// How far viewers can rewind, up to six hours. With it, the room is packaged whenever someone
    /// publishes, whether or not anyone watches.
    pub(super) window: Option<f64>,
    /// How long the playlist waits for the next publisher, up to an hour.
    pub(super) linger: Option<f64>,
    /// How long a segment should be, from 0.5 to 30.
    pub(super) segment_duration: Option<f64>,
    /// Where a segment is cut without a keyframe, from `segment_duration` to 60.
    pub(super) max_segment_duration: Option<f64>,
    /// How long a low-latency part is, from 0.05 to 1.
    pub(super) part_duration: Option<f64>,
}

impl HlsTiming {
    pub(super) fn check(&self) -> Result<(), ApiError> {
        let segment = self.segment_duration.unwrap_or(DEFAULT_SEGMENT);
        let within = |field, value: Option<f64>, range: RangeInclusive<f64>| match value {
            Some(value) if !range.contains(&value) => {
                let reason = format!("it is from {} to {} s", range.start(), range.end());
                Err(ApiError::bad_field(field, reason))
            }
            _ => Ok(()),
        };
        within("window", self.window, 1.0..=21_600.0)?;
        within("linger", self.linger, 0.0..=3_600.0)?;
        within("segment_duration", self.segment_duration, 0.5..=30.0)?;
        within("max_segment_duration", self.max_segment_duration, segment..=60.0)?;
        within("part_duration", self.part_duration, 0.05..=1.0)
    }

    /// With those of `room` where it has none. The two bounds of a segment go together, so that
    /// they cannot come to contradict each other.
    pub(super) fn or(self, room: Self) -> Self {
        let has_segments = self.segment_duration.or(self.max_segment_duration).is_some();
        Self {
            window: self.window.or(room.window),
            linger: self.linger.or(room.linger),
            part_duration: self.part_duration.or(room.part_duration),
            ..if has_segments { self } else { room }
        }
    }

    pub(super) fn apply(&self, hls: Hls) -> Hls {
        let time =
            |seconds: Option<f64>| seconds.and_then(|it| Duration::try_from_secs_f64(it).ok());
        let hls = time(self.window).into_iter().fold(hls, Hls::window);
        let hls = time(self.linger).into_iter().fold(hls, Hls::linger);
        let hls = time(self.segment_duration).into_iter().fold(hls, Hls::segment_duration);
        let hls = time(self.max_segment_duration).into_iter().fold(hls, Hls::max_segment_duration);
        time(self.part_duration).into_iter().fold(hls, Hls::part_duration)
    }
}
