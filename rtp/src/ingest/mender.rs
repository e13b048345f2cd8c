//! What senders get wrong, put right before their packets are read as a stream.

use tympan_engine::{Format, Kind};

use super::Received;
use super::clock_rate::RateMender;
use super::marker::MarkerMender;
use super::recut::Recutter;

#[derive(Debug)]
pub(crate) struct Mender {
    format: Format,
    recutter: Recutter,
    video: Option<(RateMender, MarkerMender)>,
}

impl Mender {
    pub(crate) fn new(format: &Format) -> Self {
        let video = (format.kind() == Kind::Video)
            .then(|| (RateMender::new(format.clock_rate), MarkerMender::new(format.codec)));
        Self { format: format.clone(), recutter: Recutter::new(format.clone()), video }
    }

    pub(crate) fn push(&mut self, received: Received, mut out: impl FnMut(Received)) {
        let Some((_, markers)) = &mut self.video else { return out(received) };
        markers.skip_probation();
        markers.push(received, out);
    }

    pub(crate) fn push_in_order(&mut self, mut received: Received, mut out: impl FnMut(Received)) {
        let Some((rate, markers)) = &mut self.video else {
            return self.recutter.push(received, out);
        };
        if !received.payload.is_empty() {
            received.timestamp = rate.mend(received.timestamp, received.arrival);
        }
        self.recutter.push(received, |piece| markers.push(piece, &mut out));
    }

    /// The timestamp that a sender report should have had; `None` if it is of no use.
    pub(crate) fn mend_report(&self, timestamp: u32) -> Option<u32> {
        self.video.as_ref().map_or(Some(timestamp), |(rate, _)| rate.mend_report(timestamp))
    }

    /// Gives what it holds of the old source, and judges the next afresh.
    pub(crate) fn restart(&mut self, out: impl FnOnce(Received)) {
        if let Some((_, markers)) = &mut self.video {
            markers.release(out);
        }
        *self = Self::new(&self.format);
    }
}
