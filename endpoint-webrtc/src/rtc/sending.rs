//! Writing RTP to a peer.

use std::sync::Arc;
use std::time::{Duration, Instant};

use str0m::Rtc;
use str0m::media::Mid;
use str0m::rtp::{
    ExtensionValues, RtpWrite, Ssrc, StreamTx, VideoOrientation, Vp8Descriptor, Vp8Patch,
};
use tympan_engine::Rotation;

use super::{Connection, LineId, PayloadType};
use crate::picture_ids::PictureIds;

/// A retransmission that comes later than this is of no use to live video, and each packet kept
/// costs every viewer some 500 bytes.
const REPAIR_WINDOW: Duration = Duration::from_secs(1);
const MAX_PACKETS_KEPT: usize = 2_048;
/// The share of the traffic that retransmissions may take.
const MAX_REPAIR_SHARE: f32 = 0.3;

pub(crate) struct OutgoingRtp {
    pub(crate) payload_type: PayloadType,
    pub(crate) payload: Arc<[u8]>,
    /// The first must be below 65,536.
    pub(crate) sequence: u64,
    pub(crate) timestamp: u32,
    /// The moment that `timestamp` stands for in sender reports. It must not be in the future.
    pub(crate) captured: Instant,
    pub(crate) marker: bool,
    pub(crate) audio_level: Option<u8>,
    pub(crate) rotation: Option<Rotation>,
    /// What to write over the ids of a VP8 payload, which is shared and so cannot be changed.
    pub(crate) vp8_ids: Option<PictureIds>,
}

/// The stream that we send in one media section.
///
/// The stack only learns of it with its first packet. It would otherwise send reports that say
/// "timestamp zero is now", and browsers would work those into their lip sync.
pub(super) struct Sender {
    ssrc: Ssrc,
    repair_ssrc: Option<Ssrc>,
    declared: bool,
}

impl Sender {
    pub(super) fn take(rtc: &mut Rtc, mid: Mid) -> Option<Self> {
        let mut api = rtc.direct_api();
        let stream = api.stream_tx_by_mid(mid, None)?;
        let sender = Self { ssrc: stream.ssrc(), repair_ssrc: stream.rtx(), declared: false };
        api.remove_stream_tx(sender.ssrc);
        Some(sender)
    }
}

impl Connection {
    /// Declares the streams that have yet to send, so that an answer names their SSRCs.
    pub(super) fn lend_senders(&mut self) {
        for section in &self.sections {
            if let Some(sender) = section.sender.as_ref().filter(|sender| !sender.declared) {
                let mut api = self.rtc.direct_api();
                api.declare_stream_tx(sender.ssrc, sender.repair_ssrc, section.mid, None);
            }
        }
    }

    pub(super) fn reclaim_senders(&mut self) {
        let senders = self.sections.iter().filter_map(|section| section.sender.as_ref());
        for sender in senders.filter(|sender| !sender.declared) {
            self.rtc.direct_api().remove_stream_tx(sender.ssrc);
        }
    }

    /// Queues a packet, which goes out when the connection is next driven and the pacer allows.
    pub(crate) fn write(&mut self, line: LineId, packet: OutgoingRtp) {
        let section = &mut self.sections[line.0];
        let Some(sender) = &mut section.sender else { return };
        let mut api = self.rtc.direct_api();
        if !std::mem::replace(&mut sender.declared, true) {
            let stream = api.declare_stream_tx(sender.ssrc, sender.repair_ssrc, section.mid, None);
            empty_repair_cache(stream);
        }
        if let Some(stream) = api.stream_tx_by_mid(section.mid, None) {
            self.written += 1;
            stream.write_rtp(packet.into_write());
        }
    }

    /// Repairs nothing that has been sent in `line` so far.
    pub(crate) fn give_up_repairs(&mut self, line: LineId) {
        let mut api = self.rtc.direct_api();
        if let Some(stream) = api.stream_tx_by_mid(self.sections[line.0].mid, None) {
            empty_repair_cache(stream);
        }
    }

    /// How long the oldest packet of `line` has waited for the pacer, and how many bytes wait.
    pub(crate) fn backlog(&mut self, line: LineId, now: Instant) -> Option<(Duration, usize)> {
        let mut api = self.rtc.direct_api();
        let queue = api.stream_tx_by_mid(self.sections[line.0].mid, None)?.queue_info()?;
        Some((now.saturating_duration_since(queue.first_unsent()?), queue.byte_size()))
    }
}

impl OutgoingRtp {
    fn into_write(self) -> RtpWrite {
        let extensions = ExtensionValues {
            audio_level: self.audio_level.map(|level| -(level.min(127) as i8)),
            voice_activity: self.audio_level.map(|level| level < 127),
            video_orientation: self.rotation.map(orientation),
            ..ExtensionValues::default()
        };
        let patch = self.vp8_ids.and_then(|ids| vp8_patch(&self.payload, ids));
        let (number, sequence) = (self.payload_type.0.into(), self.sequence.into());
        let write = RtpWrite::new(number, sequence, self.timestamp, self.captured, self.payload)
            .marker(self.marker)
            .ext_vals(extensions)
            .nackable(true);
        match patch {
            Some(patch) => write.vp8_patch(patch),
            None => write,
        }
    }
}

fn empty_repair_cache(stream: &mut StreamTx) {
    stream.set_rtx_cache(MAX_PACKETS_KEPT, REPAIR_WINDOW, Some(MAX_REPAIR_SHARE));
}

fn vp8_patch(payload: &[u8], ids: PictureIds) -> Option<Vp8Patch> {
    let mut patch = Vp8Descriptor::parse(payload).ok()?.patch();
    if let Some(picture) = ids.picture {
        patch = patch.picture_id(picture);
    }
    if let Some(base_layer) = ids.base_layer {
        patch = patch.tl0_pic_idx(base_layer);
    }
    if let Some(keyframe) = ids.keyframe {
        patch = patch.key_idx(keyframe);
    }
    patch.build().ok()
}

/// By the value on the wire, which counts quarter turns clockwise; the stack's names do not.
fn orientation(rotation: Rotation) -> VideoOrientation {
    VideoOrientation::from(rotation.quarter_turns())
}
