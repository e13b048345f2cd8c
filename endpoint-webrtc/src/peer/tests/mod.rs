//! The signalling as a client sees it, with real offers and answers, and no media.

mod client;
mod endings;
mod hiding;
mod negotiation;
mod sessions;
mod subscriptions;
