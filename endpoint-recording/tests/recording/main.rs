//! The recorder on a simulated clock. FFmpeg judges the files.

mod archive;
mod formats;
mod rolling;
mod seeking;
mod timing;
