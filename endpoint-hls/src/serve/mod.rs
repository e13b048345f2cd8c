//! Serving HLS from memory over HTTP.

mod origin;
mod reply;
mod router;
mod shelf;

pub(crate) use origin::Origin;
pub(crate) use router::IDLE_TIMEOUT;
pub use router::{router, router_with};
pub(crate) use shelf::{MediaPage, Shelf};
