//! Received RTP to a track's packets.

mod keyframes;
pub(crate) mod recut;
mod reordering;
mod sequence;
pub(crate) mod stream;
mod timestamps;

use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{Format, Item, RoomTime, Rotation, TrackWriter, WriteError};

use self::recut::Recutter;
use self::stream::Stream;
use crate::SenderClock;

/// An RTP packet as it came off the network, after decryption and with any RTX wrapping removed.
#[derive(Clone, Debug)]
pub struct Received {
    payload: Bytes,
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
    pub(crate) arrival: RoomTime,
    /// How much more media came with it, in the packet that it was cut from.
    followed_by: Duration,
    marker: bool,
    audio_level: Option<u8>,
    rotation: Option<Rotation>,
}

impl Received {
    /// A packet without a marker or extensions. `payload` is without padding, and so may be empty.
    /// `sequence` has 16 bits, or is already extended.
    pub fn new(
        payload: impl Into<Bytes>,
        ssrc: u32,
        sequence: impl Into<u64>,
        timestamp: u32,
        arrival: RoomTime,
    ) -> Self {
        Self {
            payload: payload.into(),
            ssrc,
            sequence: sequence.into() as u16,
            timestamp,
            arrival,
            followed_by: Duration::ZERO,
            marker: false,
            audio_level: None,
            rotation: None,
        }
    }

    /// Sets the marker bit.
    #[must_use]
    pub fn marker(self, marker: bool) -> Self {
        Self { marker, ..self }
    }

    /// Sets the level from RFC 6464's extension, in decibels below full scale.
    #[must_use]
    pub fn audio_level(self, audio_level: Option<u8>) -> Self {
        Self { audio_level, ..self }
    }

    /// Sets the turn from the video orientation extension. It holds until a packet has another.
    #[must_use]
    pub fn rotation(self, rotation: Option<Rotation>) -> Self {
        Self { rotation, ..self }
    }
}

/// Writes one received RTP stream to one variant of a track.
///
/// It widens the counters, maps timestamps to room time, drops duplicates, finds frames and
/// keyframes, and keeps the variant's format true. Payloads are not copied, and nothing is
/// allocated but at a keyframe. It needs no runtime and no timer.
#[derive(Debug)]
pub struct Ingest {
    writer: TrackWriter,
    stream: Stream,
    recutter: Recutter,
}

impl Ingest {
    /// Takes packets in the writer's format. Parameter sets that are known from signalling belong
    /// in that format's `config`.
    pub fn new(writer: TrackWriter, clock: &SenderClock) -> Self {
        let format = Format::clone(&writer.format());
        Self { recutter: Recutter::new(format.clone()), stream: Stream::new(format, clock), writer }
    }

    /// Takes a packet. What a sender gets wrong is dropped or passed on, and is never an error:
    /// one means that the track can no longer be written.
    pub fn push(&mut self, received: Received) -> Result<(), WriteError> {
        let mut outcome = Ok(());
        self.stream.push(received, &mut write_to(&self.writer, &mut outcome));
        outcome
    }

    /// [`push`](Self::push) for a stream whose packets are never reordered, as on TCP, and may be
    /// of any size. H.264, H.265 and audio are cut into payloads of at most 1,200 bytes, which
    /// reach a viewer over any network. Use only one of the two on a stream.
    pub fn push_in_order(&mut self, received: Received) -> Result<(), WriteError> {
        let mut outcome = Ok(());
        self.recutter.push(received, |piece| {
            self.stream.push(piece, &mut write_to(&self.writer, &mut outcome));
        });
        outcome
    }

    /// Takes what follows as from a new source even if it has the old SSRC, as after a reconnection.
    ///
    /// `parameter_sets` are those of H.264 or H.265 that the new signalling gave, as in
    /// [`Format::config`], or none. The old ones are forgotten.
    pub fn restart(&mut self, parameter_sets: Bytes) -> Result<(), WriteError> {
        let mut outcome = Ok(());
        self.stream.restart(parameter_sets, &mut write_to(&self.writer, &mut outcome));
        outcome
    }

    /// Takes an RTCP sender report: its NTP time in 32.32 fixed point, and its RTP timestamp.
    ///
    /// It may come before the first packet. Giving the same one again does nothing.
    pub fn sender_report(&mut self, ssrc: u32, ntp_time: u64, timestamp: u32) {
        self.stream.sender_report(ssrc, ntp_time, timestamp);
    }

    /// The writer, for its feedback and to pause it.
    pub fn writer(&mut self) -> &mut TrackWriter {
        &mut self.writer
    }
}

/// Writes items, and leaves an error in `outcome`.
fn write_to(writer: &TrackWriter, outcome: &mut Result<(), WriteError>) -> impl FnMut(Item) {
    move |item| {
        let written = match item {
            Item::Media(packet) => writer.write(packet),
            Item::Format(format) => writer.set_format(format),
            _ => writer.discontinuity(),
        };
        if written.is_err() {
            *outcome = written;
        }
    }
}
