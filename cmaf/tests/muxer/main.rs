//! The muxer as its users see it.

mod bench;
mod clip;
mod decoding;
mod ffmpeg;
mod formats;
mod live;
mod random;
mod reader;
mod rules;
mod segments;
