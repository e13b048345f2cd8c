//! Sound and pictures that are not coded.

mod audio_frame;
mod video_frame;

pub use audio_frame::AudioFrame;
#[cfg(feature = "ffmpeg")]
pub(crate) use video_frame::Matrix;
pub use video_frame::{Plane, VideoFrame};
