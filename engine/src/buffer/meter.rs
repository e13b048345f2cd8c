//! Measures a variant's bitrate, by temporal layer.

use std::collections::VecDeque;
use std::time::Duration;

use crate::{Packet, RoomTime};

/// Higher layers count as the last of these.
const TEMPORAL_LAYERS: usize = 4;
/// A rate measured over less would mostly tell the size of one frame.
const SHORTEST_SPAN: Duration = Duration::from_millis(250);
const WINDOW: Duration = Duration::from_secs(2);

type Bytes = [u64; TEMPORAL_LAYERS];

#[derive(Default)]
pub(super) struct Meter {
    /// The time of the first frame since a pause. That is a keyframe, and says little of the rest.
    first_frame: Option<RoomTime>,
    open: Option<(RoomTime, Bytes)>,
    spans: VecDeque<(Duration, Bytes)>,
    measured: Duration,
}

impl Meter {
    pub(super) fn count(&mut self, packet: &Packet) {
        let time = packet.room_time;
        if packet.payload.is_empty() || time <= *self.first_frame.get_or_insert(time) {
            return;
        }
        if let Some((start, bytes)) = self.open.take_if(|open| time >= open.0 + SHORTEST_SPAN) {
            self.close(time.since(start), bytes);
        }
        let (_, bytes) = self.open.get_or_insert((time, Bytes::default()));
        bytes[usize::from(packet.temporal_layer).min(TEMPORAL_LAYERS - 1)] +=
            packet.payload.len() as u64;
    }

    /// Leaves the time until the next packet out of the measure.
    pub(super) fn pause(&mut self) {
        (self.first_frame, self.open) = (None, None);
    }

    pub(super) fn bitrate_up_to(&self, temporal_layer: u8) -> u64 {
        let layers = usize::from(temporal_layer) + 1;
        let bytes: u64 = self.spans.iter().flat_map(|(_, bytes)| bytes.iter().take(layers)).sum();
        (8 * bytes as u128 * 1_000_000).checked_div(self.measured.as_micros()).unwrap_or(0) as u64
    }

    fn close(&mut self, span: Duration, bytes: Bytes) {
        self.spans.push_back((span, bytes));
        self.measured += span;
        while let Some((oldest, _)) = self.spans.pop_front_if(|old| self.measured - old.0 >= WINDOW)
        {
            self.measured -= oldest;
        }
    }
}
