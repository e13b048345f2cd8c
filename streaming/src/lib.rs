//! What Tympan's RTMP, SRT and RTSP endpoints share. A protocol of your own can stand on it too.
//!
//! | To | Use |
//! |---|---|
//! | Push a room to YouTube, Twitch or another server | [`Restream`], with the [`Target`] of a protocol |
//! | Let an encoder or a player into a room | A [`Gate`], which gives it a [`Session`] |
//! | Publish what a demuxer finds | A [`Publisher`], or without a session a [`Publication`] |
//! | Read a room as one continuous stream of video and AAC | A [`Feed`] |

mod gate;
mod program;
mod publication;
mod restream;
mod session;
mod state;
mod timestamps;

pub use gate::{Admission, Gate, Knock};
pub use program::{Feed, Formats, NoStream, Unit};
pub use publication::{Demuxed, DemuxedFrame, Publication};
pub use restream::{Restream, Target};
pub use session::{News, Publisher, Session};
pub use state::{Command, InvalidUrl, Notice, Reconnection, State};
pub use timestamps::Unwrapper;
pub use tympan_net::Duplex;
