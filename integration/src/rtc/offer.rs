//! What a client offers.

use std::time::{Duration, Instant};

use str0m::change::SdpPendingOffer;
use str0m::format::{self, CodecConfig, FormatParams};
use str0m::media::{Direction, Frequency, MediaKind, Mid, Pt};
use str0m::{Candidate, Rtc, RtcConfig};
use tympan::{Codec, Kind};

const CONSTRAINED_BASELINE: u32 = 0x42e01f;

/// The direction and codecs of an offer, with a media section for each kind among the codecs.
#[derive(Clone, Debug)]
pub struct Offer {
    direction: Direction,
    codecs: Vec<Codec>,
    rtx: bool,
    extensions: bool,
    slots: usize,
}

/// A connection that waits for its answer.
pub(super) struct Offered {
    pub(super) rtc: Rtc,
    pub(super) sdp: String,
    pub(super) pending: SdpPendingOffer,
    pub(super) sections: Vec<(Kind, Mid)>,
}

impl Offer {
    /// An offer to send these codecs, the preferred one first.
    pub fn sending(codecs: impl IntoIterator<Item = Codec>) -> Self {
        Self {
            direction: Direction::SendOnly,
            codecs: codecs.into_iter().collect(),
            rtx: true,
            extensions: true,
            slots: 0,
        }
    }

    /// An offer to receive these codecs.
    pub fn receiving(codecs: impl IntoIterator<Item = Codec>) -> Self {
        Self { direction: Direction::RecvOnly, ..Self::sending(codecs) }
    }

    /// An offer to receive every codec that Tympan forwards.
    pub fn receiving_anything() -> Self {
        use Codec::{Av1, H264, H265, Opus, Vp8, Vp9};
        Self::receiving([Vp8, H264, Vp9, Av1, H265, Opus])
    }

    /// Offers NACK but no retransmission stream, as OBS does.
    #[must_use]
    pub fn without_rtx(self) -> Self {
        Self { rtx: false, ..self }
    }

    /// Offers no header extensions, and so gives no feedback to estimate bandwidth from.
    #[must_use]
    pub fn without_extensions(self) -> Self {
        Self { extensions: false, ..self }
    }

    /// Also offers to receive this many streams, as a peer in a call does.
    #[must_use]
    pub fn with_slots(self, slots: usize) -> Self {
        Self { slots, ..self }
    }

    /// The offer as text, with no candidates and no client behind it.
    pub fn sdp(&self) -> String {
        self.make(RtcConfig::new(), None).sdp
    }

    pub(super) fn has_rtx(&self) -> bool {
        self.rtx
    }

    /// The kind of media that has this payload type, and whether the type is that of RTX.
    pub(super) fn meaning_of(&self, payload_type: u8) -> Option<(Kind, bool)> {
        let (codec, first) = self.payload_types().find(|(_, first)| payload_type & !1 == *first)?;
        Some((codec.kind(), payload_type != first))
    }

    pub(super) fn payload_type(&self, codec: Codec) -> Pt {
        let offered = self.payload_types().find(|(offered, _)| *offered == codec);
        offered.unwrap_or_else(|| panic!("{codec} is not in {self:?}")).1.into()
    }

    /// Publishers and viewers number their codecs differently, so that a server has to translate.
    /// The odd number after each is for its RTX.
    fn payload_types(&self) -> impl Iterator<Item = (Codec, u8)> {
        let first = if self.direction.is_sending() { 96 } else { 112 };
        self.codecs.iter().copied().zip((first..).step_by(2))
    }

    /// A connection with these codecs and no sections yet.
    pub(super) fn rtc(&self, config: RtcConfig, candidate: Option<Candidate>) -> Rtc {
        let mut config =
            config.clear_codecs().set_rtcp_report_interval_audio(Duration::from_secs(1));
        if !self.extensions {
            config = config.clear_extension_map();
        }
        for (codec, payload_type) in self.payload_types() {
            let rtx = (self.rtx && codec.kind() == Kind::Video).then(|| (payload_type + 1).into());
            add_codec(config.codec_config(), codec, payload_type.into(), rtx);
        }
        let mut rtc = config.build(Instant::now());
        if let Some(candidate) = candidate {
            rtc.add_local_candidate(candidate);
        }
        rtc
    }

    pub(super) fn make(&self, config: RtcConfig, candidate: Option<Candidate>) -> Offered {
        let mut rtc = self.rtc(config, candidate);
        let mut change = rtc.sdp_api();
        let sections = [(Kind::Audio, MediaKind::Audio), (Kind::Video, MediaKind::Video)]
            .into_iter()
            .filter(|(kind, _)| self.codecs.iter().any(|codec| codec.kind() == *kind))
            .map(|(kind, media)| {
                (kind, change.add_media(media, self.direction, Some("camera".into()), None, None))
            })
            .collect();
        for media in [MediaKind::Audio, MediaKind::Video].repeat(self.slots) {
            change.add_media(media, Direction::RecvOnly, None, None, None);
        }
        let (offer, pending) = change.apply().expect("an offer with media");
        Offered { rtc, sdp: self.without_idle_sources(&offer.to_sdp_string()), pending, sections }
    }

    /// str0m announces sources that will never send, which no browser does and MediaMTX refuses.
    fn without_idle_sources(&self, sdp: &str) -> String {
        let rtx_source = attribute(sdp, "ssrc-group").and_then(|group| group.split(' ').nth(2));
        let is_idle = |line: &str| match self.direction {
            Direction::RecvOnly => line.starts_with("a=ssrc") || line.starts_with("a=msid:"),
            _ => !self.rtx && rtx_source.is_some_and(|source| line.contains(source)),
        };
        sdp.split_inclusive('\n').filter(|line| !is_idle(line)).collect()
    }
}

fn add_codec(config: &mut CodecConfig, codec: Codec, payload_type: Pt, rtx: Option<Pt>) {
    let (codec, rate, channels) = match codec {
        Codec::H264 => return config.add_h264(payload_type, rtx, true, CONSTRAINED_BASELINE),
        // Main profile, main tier, level 3.1.
        Codec::H265 => return config.add_h265(payload_type, rtx, 1, 0, 93),
        Codec::Vp8 => (format::Codec::Vp8, Frequency::NINETY_KHZ, None),
        Codec::Vp9 => (format::Codec::Vp9, Frequency::NINETY_KHZ, None),
        Codec::Av1 => (format::Codec::Av1, Frequency::NINETY_KHZ, None),
        Codec::Opus => (format::Codec::Opus, Frequency::FORTY_EIGHT_KHZ, Some(2)),
        _ => panic!("{codec} is not a codec of WebRTC"),
    };
    config.add_config(payload_type, rtx, codec, rate, channels, FormatParams::default());
}

/// The value of the first attribute of this name in a session description, or a fragment of one.
pub fn attribute<'a>(sdp: &'a str, name: &str) -> Option<&'a str> {
    sdp.lines().find_map(|line| line.strip_prefix("a=")?.strip_prefix(name)?.strip_prefix(':'))
}
