//! A bucket of Amazon S3 or a compatible server.
//!
//! An application describes an [`S3`] and gives it to an endpoint, which stores its files there.
//!
//! ```
//! use tympan_s3::S3;
//!
//! let bucket = S3::builder("http://127.0.0.1:9000", "media").prefix("live");
//! let bucket = bucket.credentials("key", "secret").build()?;
//! assert_eq!(bucket.to_string(), "s3://media/live");
//! # Ok::<_, std::io::Error>(())
//! ```

mod bucket;
mod keys;
mod objects;

pub use bucket::{S3, S3Builder};
// For the endpoint crates alone. One of those may be older than this crate, so these never break.
#[doc(hidden)]
pub use objects::{Headers, Objects};

fn invalid(reason: impl std::fmt::Display) -> std::io::Error {
    std::io::Error::new(std::io::ErrorKind::InvalidInput, format!("invalid S3 settings: {reason}"))
}
