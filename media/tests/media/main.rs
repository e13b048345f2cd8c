//! Audio and video, made or judged by ffmpeg.

mod audio;
mod drawing;
mod formats;
mod mixing;
mod raw;
mod rig;
mod silence;
mod timing;
mod tracks;
mod video;
