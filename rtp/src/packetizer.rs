//! Frames to packets.

use bytes::Bytes;
use tympan_engine::{Codec, Format, Kind, Packet};

use crate::bitstream::tracker::FormatTracker;
use crate::bitstream::{Adts, nal, opus, opus_ticks};
use crate::payload::{TARGET_SIZE, aac, av1, h26x, vp8, vp9};
use crate::{Cue, Frame, FrameError};

/// Cuts frames into packets of about 1,200 bytes, in their codec's RTP payload format.
///
/// Every keyframe goes out with its parameter sets or sequence header in band, where WebRTC
/// viewers look for them. [`FrameWriter`](crate::FrameWriter) joins a packetizer to a track.
#[derive(Debug)]
pub struct Packetizer {
    tracker: FormatTracker,
    sequence: u64,
    picture_id: u16,
    pub(crate) is_offline: bool,
}

impl Packetizer {
    /// A packetizer for frames of this format.
    pub fn new(format: Format) -> Self {
        Self { tracker: FormatTracker::new(format), sequence: 0, picture_id: 0, is_offline: false }
    }

    /// The format of the latest frame: the one given, as keyframes have completed or changed it.
    pub fn format(&self) -> &Format {
        &self.tracker.format
    }

    /// Sets the format of the frames to come. Sequence numbers run on.
    pub fn set_format(&mut self, format: Format) {
        self.tracker = FormatTracker::new(format);
    }

    /// The packets of one frame; none if it is empty.
    ///
    /// PCM and Opus that do not fit one packet become several frames, each with its own time.
    pub fn packetize(&mut self, frame: &Frame) -> Result<Vec<Packet>, FrameError> {
        let mut packets = match self.format().codec {
            _ if frame.data.is_empty() => Vec::new(),
            Codec::Pcm => self.split_pcm(frame)?,
            Codec::Opus => self.split_opus(frame)?,
            _ => self.fragment(frame)?,
        };
        for packet in &mut packets {
            packet.sequence = self.sequence;
            self.sequence += 1;
        }
        Ok(packets)
    }

    fn fragment(&mut self, frame: &Frame) -> Result<Vec<Packet>, FrameError> {
        let payloads = self.payloads(frame)?;
        let count = payloads.len();
        // Among B-frames, a reader would take a decode time that is left out for an unknown one.
        let stated = self.format().b_frames || frame.decode_time != frame.time;
        let keyframe = frame.keyframe && self.format().kind() == Kind::Video;
        let packets = payloads.into_iter().enumerate().map(|(index, payload)| {
            let mut packet = Packet::new(payload, 0, frame.time, frame.room_time);
            packet.decode_time = stated.then_some(frame.decode_time);
            packet.frame_start = index == 0;
            packet.frame_end = index + 1 == count;
            packet.keyframe = keyframe && index == 0;
            packet
        });
        Ok(packets.collect())
    }

    fn payloads(&mut self, frame: &Frame) -> Result<Vec<Bytes>, FrameError> {
        let separated = self.tracker.sets().and_then(|_| nal::separated(&frame.data));
        let (codec, data) =
            (self.format().codec, &separated.map_or(frame.data.clone(), Bytes::from));
        if self.tracker.sets().is_some() && !nal::is_length_prefixed(data) {
            return Err(self.malformed("the lengths of its NAL units do not add up to its size"));
        }
        self.tracker.observe(data, frame.keyframe);
        if let Some(sets) = self.tracker.sets() {
            let (syntax, needed) = (sets.syntax(), sets.iter().filter(|_| frame.keyframe));
            let units = h26x::with_sets(syntax, data, needed);
            return Ok(match self.is_offline {
                true => h26x::split_sparingly(syntax, data, units),
                false => h26x::split(syntax, units),
            });
        }
        self.picture_id = self.picture_id.wrapping_add(1);
        let format = self.format();
        let payloads = match codec {
            Codec::Vp8 => Ok(vp8::split(data, self.picture_id)),
            Codec::Vp9 => Ok(vp9::split(data, self.picture_id, (format.width, format.height))),
            Codec::Av1 => av1::split(data, frame.keyframe, &format.config)
                .ok_or(self.malformed("the sizes of its OBUs do not add up to its size")),
            Codec::Aac => aac::split(Adts::parse(data).map_or(data, |adts| adts.unit))
                .ok_or(FrameError::TooLarge { codec, size: data.len() }),
            Codec::Text if data.len() > Packet::MAX_PAYLOAD => {
                Err(FrameError::TooLarge { codec, size: data.len() })
            }
            Codec::Text => Cue::from_frame(frame).map(|_| vec![data.to_vec()]),
            _ => Err(FrameError::Unsupported(codec)),
        };
        Ok(payloads?.into_iter().map(Bytes::from).collect())
    }

    fn split_pcm(&self, frame: &Frame) -> Result<Vec<Packet>, FrameError> {
        let instant = 2 * usize::from(self.format().channels.max(1));
        if !frame.data.len().is_multiple_of(instant) {
            return Err(self.malformed("it does not have a whole sample for every channel"));
        }
        let samples = TARGET_SIZE / instant;
        let pieces = frame.data.chunks(samples * instant).map(|piece| frame.data.slice_ref(piece));
        Ok(self.in_succession(frame, pieces, samples as i64))
    }

    fn split_opus(&self, frame: &Frame) -> Result<Vec<Packet>, FrameError> {
        let size = frame.data.len();
        if size <= TARGET_SIZE {
            return Ok(vec![Packet::new(frame.data.clone(), 0, frame.time, frame.room_time)]);
        }
        // With more channels, a packet holds several streams and has another framing.
        let pieces = match self.format().channels {
            ..=2 => opus::split(&frame.data).ok_or(self.malformed("its frames overrun it"))?,
            _ => vec![frame.data.to_vec()],
        };
        if pieces.iter().any(|piece| piece.len() > Packet::MAX_PAYLOAD) {
            return Err(FrameError::TooLarge { codec: Codec::Opus, size });
        }
        let ticks = pieces.first().and_then(|piece| opus_ticks(piece)).unwrap_or(0);
        Ok(self.in_succession(frame, pieces.into_iter().map(Bytes::from), ticks.into()))
    }

    /// Packets for the pieces of an audio frame, which last `ticks` each.
    fn in_succession(
        &self,
        frame: &Frame,
        pieces: impl Iterator<Item = Bytes>,
        ticks: i64,
    ) -> Vec<Packet> {
        let packets = (0..).zip(pieces).map(|(index, piece)| {
            let room_time = frame.room_time.add_ticks(index * ticks, self.format().clock_rate);
            Packet::new(piece, 0, frame.time.saturating_add(index * ticks), room_time)
        });
        packets.collect()
    }

    fn malformed(&self, reason: &'static str) -> FrameError {
        FrameError::Malformed { codec: self.format().codec, reason }
    }
}
