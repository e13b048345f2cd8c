//! Recordings with real clients. The recorder's own crate has the simulated tests.

pub(crate) mod browser;
mod clips;
mod playback;
mod recovery;
mod released;
mod retention;
mod s3;
pub(crate) mod server;
mod snapshots;
mod stores;
mod week;
