//! Turning an offer into a connection and an answer.

use std::io;
use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use str0m::bwe::Bitrate;
use str0m::change::SdpOffer;
use str0m::config::{CryptoProvider, DtlsCert};
use str0m::format::{CodecConfig, PayloadParams};
use str0m::media::{MediaKind, Mid};
use str0m::net::TcpType;
use str0m::rtp::{Extension, ExtensionMap};
use str0m::{Candidate, IceCreds, Rtc, RtcConfig};
use tympan_engine::{Codec, Kind};

use super::measuring::MEASURE_EVERY;
use super::{Connection, LineId, PayloadTypes, codecs};
use crate::sdp::{self, Credentials, Role};
use crate::{BindError, OfferError};

/// Where a viewer's estimate begins, until its feedback and our probes tell better.
const INITIAL_ESTIMATE: Bitrate = Bitrate::mbps(2);

/// What all connections of a transport share.
pub(crate) struct Stack {
    crypto: Arc<CryptoProvider>,
    certificate: DtlsCert,
    candidates: Vec<Candidate>,
}

/// A connection that waits for its peer's first check.
pub(crate) struct Negotiated {
    pub(crate) connection: Connection,
    pub(crate) answer: String,
    /// The sections in which media will flow.
    pub(crate) lines: Vec<Line>,
}

/// One media section, as agreed.
#[derive(Clone, Debug)]
pub(crate) struct Line {
    pub(crate) id: LineId,
    pub(crate) mid: String,
    pub(crate) kind: Kind,
    pub(crate) payload_types: PayloadTypes,
    /// The names of the simulcast layers that the peer sends; one empty name if it sends none.
    pub(crate) layers: Vec<String>,
}

impl Stack {
    /// Answers name the `udp` candidates first, since FFmpeg tries only one.
    pub(crate) fn new(udp: &[SocketAddr], tcp: &[SocketAddr]) -> Result<Self, BindError> {
        let crypto = Arc::new(str0m::crypto::from_feature_flags());
        let certificate = crypto.dtls_provider.generate_certificate();
        let certificate = certificate.ok_or_else(|| io::Error::other("no DTLS certificate"))?;
        let passive = |address| Candidate::builder().tcp().host(address).tcptype(TcpType::Passive);
        let udp = udp.iter().map(|address| (address, Candidate::host(*address, "udp")));
        let tcp = tcp.iter().map(|address| (address, passive(*address).build()));
        let candidates = udp.chain(tcp).map(|(address, candidate)| {
            candidate.map_err(|_| BindError::Unreachable(address.ip()))
        });
        Ok(Self { crypto, certificate, candidates: candidates.collect::<Result<_, _>>()? })
    }

    /// Answers a WHIP or WHEP offer. `preference` chooses a publisher's codecs.
    pub(crate) fn answer(
        &self,
        offer: &str,
        role: Role,
        preference: &[Codec],
        now: Instant,
    ) -> Result<Negotiated, OfferError> {
        let offer = sdp::prepare_offer(offer, role)?;
        guarded(|| {
            let offer = SdpOffer::from_sdp_string(&offer).map_err(malformed)?;
            let config = self.config(&[role], usable_params(&offer, role, preference)?);
            self.accept(config, offer, now)
        })
    }

    pub(super) fn accept(
        &self,
        config: RtcConfig,
        offer: SdpOffer,
        now: Instant,
    ) -> Result<Negotiated, OfferError> {
        let offered = Offered::of(&offer);
        let config = if lacks_packet_numbers(&offer) { config.enable_bwe(None) } else { config };
        let initial_estimate = config.bwe_initial_bitrate().map(|rate| rate.as_u64());
        let mut rtc = config.build(now);
        for candidate in &self.candidates {
            rtc.add_local_candidate(candidate.clone());
        }
        let answer = rtc.sdp_api().accept_offer(offer).map_err(malformed)?;
        let lines = offered.lines(&rtc);
        let mut connection = Connection::new(rtc, &offered.mids, &lines, now);
        connection.initial_estimate = initial_estimate;
        Ok(Negotiated { connection, answer: sdp::end_candidates(&answer.to_sdp_string()), lines })
    }

    pub(super) fn config(&self, roles: &[Role], params: Vec<PayloadParams>) -> RtcConfig {
        let gets_feedback =
            roles.contains(&Role::Viewer) && params.iter().any(|p| p.fb_transport_cc());
        let mut config = Rtc::builder()
            .set_crypto_provider(self.crypto.clone())
            .set_dtls_cert(self.certificate.clone())
            .set_ice_lite(true)
            .set_rtp_mode(true)
            .set_stats_interval(Some(MEASURE_EVERY))
            .set_extension_map(extensions(roles))
            // Lip sync begins with the first report of both kinds.
            .set_rtcp_report_interval_audio(Duration::from_secs(1))
            // The allocator has its own hysteresis, and needs to hear of a drop at once.
            .set_bwe_smoothing(false)
            // With no feedback, the pacer would hold the viewer to the first estimate for good.
            .enable_bwe(gets_feedback.then_some(INITIAL_ESTIMATE));
        *config.codec_config() = CodecConfig::new_from_payload_params(params);
        config
    }
}

