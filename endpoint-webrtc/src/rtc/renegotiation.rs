//! The offers of a call, which has any number of them.

use std::time::Instant;

use str0m::change::SdpOffer;
use str0m::format::{CodecConfig, PayloadParams};
use str0m::media::Direction;
use tympan_engine::Codec;

use super::negotiation::{Offered, guarded, malformed};
use super::{Connection, Line, Negotiated, Stack, codecs};
use crate::OfferError;
use crate::sdp::Role;

/// An offer that has been parsed, away from the forwarding thread.
pub(crate) struct Offer(Box<SdpOffer>);

impl Offer {
    pub(crate) fn parse(prepared: &str) -> Result<Self, OfferError> {
        guarded(|| Ok(Self(Box::new(SdpOffer::from_sdp_string(prepared).map_err(malformed)?))))
    }

    /// The mid of each section that the peer sends in, and the codecs that it offers there.
    pub(crate) fn sent_codecs(&self) -> impl Iterator<Item = (String, Vec<Codec>)> {
        let media = self.0.media_lines.iter().filter(|line| line.typ.is_media());
        media.filter(|line| line.direction() == Direction::SendOnly).map(|line| {
            let usable = codecs::keep_for_viewer(codecs::fitting(&line.typ, line.rtp_params()));
            (line.mid().to_string(), usable.iter().filter_map(codecs::forwardable).collect())
        })
    }

    /// The stack's codecs are fixed with the first offer: its own, and the usual ones for a kind
    /// that it has no section of.
    fn params(&self) -> Vec<PayloadParams> {
        let offered = self.0.media_lines.iter().flat_map(|line| line.rtp_params());
        let mut params = Vec::<PayloadParams>::new();
        for each in codecs::keep_for_viewer(offered.collect()) {
            if params.iter().all(|other| other.pt() != each.pt()) {
                params.push(each);
            }
        }
        let is_audio = |params: &PayloadParams| params.spec().codec.is_audio();
        let mut usual = codecs::keep_for_viewer(CodecConfig::new_with_defaults().to_vec());
        usual.retain(|each| params.iter().all(|other| is_audio(other) != is_audio(each)));
        params.extend(usual);
        params
    }
}

impl Stack {
    /// Answers the first offer of a call.
    pub(crate) fn answer_call(&self, offer: Offer, now: Instant) -> Result<Negotiated, OfferError> {
        let config = self.config(&[Role::Publisher, Role::Viewer], offer.params());
        guarded(|| self.accept(config, *offer.0, now))
    }
}

impl Connection {
    /// Answers a later offer. New ICE credentials in it restart ICE.
    pub(crate) fn renegotiate(&mut self, offer: Offer) -> Result<(String, Vec<Line>), OfferError> {
        let offered = Offered::of(&offer.0);
        let answer = self.stack().sdp_api().accept_offer(*offer.0).map_err(malformed)?;
        let lines = offered.lines(&self.rtc);
        self.set_sections(&offered.mids, &lines);
        Ok((self.take_over_sending(&offered, &answer.to_sdp_string()), lines))
    }
}
