//! The room's audio and our key presses as RTP, and the reports that go with them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use opus::{Application, Bitrate, Channels, Encoder};
use parking_lot::Mutex;
use rtcp_types::prelude::*;
use rtcp_types::{Compound, Sdes, SdesChunk, SdesItem, SenderReport};
use rtp_types::RtpPacketBuilder;
use tympan_engine::{Clock, EndpointError, RoomTime};
use tympan_media::{AudioFrame, unblock};
use tympan_rtp::{G722, ntp_time};

use super::dtmf::Press;
use crate::sdp::{Coding, Remote};

/// Transparent for speech, with room for the redundancy that hides a lost packet.
const OPUS_BITRATE: i32 = 40_000;
const EXPECTED_LOSS_PERCENT: i32 = 5;
const LARGEST_OPUS: usize = 1_200;
const REPORT_INTERVAL: Duration = Duration::from_secs(5);

pub(super) struct Sender {
    ssrc: u32,
    sequence: u16,
    /// The timestamp of room time zero.
    origin: u32,
    /// Where the latest audio ended.
    end: Option<RoomTime>,
    press: Option<Press>,
    opus: Arc<Mutex<Encoder>>,
    g722: G722,
    packets: u32,
    octets: u32,
    reported: Option<RoomTime>,
}

impl Sender {
    pub(super) fn new() -> Result<Self, opus::Error> {
        let mut opus = Encoder::new(Coding::Opus.rate(), Channels::Mono, Application::Voip)?;
        opus.set_bitrate(Bitrate::Bits(OPUS_BITRATE))?;
        opus.set_inband_fec(true)?;
        opus.set_packet_loss_perc(EXPECTED_LOSS_PERCENT)?;
        Ok(Self {
            ssrc: fastrand::u32(..),
            sequence: fastrand::u16(..1 << 15),
            origin: fastrand::u32(..),
            end: None,
            press: None,
            opus: Arc::new(Mutex::new(opus)),
            g722: G722::new(),
            packets: 0,
            octets: 0,
            reported: None,
        })
    }

    /// The packet for the time of `frame`: that audio, or a part of the next of `keys`.
    pub(super) async fn packet(
        &mut self,
        frame: AudioFrame,
        remote: &Remote,
        keys: &mut VecDeque<u8>,
    ) -> Result<Vec<u8>, EndpointError> {
        let timestamp = self.timestamp(frame.time(), remote);
        if let Some((number, rate)) = remote.keys {
            if self.press.as_ref().is_none_or(Press::is_over) {
                self.press = keys.pop_front().map(|code| Press::new(code, timestamp));
            }
            if let Some(press) = &mut self.press
                && let Some((payload, marker)) = press.advance(rate)
            {
                let timestamp = press.timestamp;
                return self.wrap(number, marker, timestamp, &payload);
            }
        }
        let after_a_break = self.end.replace(frame.end()) != Some(frame.time());
        let linear = |sample: f32| (sample * 32_768.0) as i16;
        let payload = match remote.audio.1 {
            Coding::G711(law) => frame.samples().iter().map(|it| law.encode(linear(*it))).collect(),
            Coding::G722 => {
                let (pairs, _) = frame.samples().as_chunks();
                pairs.iter().map(|pair| self.g722.encode(pair.map(linear))).collect()
            }
            Coding::Opus => {
                let opus = self.opus.clone();
                unblock(move || opus.lock().encode_vec_float(frame.samples(), LARGEST_OPUS)).await?
            }
        };
        self.wrap(remote.audio.0, after_a_break, timestamp, &payload)
    }

    fn timestamp(&self, time: RoomTime, remote: &Remote) -> u32 {
        self.origin
            .wrapping_add(time.ticks_since(RoomTime::ZERO, remote.audio.1.clock_rate()) as u32)
    }

    fn wrap(
        &mut self,
        payload_type: u8,
        marker: bool,
        timestamp: u32,
        payload: &[u8],
    ) -> Result<Vec<u8>, EndpointError> {
        self.sequence = self.sequence.wrapping_add(1);
        self.packets = self.packets.wrapping_add(1);
        self.octets = self.octets.wrapping_add(payload.len() as u32);
        let packet = RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(payload_type)
            .marker_bit(marker)
            .ssrc(self.ssrc)
            .sequence_number(self.sequence)
            .timestamp(timestamp)
            .payload(payload);
        Ok(packet.write_vec()?)
    }

    /// A sender report and our name (RFC 3550 §6.4.1 and §6.5), when they are due. On hold they
    /// are all that tells the far end we are still there.
    pub(super) fn report(
        &mut self,
        time: RoomTime,
        remote: &Remote,
        clock: &Clock,
    ) -> Option<Vec<u8>> {
        if self.reported.is_some_and(|reported| time < reported + REPORT_INTERVAL) {
            return None;
        }
        self.reported = Some(time);
        let report = SenderReport::builder(self.ssrc)
            .ntp_timestamp(ntp_time(clock.wall_time_of(time)))
            .rtp_timestamp(self.timestamp(time, remote))
            .packet_count(self.packets)
            .octet_count(self.octets);
        let cname = format!("{:08x}", self.ssrc);
        let name = SdesItem::builder(SdesItem::CNAME, &cname);
        let description = Sdes::builder().add_chunk(SdesChunk::builder(self.ssrc).add_item(name));
        let compound = Compound::builder().add_packet(report).add_packet(description);
        let mut bytes = vec![0; compound.calculate_size().ok()?];
        compound.write_into(&mut bytes).ok().map(|_| bytes)
    }
}
