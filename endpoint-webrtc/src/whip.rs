//! The endpoint of a WHIP publisher.

use std::fmt;

use serde_json::Value;
use tympan_engine::{
    Context, Endpoint, EndpointError, Event, Identity, Interactive, Kind, PublishError, Role,
    TrackSpec,
};
use tympan_rooms::{Holder, Member, Membership, Rights};

use crate::exchange::{Accepted, Exchange};
use crate::rtc::Line;
use crate::sdp;
use crate::session::{Instruction, Report};
use crate::{Answer, Command, Notice, OfferError, Transport};

/// A browser, OBS or FFmpeg that publishes one stream by WHIP (RFC 9725).
///
/// [`router`](crate::router) adds these by itself. Make one to take offers in another way.
pub struct Whip {
    accepted: Accepted,
    membership: Membership,
}

impl Whip {
    /// Accepts an SDP offer to send audio, video or both.
    pub fn new(transport: &Transport, offer: &str) -> Result<(Self, Answer), OfferError> {
        Self::with_rights(transport, offer, &Rights::all())
    }

    /// The same, in the [codecs](Rights::codecs) that `rights` allow.
    pub fn with_rights(
        transport: &Transport,
        offer: &str,
        rights: &Rights,
    ) -> Result<(Self, Answer), OfferError> {
        Self::for_holder(transport, offer, rights, None)
    }

    pub(crate) fn for_holder(
        transport: &Transport,
        offer: &str,
        rights: &Rights,
        holder: Option<Holder>,
    ) -> Result<(Self, Answer), OfferError> {
        let codecs = rights.codecs_among(transport.codecs());
        let (accepted, answer) =
            Accepted::new(transport, offer, sdp::Role::Publisher, &codecs, holder)?;
        Ok((Self { accepted, membership: Membership::default() }, answer))
    }

    /// Holds the publisher to a member's rights and audience, and ends it with the membership. Add
    /// it to the room under the member's id, which also names its stream. Codecs are agreed before
    /// this, so make the endpoint [`with_rights`](Self::with_rights).
    #[must_use]
    pub fn member(self, member: Member) -> Self {
        Self { membership: member.into(), ..self }
    }
}

impl Endpoint for Whip {
    async fn run(mut self, mut room: Context) -> Result<(), EndpointError> {
        if !self.membership.rights().may_publish() {
            return Err("it may not publish".into());
        }
        let Some((mut exchange, lines)) = self.accepted.open(&[], &mut room).await else {
            return Ok(());
        };
        mute(&lines, &self.membership, &exchange).await;
        let mut is_svc = false;
        // Published before the peer can connect, so that its first keyframe has somewhere to go.
        let published = publish(&lines, is_svc, &self.membership, &room, &exchange).await;
        published.inspect_err(|error| exchange.refuse(OfferError::Unusable(error.to_string())))?;
        if !exchange.answer().await {
            return Ok(());
        }
        loop {
            tokio::select! {
                event = room.next_event() => match event {
                    Some(Event::Command(command)) => exchange.obey(command).await,
                    Some(_) => {}
                    None => break,
                },
                change = self.membership.next_change() => {
                    let Some(change) = change else { break };
                    mute(&lines, &self.membership, &exchange).await;
                    if change.republish {
                        publish(&lines, is_svc, &self.membership, &room, &exchange).await?;
                    }
                }
                report = exchange.session.next_report() => match report {
                    Report::Connected => {
                        self.membership.mark_connected();
                        room.notify(Notice::Connected);
                    }
                    Report::Quality(quality) => self.membership.set_quality(quality),
                    Report::SpatialLayers(id) => {
                        is_svc = true;
                        let video = Vec::from_iter(lines.iter().filter(|it| it.id == id).cloned());
                        publish(&video, is_svc, &self.membership, &room, &exchange).await?;
                    }
                    Report::Ended(ending) => {
                        self.membership.set_exit(ending.exit());
                        return ending.into_outcome();
                    }
                    _ => {}
                },
            }
        }
        exchange.session.close().await;
        Ok(())
    }

    fn metadata(&self) -> Value {
        self.membership.metadata()
    }

    fn kind(&self) -> &str {
        "whip"
    }

    fn role(&self) -> Role {
        Role::Publisher
    }

    fn identity(&self) -> Identity {
        self.membership.identity()
    }

    fn follows_endpoints(&self) -> bool {
        false
    }
}

/// Publishes a track for each line, in place of any that it had.
async fn publish(
    lines: &[Line],
    is_svc: bool,
    membership: &Membership,
    room: &Context,
    exchange: &Exchange,
) -> Result<(), PublishError> {
    for line in lines {
        let Some(format) = line.payload_types.initial_format() else { continue };
        let variants = line.variants(is_svc && line.kind == Kind::Video);
        let writers = membership.publish(room, TrackSpec::new(format), variants)?;
        exchange.session.instruct(Instruction::Receive(line.clone(), writers)).await;
    }
    Ok(())
}

async fn mute(lines: &[Line], membership: &Membership, exchange: &Exchange) {
    for line in lines {
        let muted = membership.is_muted(line.kind);
        exchange.session.instruct(Instruction::Mute(line.id, muted)).await;
    }
}

impl Interactive for Whip {
    type Command = Command;
    type Notice = Notice;
}

impl fmt::Debug for Whip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Whip").finish_non_exhaustive()
    }
}
