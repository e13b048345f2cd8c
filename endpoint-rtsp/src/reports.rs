//! Whether a connection's sender reports know more than arrival does.
//!
//! A relay such as MediaMTX stamps each stream by its own quickest packet. That is off by a tenth
//! of a second and more with B-frames, or with many frames of audio in a packet, both of which the
//! sender's clock allows for when it goes by arrival. Such reports give themselves away by saying
//! that audio and video took equally long, and nothing is lost by passing over any that do.

use tympan_engine::RoomTime;

/// A frame of AAC, by which the shortest packet that the relay saw may differ from ours.
const ALIKE: f64 = 0.025;

/// What one stream's packets and reports say. Times are in seconds.
pub(crate) struct Timing {
    rate: u32,
    /// The first timestamp, and the least of `arrival - media time` with that as time zero.
    quickest: Option<(u32, f64)>,
    /// The latest report's wall time in 32.32 fixed point, and its timestamp.
    pub(crate) report: Option<(u64, u32)>,
}

impl Timing {
    pub(crate) fn new(rate: u32) -> Self {
        Self { rate, quickest: None, report: None }
    }

    pub(crate) fn note_packet(&mut self, timestamp: u32, arrival: RoomTime) {
        let (origin, least) = self.quickest.unwrap_or((timestamp, f64::MAX));
        let transit = arrival.as_secs_f64() - self.seconds(origin, timestamp);
        self.quickest = Some((origin, least.min(transit)));
    }

    /// How long the quickest packet took by the report, plus the offset between the two clocks.
    fn delay(&self) -> Option<f64> {
        let ((origin, least), (wall, timestamp)) = (self.quickest?, self.report?);
        Some(least + self.seconds(origin, timestamp) - wall as f64 / (1_u64 << 32) as f64)
    }

    fn seconds(&self, from: u32, to: u32) -> f64 {
        f64::from(to.wrapping_sub(from).cast_signed()) / f64::from(self.rate)
    }
}

/// `None` until both streams have had a report.
pub(crate) fn are_telling(video: &Timing, audio: &Timing) -> Option<bool> {
    video.report.and(audio.report)?;
    let delays = video.delay().zip(audio.delay());
    Some(delays.is_none_or(|(video, audio)| (video - audio).abs() > ALIKE))
}
