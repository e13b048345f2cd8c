//! What a filter does, and what the application hears of it.

use std::sync::Arc;

use tympan_engine::{EndpointError, RoomTime, TrackId};
use tympan_media::{Scale, VideoFrame};

use crate::RgbFrame;

/// Code that looks at video and changes it, for a [`Vision`](crate::Vision) endpoint to run.
///
/// The work has two halves, so that slow looking does not slow the video. Both run on threads that
/// may block, at the same time. An error or a panic in either ends the endpoint.
///
/// ```
/// use tympan_endpoint_vision::{RgbFrame, VideoFilter, VideoFrame, Vision};
/// use tympan_engine::EndpointError;
///
/// /// Tells how bright the video is, and shows it as a negative while it is dark.
/// struct NightSight;
///
/// impl VideoFilter for NightSight {
///     type Findings = u64;
///
///     fn examine(&self, frame: &RgbFrame) -> Result<u64, EndpointError> {
///         let values = frame.pixels().as_flattened();
///         Ok(values.iter().map(|value| u64::from(*value)).sum::<u64>() / values.len() as u64)
///     }
///
///     fn draw(&self, frame: &mut VideoFrame, brightness: &u64) -> Result<(), EndpointError> {
///         if *brightness < 50 {
///             let mut rgb = RgbFrame::from(&*frame);
///             rgb.pixels_mut().as_flattened_mut().iter_mut().for_each(|value| *value = !*value);
///             *frame = VideoFrame::from(&rgb);
///         }
///         Ok(())
///     }
/// }
///
/// let endpoint = Vision::new(NightSight);
/// ```
pub trait VideoFilter: Send + Sync + 'static {
    /// What it finds in one frame.
    type Findings: Send + Sync + 'static;

    /// The size at which to examine a frame of this width and height. The default is its own.
    fn scale(&self, width: u32, height: u32) -> Scale {
        Scale::Exact(width, height)
    }

    /// Looks at a frame, and may take its time. Calls never overlap, and the endpoint's videos
    /// take turns.
    fn examine(&self, frame: &RgbFrame) -> Result<Self::Findings, EndpointError>;

    /// Changes a frame that is to be published, given the latest findings in its video. It is
    /// called for every frame, so in a live room it must be quick. The frame keeps its time.
    fn draw(&self, frame: &mut VideoFrame, findings: &Self::Findings) -> Result<(), EndpointError>;
}

/// What a [`Vision`](crate::Vision) endpoint tells the application, with findings of type `T`.
#[derive(Debug, PartialEq)]
#[non_exhaustive]
pub enum Notice<T> {
    /// The filter has been set up.
    Ready,
    /// A frame has been examined.
    #[non_exhaustive]
    Examined {
        /// The track that it is from.
        track: TrackId,
        /// When it is shown.
        time: RoomTime,
        /// What the filter found.
        findings: Arc<T>,
    },
    /// A track cannot be decoded or published. The endpoint goes on with the others.
    #[non_exhaustive]
    Failed {
        /// The source.
        track: TrackId,
        /// One line that names it and the cause.
        reason: String,
    },
}

// Deriving it would ask the findings to be `Clone`.
impl<T> Clone for Notice<T> {
    fn clone(&self) -> Self {
        match *self {
            Self::Ready => Self::Ready,
            Self::Examined { track, time, ref findings } => {
                Self::Examined { track, time, findings: findings.clone() }
            }
            Self::Failed { track, ref reason } => Self::Failed { track, reason: reason.clone() },
        }
    }
}
