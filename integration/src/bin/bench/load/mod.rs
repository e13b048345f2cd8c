//! The clients that put a server to work.

mod assembly;
mod client;
pub(crate) mod hls;
mod keys;
mod lean;
mod measurement;
pub(crate) mod rtsp;
mod source;

pub(crate) use self::client::{Client, config};
pub(crate) use self::keys::Keys;
pub(crate) use self::measurement::{Measurement, percent_lost};
pub(crate) use self::source::{Pacing, Source};
