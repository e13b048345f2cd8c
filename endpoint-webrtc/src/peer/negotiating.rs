//! Answering a peer's offers.

use tympan_engine::{Codec, Context, Kind};

use super::endpoint::Peer;
use super::protocol::{Code, Fault, OfferedTrack, Reply};
use crate::OfferError;
use crate::rtc::{Line, LineId, Offer};
use crate::sdp::call::{self, Prepared};
use crate::session::Instruction;
use crate::transport::{Newcomer, RemoteSession};

impl Peer {
    pub(super) async fn answer(
        &mut self,
        sdp: &str,
        tracks: &[OfferedTrack],
        room: &Context,
    ) -> Result<(), Fault> {
        self.transport.limits().check_offer(sdp)?;
        let prepared = call::prepare_offer(sdp, &self.offered)?;
        let offer = Offer::parse(&prepared.text)?;
        let codecs = self.choose_codecs(&offer)?;
        self.transport.limits().check_tracks(codecs.len())?;
        let (answer, lines) = self.apply(offer, &prepared, &codecs, room).await?;
        let Some(session) = &self.session else { return Err(OfferError::Ended.into()) };

        let mut receiving = Vec::new();
        for line in lines {
            if let Some((_, codec)) = codecs.iter().find(|(mid, _)| *mid == line.mid) {
                let told = tracks.iter().find(|track| track.mid == line.mid);
                self.publishing.agree(line, *codec, told, room.id().as_str());
            } else if let Some(slot) = prepared.slot_of(&line.mid) {
                receiving.push((slot, line));
            }
        }
        if let Some((_, video)) = receiving.iter().find(|(_, line)| line.kind == Kind::Video) {
            self.decoders.learn(video.payload_types.codecs());
        }
        for place in self.subscribing.slots.agree(receiving) {
            if prepared.history.mids.get(place.line.id.0) == Some(&Some(place.line.mid.clone())) {
                session.instruct(Instruction::Send(place.line, None)).await;
            }
        }
        self.offered = prepared.history;
        let sdp =
            &crate::sdp::layers::limit_dependency_descriptor(&call::put_first(&answer, &codecs));
        self.channel.send(Reply::Answer { sdp });
        Ok(())
    }

    /// The codec for each section that the peer sends in.
    fn choose_codecs(&self, offer: &Offer) -> Result<Vec<(String, Codec)>, Fault> {
        let choice = self.codec_choice();
        let chosen = offer.sent_codecs().map(|(mid, offered)| {
            match choice.choose(&offered, self.publishing.codec_of(&mid)) {
                Some(codec) => Ok((mid, codec)),
                None => {
                    let allowed: Vec<_> = choice.allowed.iter().map(Codec::to_string).collect();
                    let why = format!("section {mid} has no codec out of: {}", allowed.join(", "));
                    Err(Fault::from(OfferError::Unusable(why)))
                }
            }
        });
        let chosen = chosen.collect::<Result<Vec<_>, _>>()?;
        if !chosen.is_empty() && !self.settings.direction.publishes() {
            return Err(Fault::new(Code::Forbidden, "peers of this conference only receive"));
        }
        Ok(chosen)
    }

    /// Gives the offer to the session, which the first one opens.
    async fn apply(
        &mut self,
        offer: Offer,
        prepared: &Prepared,
        codecs: &[(String, Codec)],
        room: &Context,
    ) -> Result<(String, Vec<Line>), OfferError> {
        let Some(session) = &self.session else {
            let tracks = room.tracks();
            let sent = tracks.iter().filter(|track| !track.is_derived());
            let newcomer = Newcomer::of(&self.member.peer()).receiving(sent);
            let half_open = self.transport.begin_connecting(newcomer)?;
            let first = self.transport.answer_call(offer)?;
            let opening =
                RemoteSession::open(self.transport.clone(), first.connection, newcomer, half_open);
            let session = tokio::select! {
                biased;
                session = opening => session?,
                () = self.member.ended() => return Err(OfferError::Ended),
            };
            session.instruct(Instruction::SwitchOffUnreadLayers).await;
            session.settled().await;
            self.session = Some(session);
            return Ok((first.answer, first.lines));
        };
        let is_sending = |mid: &str| codecs.iter().any(|(sent, _)| sent == mid);
        self.publishing.keep_only(is_sending, session, &mut self.channel).await;
        // Before the stack gives their places to new sections.
        for (index, (before, now)) in
            self.offered.mids.iter().zip(&prepared.history.mids).enumerate()
        {
            if before.is_some() && before != now {
                session.instruct(Instruction::Forget(LineId(index))).await;
            }
        }
        let answered = session.negotiate(|connection| connection.renegotiate(offer)).await;
        answered.unwrap_or(Err(OfferError::Ended))
    }
}
