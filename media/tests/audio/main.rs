//! Audio conversion, judged by what ffmpeg decodes from it.

mod formats;
mod rig;
mod silence;
mod sound;
mod timing;
