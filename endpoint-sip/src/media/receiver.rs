//! The far end's RTP as a track.

use rtp_types::RtpPacket;
use tympan_engine::{Clock, Codec, Context, Format, Pause, PublishError, TrackSpec, WriteError};
use tympan_rtp::{Ingest, Received, SenderClock};

use super::dtmf::KeyDetector;
use crate::sdp::{Coding, Payload};

pub(super) struct Receiver {
    ingest: Ingest,
    clock: Clock,
    rate: u32,
    /// The source of the audio.
    ssrc: Option<u32>,
    is_muted: bool,
    keys: KeyDetector,
}

impl Receiver {
    /// Opus is published as it is, and G.711 as PCM.
    pub(super) fn publish(coding: Coding, room: &Context) -> Result<Self, PublishError> {
        let format = match coding {
            Coding::Opus => Format::audio(Codec::Opus, coding.rate(), 2),
            Coding::G711(_) => Format::audio(Codec::Pcm, coding.rate(), 1),
        };
        Ok(Self {
            ingest: Ingest::new(room.publish(TrackSpec::new(format))?, &SenderClock::new()),
            clock: room.clock().clone(),
            rate: coding.rate(),
            ssrc: None,
            is_muted: false,
            keys: KeyDetector::default(),
        })
    }

    pub(super) fn clock(&self) -> &Clock {
        &self.clock
    }

    /// Keeps the far end's music on hold out of the room.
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
        let (mut sound, mut key) = (Vec::new(), None);
        match payload {
            Some(Payload::Keys(_)) => key = self.keys.hear(packet),
            Some(Payload::Sound(coding)) if coding.rate() == self.rate && !self.is_muted => {
                self.ssrc = Some(packet.ssrc());
                match coding {
                    Coding::Opus => sound.extend(packet.payload()),
                    Coding::G711(law) => {
                        let samples = packet.payload().iter().map(|code| law.decode(*code));
                        sound.extend(samples.flat_map(i16::to_be_bytes));
                    }
                }
            }
            _ => {}
        }
        // What is not sound still takes up a sequence number, which readers must not wait for.
        if self.ssrc == Some(packet.ssrc()) {
            let (ssrc, sequence) = (packet.ssrc(), packet.sequence_number());
            let received =
                Received::new(sound, ssrc, sequence, packet.timestamp(), self.clock.now());
            self.ingest.push(received)?;
        }
        Ok(key)
    }
}
