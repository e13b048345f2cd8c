//! What a reader hands to a stream.

use std::sync::Arc;

use tympan_engine::{Format, Kind};
use tympan_rtp::Frame;

/// What a [`StreamReader`](super::StreamReader) has read.
#[derive(Debug, Default)]
pub struct Batch(pub(super) Vec<Input>);

#[derive(Debug)]
pub(super) struct Input {
    pub(super) kind: Kind,
    /// The video's simulcast layer; 0 for audio.
    pub(super) layer: usize,
    pub(super) change: Change,
}

#[derive(Debug)]
pub(super) enum Change {
    /// What follows of this kind is from another track, with this many layers, or from none.
    Source(usize),
    Format(Arc<Format>),
    Frame(Frame),
    Flow(Flow),
}

/// Whether media is to be expected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flow {
    Running,
    /// It may go on at any moment.
    Quiet,
    /// It is muted, or has ended.
    Stopped,
}

impl Input {
    /// Its frame, if it has one of this kind.
    pub(super) fn frame(&self, kind: Kind) -> Option<&Frame> {
        match &self.change {
            Change::Frame(frame) if self.kind == kind => Some(frame),
            _ => None,
        }
    }
}
