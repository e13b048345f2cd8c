//! Turns a Tympan recording into one MP4.
//!
//! An [`Mp4File`] is the endpoint that writes the tracks of an offline room to such a file.

mod error;
mod mp4;

pub use error::Error;
pub use mp4::{Mp4Command, Mp4File, Mp4Notice};
