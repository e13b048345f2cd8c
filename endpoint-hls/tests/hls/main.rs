//! HLS. Most tests run on a paused clock, and have FFmpeg judge what a player received.

mod access;
mod configured;
mod files;
mod http;
mod i_frames;
mod ladder;
mod player;
mod publishers;
#[cfg(feature = "s3")]
mod s3;
mod sender;
mod site;
mod storage;
mod streams;
mod text;
