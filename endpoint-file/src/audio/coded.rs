//! AAC and Opus, which pass through.

use std::sync::Arc;

use bytes::Bytes;
use ffmpeg_next::Packet;
use ffmpeg_next::codec::Id;
use tympan_engine::{Codec, Format};
use tympan_rtp::bitstream::{Adts, Silence, format_from_config, opus_ticks};

use crate::container::{Demuxer, ffi};
use crate::sample::Sample;

pub(super) struct Coded {
    format: Arc<Format>,
    /// The length of every frame, if this is AAC.
    frame_ticks: i64,
    in_adts: bool,
    /// The time of the next packet, should it have none.
    next_time: i64,
    priming_left: i64,
    has_begun: bool,
}

impl Coded {
    /// `None` for audio that has to be decoded.
    pub(super) fn new(demuxer: &Demuxer, first: &Packet) -> Option<Self> {
        let parameters = demuxer.parameters();
        let config = ffi::extradata(&parameters);
        let ((format, frame_ticks), in_adts) = match parameters.id() {
            Id::OPUS => (passable(Codec::Opus, config)?, false),
            Id::AAC => match Adts::find(first.data()?) {
                Some(adts) if config.is_empty() || demuxer.format_is(&["aac", "mpegts"]) => {
                    (passable(Codec::Aac, &adts.config)?, true)
                }
                _ => (passable(Codec::Aac, config)?, false),
            },
            _ => return None,
        };
        Some(Self { format, frame_ticks, in_adts, next_time: 0, priming_left: 0, has_begun: false })
    }

    /// `None` if the packet is malformed, or is not to be played.
    pub(super) fn sample(&mut self, demuxer: &Demuxer, packet: &Packet) -> Option<Sample> {
        // Only what comes first is priming. The rest that an edit list hides is not to be heard.
        let is_hidden = ffi::is_edited_out(packet);
        self.has_begun |= !is_hidden;
        let mut data = packet.data().filter(|_| !(is_hidden && self.has_begun))?;
        if self.in_adts {
            let adts = Adts::find(data)?;
            self.configure(&adts.config)?;
            data = adts.unit;
        } else if let Some(config) = Demuxer::new_config(packet) {
            self.configure(&config)?;
        }
        let duration = match self.format.codec {
            Codec::Opus => opus_ticks(data)?.into(),
            _ => self.frame_ticks,
        };
        let rate = self.format.clock_rate;
        let time = packet.pts().map_or(self.next_time, |time| demuxer.ticks(time, rate));
        let priming = Demuxer::samples_to_skip(packet).unwrap_or(self.priming_left);
        let priming = if is_hidden { priming.max(duration) } else { priming };
        (self.next_time, self.priming_left) = (time + duration, (priming - duration).max(0));
        let sample = Sample::audio(&self.format, Bytes::copy_from_slice(data), time, duration);
        Some(Sample { priming, ..sample })
    }

    fn configure(&mut self, config: &[u8]) -> Option<()> {
        if self.format.config != config {
            (self.format, self.frame_ticks) = passable(self.format.codec, config)?;
        }
        Some(())
    }
}

/// The format for `config` and its frame length, unless it is of a kind which RTP or ordinary
/// players do not know: Opus in several streams, and AAC with a rare profile or layout.
fn passable(codec: Codec, config: &[u8]) -> Option<(Arc<Format>, i64)> {
    /// Where an `OpusHead` has its channel mapping family, which is 0 for mono and stereo.
    const MAPPING_FAMILY: usize = 18;
    if codec == Codec::Opus && config.get(MAPPING_FAMILY) != Some(&0) {
        return None;
    }
    let format = format_from_config(codec, config).ok()?;
    let frame_ticks = Silence::of(&format)?.unit_ticks();
    Some((Arc::new(format), frame_ticks))
}
