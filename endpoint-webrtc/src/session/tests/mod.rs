//! Sessions with real WebRTC peers on a simulated clock and network, and their parts under random
//! input.

mod adapting;
mod allocating;
mod encrypting;
mod links;
mod pausing;
mod rewriting;
mod sim;
mod switching;
