//! SRT's live mode. It takes the time as an argument and does no I/O.

mod connection;
pub(crate) mod crypto;
pub(crate) mod handshake;
pub(crate) mod packet;
mod receiver;
mod sender;
#[cfg(test)]
mod tests;

pub(crate) use self::connection::{Connection, Terms};
pub(crate) use self::receiver::Delivery;

/// The most packets that are on their way: eight seconds at 30 Mbit/s.
const WINDOW: usize = 25_600;

pub(crate) fn random() -> u32 {
    getrandom::u32().expect("the system has random numbers")
}
