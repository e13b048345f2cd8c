//! HLS. Most tests run on a paused clock, and have FFmpeg judge what a player received.

mod browser;
mod files;
mod http;
mod ladder;
mod player;
mod publishers;
mod s3;
mod sender;
mod site;
mod storage;
mod streams;
mod text;

use std::time::Duration;

fn secs(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}
