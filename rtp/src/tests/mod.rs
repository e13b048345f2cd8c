//! Tests of the parts together, on simulated clocks.

mod allocation;
mod assembler;
mod bitstream;
mod captures;
mod clips;
mod clock;
mod frame_ingest;
mod g711;
mod g722;
mod garbage;
mod ingest;
mod recut;
mod round_trip;
mod support;
mod tracks;
