//! Audio and video, made or judged by ffmpeg.

mod drawing;
mod formats;
mod mixing;
mod pictures;
mod raw;
mod rig;
mod silence;
mod sound;
mod timing;
mod tracks;
