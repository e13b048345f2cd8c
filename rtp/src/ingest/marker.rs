//! Puts the marker bit on the last packet of each video frame (RFC 3550 §5.1), where the sender
//! leaves it out or sets it on every slice. WebRTC viewers know a frame's end by nothing else.

use tympan_engine::Codec;

use super::Received;
use crate::payload::Facts;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Trust {
    /// Each packet waits for the next, until a keyframe has ended where its marker says.
    OnProbation,
    /// Packets pass at once.
    Trusted,
    /// Each packet waits for the next, which costs a frame's delay.
    Lost,
}

#[derive(Debug)]
pub(crate) struct MarkerMender {
    codec: Codec,
    trust: Trust,
    /// The latest packet with a part of a picture, and whether it has yet to be passed on.
    last: Option<(Received, bool)>,
    has_seen_keyframe: bool,
}

impl MarkerMender {
    pub(crate) fn new(codec: Codec) -> Self {
        Self { codec, trust: Trust::OnProbation, last: None, has_seen_keyframe: false }
    }

    /// Passes packets on at once until their markers prove wrong, for a sender whose first frame may
    /// be its last for long.
    pub(crate) fn skip_probation(&mut self) {
        if self.trust == Trust::OnProbation {
            self.trust = Trust::Trusted;
        }
    }

    pub(crate) fn push(&mut self, next: Received, mut out: impl FnMut(Received)) {
        let facts = Facts::of(self.codec, &next.payload);
        if let Some((mut last, is_held)) = self.last.take() {
            let follows = (last.ssrc, last.sequence.wrapping_add(1)) == (next.ssrc, next.sequence);
            let is_end = last.timestamp != next.timestamp;
            // What begins a frame under the same timestamp may be a second field or layer.
            if follows
                && !next.payload.is_empty()
                && (is_end || facts.picture && !facts.begins_frame)
            {
                self.judge(std::mem::replace(&mut last.marker, is_end), is_end);
            }
            if is_held {
                out(last);
            }
        }
        self.has_seen_keyframe |= facts.key_part || facts.recovery_point;
        let is_held = facts.picture && self.trust != Trust::Trusted;
        self.last = facts.picture.then(|| (next.clone(), is_held));
        if !is_held {
            out(next);
        }
    }

    /// Passes on what waits, since nothing is to follow it.
    pub(crate) fn release(&mut self, out: impl FnOnce(Received)) {
        if let Some((last, true)) = self.last.take() {
            out(last);
        }
    }

    fn judge(&mut self, marker: bool, is_end: bool) {
        if marker != is_end {
            self.trust = Trust::Lost;
        } else if is_end && self.has_seen_keyframe {
            self.skip_probation();
        }
    }
}
