//! Received RTP to a track's packets.

mod clock_rate;
mod frames;
mod keyframes;
mod marker;
pub(crate) mod mender;
pub(crate) mod recut;
mod reordering;
mod sequence;
pub(crate) mod stream;
mod timestamps;

use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{Format, Item, RoomTime, Rotation, TrackWriter, WriteError};

pub use self::frames::{FrameIngest, SentFrame};
use self::mender::Mender;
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
    temporal_layer: Option<(u8, bool)>,
    layer_size: Option<(u32, u32)>,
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
            temporal_layer: None,
            layer_size: None,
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

    /// Sets the temporal layer from a header extension, for a payload that does not name it, and
    /// [`Packet::up_switch`](tympan_engine::Packet::up_switch).
    #[must_use]
    pub fn temporal_layer(self, layer: u8, up_switch: bool) -> Self {
        Self { temporal_layer: Some((layer, up_switch)), ..self }
    }

    /// Sets the size of the highest spatial layer in the stream, which a keyframe does not tell.
    #[must_use]
    pub fn layer_size(self, layer_size: Option<(u32, u32)>) -> Self {
        Self { layer_size, ..self }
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
    mender: Mender,
}

impl Ingest {
    /// Takes packets in the writer's format. Parameter sets that are known from signalling belong
    /// in that format's `config`.
    pub fn new(writer: TrackWriter, clock: &SenderClock) -> Self {
        let format = Format::clone(&writer.format());
        Self { mender: Mender::new(&format), stream: Stream::new(format, clock), writer }
    }

    /// Takes a packet. What a sender gets wrong is dropped or passed on, and is never an error:
    /// one means that the track can no longer be written.
    pub fn push(&mut self, received: Received) -> Result<(), WriteError> {
        let mut outcome = Ok(());
        self.mender.push(received, |mended| {
            self.stream.push(mended, &mut write_to(&self.writer, &mut outcome));
        });
        outcome
    }

    /// [`push`](Self::push) for a stream whose packets are never reordered, as on TCP, and may be
    /// of any size. H.264, H.265 and audio are cut into payloads of at most 1,200 bytes, which
    /// reach a viewer over any network. It also mends what cameras get wrong: start codes within NAL
    /// units, ADTS headers, and a video clock at the wrong rate. Use only one of the two on a stream.
    pub fn push_in_order(&mut self, received: Received) -> Result<(), WriteError> {
        let mut outcome = Ok(());
        self.mender.push_in_order(received, |piece| {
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
        self.mender
            .restart(|held| self.stream.push(held, &mut write_to(&self.writer, &mut outcome)));
        self.stream.restart(parameter_sets, &mut write_to(&self.writer, &mut outcome));
        outcome
    }

    /// Takes an RTCP sender report: its NTP time in 32.32 fixed point, and its RTP timestamp.
    ///
    /// It may come before the first packet. Giving the same one again does nothing.
    pub fn sender_report(&mut self, ssrc: u32, ntp_time: u64, timestamp: u32) {
        if let Some(timestamp) = self.mender.mend_report(timestamp) {
            self.stream.sender_report(ssrc, ntp_time, timestamp);
        }
    }

    /// Whether a reader has had something to start at since the last [`restart`](Self::restart): a
    /// keyframe with its parameter sets, or any audio.
    pub fn is_playable(&self) -> bool {
        self.stream.is_playable()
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
