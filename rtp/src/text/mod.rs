//! Text tracks: their cues, reading and writing them, and WebVTT.

mod cue;
mod reader;
mod source;
mod webvtt;

pub use self::cue::Cue;
pub use self::reader::CueReader;
pub use self::source::CueSource;
