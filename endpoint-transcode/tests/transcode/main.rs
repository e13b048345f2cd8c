//! The transcoder on a paused clock, judged by what ffmpeg decodes from it.

mod audio;
mod rig;
mod video;
