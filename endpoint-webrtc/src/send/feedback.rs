//! What a peer's RTCP says about the streams that it is sent.

use rtcp_types::prelude::*;
use rtcp_types::{
    Fir, Nack, PayloadFeedback, Pli, ReceiverReferenceTime, ReceiverReport, ReportBlock,
    SenderReport, TransportFeedback, Twcc, Xr,
};

pub(crate) enum Feedback<'a> {
    /// When packets arrived, by their transport-wide numbers.
    Arrivals(Twcc<'a>),
    /// A NACK for this SSRC (RFC 4585 §6.2.1).
    Missing(u32, Nack<'a>),
    /// A PLI (RFC 4585 §6.3.1) or FIR (RFC 5104 §4.3.1) for this SSRC.
    KeyframeWanted(u32),
    Reception(Reception),
    /// A receiver's SSRC and NTP time, which it wants back to learn the round trip (RFC 3611 §4.4).
    Time(u32, u64),
}

/// A report block (RFC 3550 §6.4.1).
#[derive(Clone, Copy)]
pub(crate) struct Reception {
    pub(super) ssrc: u32,
    /// The share of packets that was lost since the last.
    pub(super) loss: f32,
    /// In ticks of the stream's clock.
    pub(super) jitter: u32,
    /// The time of our last report, plus how long the peer has held it, in 1/65,536 s.
    pub(super) echo: Option<u32>,
}

/// Gives `take` all that `rtcp` holds, and says whether it also speaks of what the peer sends.
///
/// It goes packet by packet, since `rtcp_types::Compound` gives up at one that it cannot read, and
/// on padding anywhere but at the end, where libwebrtc and Pion put it.
pub(crate) fn parse<'a>(mut rtcp: &'a [u8], mut take: impl FnMut(Feedback<'a>)) -> bool {
    let mut is_of_a_sender = false;
    while let [_, packet_type, high, low, ..] = *rtcp
        && let Some(packet) = rtcp.split_off(..4 + 4 * usize::from(u16::from_be_bytes([high, low])))
    {
        match packet_type {
            SenderReport::PACKET_TYPE => {
                is_of_a_sender = true;
                let Ok(report) = SenderReport::parse(packet) else { continue };
                report.report_blocks().map(reception).for_each(&mut take);
            }
            ReceiverReport::PACKET_TYPE => {
                let Ok(report) = ReceiverReport::parse(packet) else { continue };
                report.report_blocks().map(reception).for_each(&mut take);
            }
            TransportFeedback::PACKET_TYPE => {
                let Ok(message) = TransportFeedback::parse(packet) else { continue };
                if let Ok(report) = message.parse_fci() {
                    take(Feedback::Arrivals(report));
                } else if let Ok(nack) = message.parse_fci() {
                    take(Feedback::Missing(message.media_ssrc(), nack));
                }
            }
            PayloadFeedback::PACKET_TYPE => {
                let Ok(message) = PayloadFeedback::parse(packet) else { continue };
                if message.parse_fci::<Pli>().is_ok() {
                    take(Feedback::KeyframeWanted(message.media_ssrc()));
                } else if let Ok(fir) = message.parse_fci::<Fir>() {
                    fir.entries().for_each(|entry| take(Feedback::KeyframeWanted(entry.ssrc())));
                }
            }
            Xr::PACKET_TYPE => {
                is_of_a_sender = true;
                let Ok(report) = Xr::parse(packet) else { continue };
                for block in report.block_iter() {
                    if let Ok(time) = block.parse_into::<ReceiverReferenceTime>() {
                        take(Feedback::Time(report.sender_ssrc(), time.ntp_timestamp()));
                    }
                }
            }
            _ => is_of_a_sender = true,
        }
    }
    is_of_a_sender
}

fn reception<'a>(block: ReportBlock) -> Feedback<'a> {
    let (sent, held) =
        (block.last_sender_report_timestamp(), block.delay_since_last_sender_report_timestamp());
    Feedback::Reception(Reception {
        ssrc: block.ssrc(),
        loss: f32::from(block.fraction_lost()) / 256.0,
        jitter: block.interarrival_jitter(),
        echo: (sent != 0).then(|| sent.wrapping_add(held)),
    })
}
