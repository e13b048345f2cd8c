//! The far end's RTP as a track.

use rtp_types::RtpPacket;
use tympan_engine::{Clock, Codec, Context, Format, Pause, PublishError, TrackSpec, WriteError};
use tympan_rooms::Membership;
use tympan_rtp::{G722, Ingest, Received, SenderClock};

use super::dtmf::KeyDetector;
use crate::sdp::{Coding, Payload};

pub(super) struct Receiver {
    ingest: Ingest,
    clock: Clock,
    rate: u32,
    samples_a_tick: u32,
    /// The source of the audio.
    ssrc: Option<u32>,
    is_muted: bool,
    keys: KeyDetector,
    g722: G722,
}

impl Receiver {
    /// Opus is published as it is, and G.722 and G.711 as PCM.
    pub(super) fn publish(
        coding: Coding,
        membership: &Membership,
        room: &Context,
    ) -> Result<Self, PublishError> {
        let format = match coding {
            Coding::Opus => Format::audio(Codec::Opus, coding.rate(), 2),
            Coding::G722 | Coding::G711(_) => Format::audio(Codec::Pcm, coding.rate(), 1),
        };
        let writer = membership.publish(room, TrackSpec::new(format), [""])?.remove(0);
        Ok(Self {
            ingest: Ingest::new(writer, &SenderClock::new()),
            clock: room.clock().clone(),
            rate: coding.rate(),
            samples_a_tick: coding.rate() / coding.clock_rate(),
            ssrc: None,
            is_muted: false,
            keys: KeyDetector::default(),
            g722: G722::new(),
        })
    }

    pub(super) fn clock(&self) -> &Clock {
        &self.clock
    }

    /// Keeps the far end, or its music on hold, out of the room.
    pub(super) fn mute(&mut self, is_muted: bool) -> Result<(), WriteError> {
        match (std::mem::replace(&mut self.is_muted, is_muted), is_muted) {
            (false, true) => self.ingest.writer().pause(Pause::Muted),
            (true, false) => self.ingest.writer().resume(),
            _ => Ok(()),
        }
    }

    /// Returns the key whose press begins with this packet, if one does.
    pub(super) fn take(
        &mut self,
        packet: &RtpPacket<'_>,
        payload: Option<Payload>,
    ) -> Result<Option<char>, WriteError> {
        let (mut audio, mut key) = (Vec::new(), None);
        match payload {
            Some(Payload::Keys(_)) => key = self.keys.hear(packet),
            Some(Payload::Audio(coding)) if coding.rate() == self.rate && !self.is_muted => {
                self.ssrc = Some(packet.ssrc());
                match coding {
                    Coding::Opus => audio.extend(packet.payload()),
                    Coding::G722 => {
                        let samples =
                            packet.payload().iter().flat_map(|code| self.g722.decode(*code));
                        audio.extend(samples.flat_map(i16::to_be_bytes));
                    }
                    Coding::G711(law) => {
                        let samples = packet.payload().iter().map(|code| law.decode(*code));
                        audio.extend(samples.flat_map(i16::to_be_bytes));
                    }
                }
            }
            _ => {}
        }
        // What is not audio still takes up a sequence number, which readers must not wait for.
        if self.ssrc == Some(packet.ssrc()) {
            let (ssrc, sequence) = (packet.ssrc(), packet.sequence_number());
            let timestamp = packet.timestamp().wrapping_mul(self.samples_a_tick);
            let received = Received::new(audio, ssrc, sequence, timestamp, self.clock.now());
            self.ingest.push(received)?;
        }
        Ok(key)
    }
}
