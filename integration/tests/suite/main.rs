//! Tests with real clients. They are one binary, so that it is linked once.

mod cmaf;
mod harness;
mod packetized;
