//! What can be refused before a call begins.

use std::io;
use std::net::SocketAddr;

pub(crate) const MAX_DIGITS: usize = 256;

/// Why a gateway, an account or a call could not be made. No message repeats a password.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The SIP port cannot be had.
    #[error("cannot listen for SIP on {address}: {source}")]
    #[non_exhaustive]
    Listen {
        /// What was asked for.
        address: SocketAddr,
        /// The system's answer.
        source: io::Error,
    },
    /// The range of media ports has no even port that is followed by an odd one.
    #[error("the media ports must hold an even port and the one after it, and not port 0")]
    MediaPorts,
    /// The text is neither an IP address nor a network.
    #[error("{0:?} is no IP address or network")]
    Network(String),
    /// The text is no phone number, for this reason.
    #[error("not a phone number: {0}")]
    Number(String),
    /// The text is no usable SIP address, for this reason.
    #[error("not a usable SIP address: {0}")]
    Address(&'static str),
    /// A number was dialled on a gateway that has no [`Account`](crate::Account).
    #[error("a number can only be dialled through an account; dial user@host without one")]
    NoAccount,
    /// The text holds this character, which is on no keypad.
    #[error("{0:?} is not a DTMF digit: those are 0 to 9, *, # and A to D")]
    Digit(char),
    /// There are no digits, or more than a call queues.
    #[error("send 1 to {} DTMF digits at a time", MAX_DIGITS)]
    DigitCount,
    /// The gateway has as many calls as it may.
    #[error("all lines are in use")]
    AllLinesBusy,
    /// No port for the call's media is free.
    #[error("no media port is free: {0}")]
    NoMediaPort(#[source] io::Error),
    /// The gateway has been shut down.
    #[error("the SIP gateway has shut down")]
    ShutDown,
}