/// Fresh credentials for our side of an ICE restart.
pub(crate) fn new_credentials() -> Credentials {
    let IceCreds { ufrag, pass } = IceCreds::new();
    Credentials { ufrag, password: pass }
}

fn extensions(roles: &[Role]) -> ExtensionMap {
    let mut map = ExtensionMap::empty();
    map.set(1, Extension::AudioLevel);
    map.set(3, Extension::TransportSequenceNumber);
    map.set(4, Extension::RtpMid);
    if roles.contains(&Role::Publisher) {
        map.set(10, Extension::RtpStreamId);
        map.set(11, Extension::RepairedRtpStreamId);
    }
    // Not for publishers: without it a phone turns its picture itself, so HLS and recordings get
    // it upright with no re-encoding.
    if roles.contains(&Role::Viewer) {
        map.set(13, Extension::VideoOrientation);
    }
    map
}

/// Without transport-wide numbers a peer can give no feedback, whatever else it offers.
fn lacks_packet_numbers(offer: &SdpOffer) -> bool {
    let mut media = offer.media_lines.iter().filter(|line| line.typ.is_media()).peekable();
    let is_numbering = |(_, each): &(u8, &Extension)| **each == Extension::TransportSequenceNumber;
    media.peek().is_some() && !media.any(|line| line.extmaps().iter().any(is_numbering))
}

/// str0m panics where it finds its invariants broken, and an odd offer can break them.
pub(super) fn guarded<T>(work: impl FnOnce() -> Result<T, OfferError>) -> Result<T, OfferError> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(OfferError::Malformed("it contradicts itself".into())))
}

fn usable_params(
    offer: &SdpOffer,
    role: Role,
    preference: &[Codec],
) -> Result<Vec<PayloadParams>, OfferError> {
    let mut usable = Vec::new();
    let media = offer.media_lines.iter().filter(|line| line.typ.is_media());
    for line in media.filter(|line| line.direction() != str0m::media::Direction::Inactive) {
        let offered = codecs::fitting(&line.typ, line.rtp_params());
        let params = match role {
            Role::Publisher => Vec::from_iter(codecs::choose_for_publisher(offered, preference)),
            Role::Viewer => codecs::keep_for_viewer(offered),
        };
        if params.is_empty() {
            let is_audio = line.typ.to_string() == "audio";
            let of_its_kind = preference.iter().filter(|c| (c.kind() == Kind::Audio) == is_audio);
            let wanted: Vec<_> = of_its_kind.map(Codec::to_string).collect();
            let (kind, wanted) = (&line.typ, wanted.join(", "));
            return Err(OfferError::Unusable(format!("its {kind} has no codec out of: {wanted}")));
        }
        usable.extend(params);
    }
    Ok(usable)
}

/// What is kept of an offer that the stack takes.
pub(super) struct Offered {
    pub(super) mids: Vec<Mid>,
    /// Each section's [`Line::layers`]. The stack would cut their names short.
    layers: Vec<Vec<String>>,
}

impl Offered {
    pub(super) fn of(offer: &SdpOffer) -> Self {
        let layers = offer.media_lines.iter().map(|line| {
            if line.rids().is_empty() {
                return vec![String::new()];
            }
            sdp::layers::rids(line.to_string().lines()).into_iter().map(Into::into).collect()
        });
        let mids = offer.media_lines.iter().map(|line| line.mid());
        Self { mids: mids.collect(), layers: layers.collect() }
    }

    /// The sections in which media will flow, once `rtc` has accepted the offer.
    pub(super) fn lines(&self, rtc: &Rtc) -> Vec<Line> {
        let sections = self.mids.iter().zip(&self.layers).enumerate();
        sections.filter_map(|(index, (mid, layers))| line(rtc, index, *mid, layers)).collect()
    }
}

fn line(rtc: &Rtc, index: usize, mid: Mid, layers: &[String]) -> Option<Line> {
    let media = rtc.media(mid)?;
    let flows = media.direction() != str0m::media::Direction::Inactive && !media.disabled();
    let agreed = rtc.codec_config().iter().filter(|p| media.remote_pts().contains(&p.pt()));
    let agreed = codecs::fitting(media.kind(), agreed.copied().collect());
    flows.then(|| Line {
        id: LineId(index),
        mid: mid.to_string(),
        kind: if media.kind() == MediaKind::Audio { Kind::Audio } else { Kind::Video },
        payload_types: PayloadTypes::new(agreed.iter()),
        layers: layers.to_vec(),
    })
}

/// The parser's messages span lines and quote addresses in memory.
pub(super) fn malformed(error: impl ToString) -> OfferError {
    let text = error.to_string();
    let lines = text.lines().filter(|line| !line.contains("PointerOffset"));
    let line = lines.collect::<Vec<_>>().join("; ");
    OfferError::Malformed(if line.is_empty() { "its SDP cannot be parsed".into() } else { line })
}
