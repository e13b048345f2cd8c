//! Serving HLS from memory over HTTP.

mod access;
mod configured;
mod media_store;
mod origin;
pub(crate) mod reply;
mod router;
pub(crate) mod segment_cache;
mod shared_cache;
mod site;
mod viewers;

pub use access::{Access, Viewer};
pub(crate) use configured::{Configured, Running};
pub(crate) use origin::Origin;
pub use router::{Routes, router, router_with};
pub(crate) use segment_cache::{MediaPage, SegmentCache};
pub use shared_cache::CacheHits;
pub(crate) use site::{IDLE_TIMEOUT, start_on_demand};
