//! Whole frames from the network to a track, by their sender's clock.

use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{Format, RoomTime, TrackWriter};

use super::timestamps::{Moment, TimestampMapper};
use crate::{Frame, FrameError, FrameWriter, SenderClock};

/// Added to the sender's time, in NTP's 32.32 fixed point, so that none is negative or zero.
const EPOCH: u64 = 1 << 62;

/// A frame with the times that its sender gave it.
#[derive(Clone, Debug)]
pub struct SentFrame {
    data: Bytes,
    time: i64,
    decode_time: i64,
    arrival: RoomTime,
    keyframe: bool,
    followed_by: Duration,
}

impl SentFrame {
    /// `data` is laid out as [`Frame::data`] describes. `time` is its PTS, in ticks of the format's
    /// clock rate from an origin that the sender's streams share.
    pub fn new(data: impl Into<Bytes>, time: i64, arrival: RoomTime) -> Self {
        Self {
            data: data.into(),
            time,
            decode_time: time,
            arrival,
            keyframe: false,
            followed_by: Duration::ZERO,
        }
    }

    /// Sets its DTS, in the same ticks, where that differs from its PTS.
    #[must_use]
    pub fn decode_time(self, decode_time: i64) -> Self {
        Self { decode_time, ..self }
    }

    /// Says whether a decoder can start here.
    #[must_use]
    pub fn keyframe(self, keyframe: bool) -> Self {
        Self { keyframe, ..self }
    }

    /// Says how much later audio came with it, as in one PES packet. Room time then runs that far
    /// ahead of arrival, so that no reader takes the wait for the next packet for a hole.
    #[must_use]
    pub fn followed_by(self, followed_by: Duration) -> Self {
        Self { followed_by, ..self }
    }
}

/// Writes one stream of a live multiplex, such as RTMP or MPEG-TS, to one variant of a track.
///
/// Room time follows the sender's drift, and runs on where its timestamps jump or wrap. Streams with
/// the same [`SenderClock`] stay in sync as their timestamps say, however they are interleaved.
#[derive(Debug)]
pub struct FrameIngest {
    writer: FrameWriter,
    clock: SenderClock,
    timestamps: TimestampMapper,
    clock_rate: u32,
    has_begun: bool,
}

impl FrameIngest {
    /// Takes frames in the writer's format.
    pub fn new(writer: TrackWriter, clock: &SenderClock) -> Self {
        let format = writer.format();
        Self {
            writer: FrameWriter::new(writer),
            clock: clock.clone(),
            timestamps: TimestampMapper::of_decode_times(&format, clock),
            clock_rate: format.clock_rate,
            has_begun: false,
        }
    }

    /// Takes the next frame in decoding order.
    pub fn push(&mut self, sent: SentFrame) -> Result<(), FrameError> {
        let (decoded, rate) = (self.place(&sent)?, self.clock_rate);
        let delay = sent.time.saturating_sub(sent.decode_time).clamp(0, rate.into());
        let mut frame =
            Frame::new(sent.data, decoded.time + delay, decoded.room_time.add_ticks(delay, rate));
        (frame.decode_time, frame.room_decode_time) = (decoded.time, decoded.room_time);
        self.writer.write(&frame.with_keyframe(sent.keyframe))
    }

    /// Sets the format of the frames that follow. Video should go on with a keyframe.
    pub fn set_format(&mut self, format: Format) -> Result<(), FrameError> {
        if std::mem::replace(&mut self.clock_rate, format.clock_rate) != format.clock_rate {
            self.timestamps = TimestampMapper::of_decode_times(&format, &self.clock);
        }
        self.writer.set_format(format)
    }

    /// The writer, for its feedback and to pause it.
    pub fn writer(&mut self) -> &mut TrackWriter {
        self.writer.writer()
    }

    fn place(&mut self, sent: &SentFrame) -> Result<Moment, FrameError> {
        let timestamp = sent.decode_time as u32;
        let arrival = self.timestamps.arrival_alone(sent.arrival, sent.followed_by);
        if let Some(moment) = self.timestamps.advance(timestamp, arrival, || sent.keyframe) {
            return Ok(moment);
        }
        if std::mem::replace(&mut self.has_begun, true) {
            self.writer().discontinuity()?;
        }
        // The streams' common origin does what sender reports do for RTP.
        let since_origin = (i128::from(sent.decode_time) << 32) / i128::from(self.clock_rate);
        self.timestamps.discard_report();
        self.timestamps.report(EPOCH.wrapping_add(since_origin as u64), timestamp);
        Ok(self.timestamps.restart(timestamp, arrival, false))
    }
}
