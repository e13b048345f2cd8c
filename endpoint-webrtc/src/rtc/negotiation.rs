//! Turning an offer into a connection and an answer.

use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use str0m::change::SdpOffer;
use str0m::config::{CryptoProvider, DtlsCert};
use str0m::format::{CodecConfig, PayloadParams};
use str0m::media::{Media, MediaKind, Mid, Pt};
use str0m::net::TcpType;
use str0m::rtp::{Extension, ExtensionMap, dependency_descriptor};
use str0m::{Candidate, IceCreds, Rtc, RtcConfig};
use tympan_engine::{Codec, Kind};

use super::measuring::MEASURE_EVERY;
use super::{Connection, LineId, PayloadTypes, codecs, dtls};
use crate::layering::SPATIAL_LAYERS;
use crate::sdp::{self, Credentials, Role};
use crate::{BindError, OfferError};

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

impl Line {
    /// The names of its track's variants.
    pub(crate) fn variants(&self, has_spatial_layers: bool) -> Vec<String> {
        match has_spatial_layers && self.layers.len() == 1 {
            true => SPATIAL_LAYERS.map(Into::into).into(),
            false => self.layers.clone(),
        }
    }
}

impl Stack {
    /// Answers name the `udp` candidates first, since FFmpeg tries only one.
    pub(crate) fn new(udp: &[SocketAddr], tcp: &[SocketAddr]) -> Result<Self, BindError> {
        let ciphers = str0m::crypto::from_feature_flags();
        let crypto = Arc::new(CryptoProvider { dtls_provider: &dtls::Provider, ..ciphers });
        let certificate = dtls::certificate()?;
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
        let prepared = sdp::prepare_offer(offer, role)?;
        let negotiated = guarded(|| {
            let offer = SdpOffer::from_sdp_string(&prepared).map_err(malformed)?;
            let config = self.config(&[role], usable_params(&offer, role, preference)?);
            self.accept(config, offer, now)
        })?;
        let answer = sdp::layers::limit_dependency_descriptor(&negotiated.answer);
        Ok(Negotiated { answer: sdp::bundled_as(offer, &answer), ..negotiated })
    }

    pub(super) fn accept(
        &self,
        config: RtcConfig,
        offer: SdpOffer,
        now: Instant,
    ) -> Result<Negotiated, OfferError> {
        let offered = Offered::of(&offer);
        let (mut rtc, dtls) = dtls::watching(|| config.build(now));
        for candidate in &self.candidates {
            rtc.add_local_candidate(candidate.clone());
        }
        let answer = rtc.sdp_api().accept_offer(offer).map_err(malformed)?;
        let lines = offered.lines(&rtc);
        let mut connection = Connection::new(rtc, dtls, now);
        connection.set_sections(&offered.mids, &lines);
        let answer = connection.take_over_sending(&offered, &answer.to_sdp_string());
        Ok(Negotiated { connection, answer, lines })
    }

    pub(super) fn config(&self, roles: &[Role], params: Vec<PayloadParams>) -> RtcConfig {
        let mut config = Rtc::builder()
            .set_crypto_provider(self.crypto.clone())
            .set_dtls_cert(self.certificate.clone())
            .set_ice_lite(true)
            .set_rtp_mode(true)
            .set_stats_interval(Some(MEASURE_EVERY))
            .set_extension_map(extensions(roles))
            // So that the round trip to a peer that sends only audio is known as soon.
            .set_rtcp_report_interval_audio(Duration::from_secs(1));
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
        let (uri, serializer) = (dependency_descriptor::URI, dependency_descriptor::Serializer);
        map.set(12, Extension::with_serializer(uri, serializer));
    }
    // Not for publishers: without it a phone turns its picture itself, so HLS and recordings get
    // it upright with no re-encoding.
    if roles.contains(&Role::Viewer) {
        map.set(13, Extension::VideoOrientation);
    }
    map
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
    /// Each section's payload type for RED, and that of the Opus in it.
    pub(super) red: Vec<Option<(Pt, Pt)>>,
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
        let red = offer.media_lines.iter().map(|line| {
            let is_opus = |params: &_| codecs::forwardable(params) == Some(Codec::Opus);
            line.rtp_params().into_iter().filter(is_opus).find_map(|it| Some((it.red()?, it.pt())))
        });
        Self { mids: mids.collect(), layers: layers.collect(), red: red.collect() }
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
    flows.then(|| Line {
        id: LineId(index),
        mid: mid.to_string(),
        kind: kind_of(media),
        payload_types: PayloadTypes::new(agreed_params(rtc, media).iter()),
        layers: layers.to_vec(),
    })
}

pub(super) fn kind_of(media: &Media) -> Kind {
    if media.kind() == MediaKind::Audio { Kind::Audio } else { Kind::Video }
}

pub(super) fn agreed_params(rtc: &Rtc, media: &Media) -> Vec<PayloadParams> {
    let agreed = rtc.codec_config().iter().filter(|p| media.remote_pts().contains(&p.pt()));
    codecs::fitting(media.kind(), agreed.copied().collect())
}

/// The parser's messages span lines and quote addresses in memory.
pub(super) fn malformed(error: impl ToString) -> OfferError {
    let text = error.to_string();
    let lines = text.lines().filter(|line| !line.contains("PointerOffset"));
    let line = lines.collect::<Vec<_>>().join("; ");
    OfferError::Malformed(if line.is_empty() { "its SDP cannot be parsed".into() } else { line })
}
