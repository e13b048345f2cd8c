//! Serving HLS from memory over HTTP.

mod configured;
mod media_store;
mod origin;
pub(crate) mod reply;
mod router;
pub(crate) mod segment_cache;
mod viewers;

pub(crate) use configured::{Configured, Running};
pub(crate) use origin::Origin;
pub(crate) use router::{IDLE_TIMEOUT, start_on_demand};
pub use router::{router, router_with};
pub(crate) use segment_cache::{MediaPage, SegmentCache};
