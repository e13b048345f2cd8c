//! What the tests of several crates share: programs, clips and judges.
//!
//! Everything here panics with an explanation instead of returning an error, and whatever it
//! starts ends when its value is dropped.

mod certificate;
pub mod clips;
#[cfg(feature = "http")]
mod loopback;
#[cfg(feature = "http")]
mod minio;
#[cfg(feature = "multiplex")]
pub mod multiplex;
mod process;
pub mod programs;
#[cfg(feature = "recording")]
pub mod recording;
mod waiting;

pub use certificate::make_certificate;
#[cfg(feature = "http")]
pub use loopback::{App, free_port, http};
#[cfg(feature = "http")]
pub use minio::Minio;
pub use process::{Finished, Process, bytes_read, run};
pub use waiting::{PATIENCE, RealTime, real_time, secs, wait_for, wait_until, within};
