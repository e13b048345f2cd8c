//! Serving HLS from memory over HTTP.

mod cache;
mod configured;
mod origin;
pub(crate) mod reply;
mod router;
pub(crate) mod shelf;
mod viewers;

pub(crate) use configured::{Configured, Running};
pub(crate) use origin::Origin;
pub(crate) use router::{IDLE_TIMEOUT, start_on_demand};
pub use router::{router, router_with};
pub(crate) use shelf::{MediaPage, Shelf};
