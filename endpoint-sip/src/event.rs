//! What a call tells the application, and what it can be told.

use std::fmt;
use std::str::FromStr;

use crate::Error;

/// The keys, in the order of their event codes (RFC 4733 §3.2).
pub(crate) const KEYPAD: &str = "0123456789*#ABCD";

/// What happened on a [`Call`](crate::Call).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// The phone that was dialled rings, or its network plays a tone or an announcement.
    Ringing,
    /// The call is connected.
    Answered,
    /// The far end pressed this key: `0` to `9`, `*`, `#` or `A` to `D`.
    Digit(char),
    /// The call was put on hold, by either side.
    Held,
    /// Neither side holds the call any longer.
    Resumed,
    /// The call is over. This is always the last event.
    Ended(EndReason),
}

impl Notice {
    /// What the `state` in the call's metadata becomes with this event, if it changes.
    pub fn state(&self) -> Option<&'static str> {
        match self {
            Self::Ringing => Some("ringing"),
            Self::Answered | Self::Resumed => Some("answered"),
            Self::Held => Some("held"),
            Self::Ended(_) => Some("ended"),
            Self::Digit(_) => None,
        }
    }
}

/// Why a call ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EndReason {
    /// The phone that was dialled is busy.
    Busy,
    /// Whoever was dialled turned the call down.
    Declined,
    /// It rang for too long, or nobody is there.
    NoAnswer,
    /// The far end hung up.
    HungUp,
    /// The application hung up, or removed the endpoint.
    HungUpHere,
    /// Everyone else left, and the call was set to
    /// [hang up then](crate::Call::hang_up_when_alone).
    LeftAlone,
    /// Something went wrong, as the text says. The endpoint ends with this as its error.
    Failed(String),
}

impl EndReason {
    pub(crate) fn failed(cause: impl fmt::Display) -> Self {
        Self::Failed(cause.to_string())
    }
}

impl fmt::Display for EndReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Busy => "busy",
            Self::Declined => "declined",
            Self::NoAnswer => "no answer",
            Self::HungUp => "hung up",
            Self::HungUpHere => "hung up here",
            Self::LeftAlone => "left alone",
            Self::Failed(cause) => return write!(f, "failed: {cause}"),
        })
    }
}

/// What the application can tell a [`Call`](crate::Call). What needs a connected call waits for it.
#[derive(Debug)]
#[non_exhaustive]
pub enum Command {
    /// Presses these keys, one after the other.
    SendDigits(Digits),
    /// Puts the call on hold: the phone and the room no longer hear each other.
    Hold,
    /// Undoes [`Hold`](Self::Hold).
    Resume,
    /// Ends the call, or cancels it if it has not been answered.
    HangUp,
}

/// Keys to press, parsed from text such as `"1234#"`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Digits(pub(crate) Vec<u8>);

impl Digits {
    /// The most digits that may wait to be sent on one call. A batch that does not fit is dropped.
    pub const MAX_LENGTH: usize = crate::error::MAX_DIGITS;
}

impl FromStr for Digits {
    type Err = Error;

    /// Spaces are passed over.
    fn from_str(text: &str) -> Result<Self, Error> {
        let keys = text.chars().filter(|key| *key != ' ');
        let codes = keys.map(|key| code_of(key).ok_or(Error::Digit(key)));
        let codes = codes.collect::<Result<Vec<_>, _>>()?;
        let fits = (1..=Self::MAX_LENGTH).contains(&codes.len());
        fits.then_some(Self(codes)).ok_or(Error::DigitCount)
    }
}

pub(crate) fn code_of(key: char) -> Option<u8> {
    KEYPAD.find(key.to_ascii_uppercase()).map(|code| code as u8)
}

pub(crate) fn key_of(code: u8) -> Option<char> {
    KEYPAD.chars().nth(code.into())
}
