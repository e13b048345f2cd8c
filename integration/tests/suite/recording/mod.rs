//! Recordings with real clients. The recorder's own crate has the simulated tests.

pub(crate) mod browser;
mod released;
mod s3;
pub(crate) mod server;
