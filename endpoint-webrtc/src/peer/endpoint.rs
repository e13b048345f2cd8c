//! The endpoint of one peer in a call. Its task carries control only.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, MissedTickBehavior, interval, sleep_until};
use tympan_engine::{Context, Endpoint, EndpointError, EndpointId, Identity, PublishError, Role};
use tympan_rooms::{Dismissal, Exit, Member, Recipients, SendError, Update};
use tympan_rtp::CueReader;

use super::Settings;
use super::channel::Channel;
use super::decoders::Decoders;
use super::departure::Departure;
use super::protocol::{Code, Fault, Leaving, Parsed, Reply, Request};
use super::publishing::{CodecChoice, Publishing};
use super::subscribing::Subscribing;
use super::tickets::Ticket;
use crate::Transport;
use crate::sdp::call::History;
use crate::session::{Instruction, Report};
use crate::transport::RemoteSession;

/// A track's format may change, or a converter join the room.
const RETRY_UNPLAYABLE_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Peer {
    pub(super) settings: Arc<Settings>,
    pub(super) transport: Transport,
    pub(super) member: Member,
    pub(super) channel: Channel,
    pub(super) decoders: Decoders,
    /// There is none until the first offer.
    pub(super) session: Option<RemoteSession>,
    pub(super) offered: History,
    pub(super) publishing: Publishing,
    pub(super) subscribing: Subscribing,
    pub(super) ticket: Ticket,
}

impl Endpoint for Peer {
    async fn run(mut self, mut room: Context) -> Result<(), EndpointError> {
        let Err(Departure(code, why)) = self.serve(&mut room).await;
        let Self { member, channel, session, ticket, .. } = self;
        member.set_exit(match code {
            Leaving::Left => Exit::Left,
            Leaving::Expired => Exit::TimedOut,
            Leaving::Removed => Exit::Dismissed(Dismissal::Removed),
            _ => Exit::Failed,
        });
        ticket.end(member.dismissal().or((code == Leaving::Removed).then_some(Dismissal::Removed)));
        if let Some(session) = session {
            session.close().await;
        }
        drop(member);
        // Apart, so that the id is free by the time the peer hears of this and joins again.
        let message = why.clone();
        tokio::spawn(async move { channel.close(code, &message).await });
        if code == Leaving::Failed { Err(why.into()) } else { Ok(()) }
    }

    fn kind(&self) -> &str {
        "peer"
    }

    fn role(&self) -> Role {
        Role::Caller
    }

    fn metadata(&self) -> serde_json::Value {
        self.member.metadata()
    }

    fn identity(&self) -> Identity {
        self.member.identity()
    }

    fn follows_endpoints(&self) -> bool {
        false
    }
}

impl Peer {
    async fn serve(&mut self, room: &mut Context) -> Result<std::convert::Infallible, Departure> {
        let (mut activity, mut exposure) = (room.activity(), self.member.exposure());
        let mut retries = interval(RETRY_UNPLAYABLE_EVERY);
        retries.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut texts = CueReader::follower_of_all();
        self.tell_rights();
        loop {
            // What others cause waits where it is bounded, or they could flood this peer out.
            let has_room = !self.channel.is_backlogged();
            let slots_due = self.subscribing.slots_due;
            let may_change_media = tokio::select! {
                message = self.channel.next() => match message? {
                    Some(text) => self.obey(&text, room).await?,
                    None => false,
                },
                update = next_update(&mut self.member, has_room) => {
                    match update.ok_or_else(|| self.dismissal())? {
                        Update::Message(message) => self.relay_batch(message),
                        _ => {
                            self.tell_rights();
                            true
                        }
                    }
                }
                event = room.next_event(), if has_room => {
                    let event = event.ok_or_else(|| self.dismissal())?;
                    texts.hear(&event, room);
                    self.note(event)
                }
                (track, cue) = CueReader::next_of(&mut texts), if has_room => {
                    self.note_cue(&track, cue);
                    false
                }
                report = next_report(&mut self.session) => self.hear(report)?,
                now = exposure.next(), if has_room => {
                    let (recorded, broadcast) = (now.is_recorded, now.is_broadcast);
                    self.channel.send(Reply::Room { viewers: now.viewers(), recorded, broadcast });
                    false
                }
                () = activity.changed(), if has_room => true,
                _ = retries.tick(), if self.subscribing.has_unplayable() => {
                    self.subscribing.retry_unplayable(room)
                }
                () = sleep_until(slots_due.unwrap_or_else(Instant::now)), if slots_due.is_some() => {
                    self.subscribing.slots_due = None;
                    true
                }
                () = self.decoders.changed() => {
                    self.ask_for_other_codec();
                    false
                }
            };
            if may_change_media {
                self.align_media(room).await?;
            }
        }
    }

    /// The application may also remove a peer by way of its endpoint.
    fn dismissal(&self) -> Departure {
        self.member.dismissal().unwrap_or(Dismissal::Removed).into()
    }

    /// Brings what is published and what is sent in line with all that is known.
    async fn align_media(&mut self, room: &Context) -> Result<(), Departure> {
        let (rights, (publish, subscribe)) = (self.member.rights(), self.rights());
        self.decoders.have_a_say(subscribe);
        if let Some(session) = &self.session {
            for instruction in self.publishing.hold_muted(rights.muted()) {
                session.instruct(instruction).await;
            }
            let published = self.publishing.publish(
                publish.then_some(&rights),
                room,
                session,
                &mut self.channel,
            );
            published.await.map_err(|error| match error {
                PublishError::Removed => self.dismissal(),
                _ => Departure(Leaving::Failed, error.to_string()),
            })?;
        }
        self.subscribing.tell_activity(self.publishing.tracks(), &self.member, &mut self.channel);
        for instruction in self.subscribing.arrange(subscribe, room, &mut self.channel) {
            self.instruct(instruction).await;
        }
        Ok(())
    }

    async fn obey(&mut self, text: &str, room: &Context) -> Result<bool, Departure> {
        let Parsed { about, request } = Request::parse(text, self.transport.limits());
        if matches!(about.as_deref(), Some("join" | "resume")) {
            self.channel.uncount();
        }
        let done = match request {
            Ok(Request::Leave) => return Err(Departure(Leaving::Left, "the peer has left".into())),
            Ok(request) => self.carry_out(request, room).await,
            Err(fault) => Err(fault),
        };
        match done {
            Err(Fault { code: Code::Overloaded, message }) => {
                return Err(Departure(Leaving::Expired, message));
            }
            Err(fault) => self.channel.send(fault.reply(about.as_deref())),
            Ok(()) => {}
        }
        Ok(matches!(
            about.as_deref(),
            Some("offer" | "applied" | "subscribe" | "pin" | "targetLayer" | "fit")
        ))
    }

    async fn carry_out(&mut self, request: Request, room: &Context) -> Result<(), Fault> {
        if request.is_relayed() {
            self.channel.pace.allow_relaying()?;
        }
        match request {
            Request::Join { .. } | Request::Resume { .. } => {
                return Err(Fault::new(Code::OutOfOrder, "the peer has joined already"));
            }
            Request::Unknown => return Err(Fault::new(Code::Unknown, "there is no such message")),
            Request::Ping => self.channel.send(Reply::Pong),
            Request::Candidate {} | Request::Leave => {}
            Request::Metadata { metadata } => self.member.set_metadata(metadata).await,
            Request::Message { to, data } => {
                let named = to.map(|peers| peers.into_iter().map(EndpointId::from).collect());
                let sent =
                    self.member.send(named.map_or(Recipients::Others, Recipients::Peers), data);
                sent.await.map_err(|error| match error {
                    SendError::NoSuchPeer(_) => Fault::new(Code::NotFound, error),
                    SendError::Forbidden => Fault::new(Code::Forbidden, error),
                    _ => Fault::new(Code::Unusable, error),
                })?;
            }
            Request::Offer { sdp, mut tracks, confirms } => {
                for track in &mut tracks {
                    track.metadata = self.member.track_metadata(track.metadata.take());
                }
                self.subscribing.slots_due = None;
                self.answer(&sdp, &tracks, room).await?;
                if !confirms {
                    self.subscribing.slots.open();
                }
            }
            Request::Applied => self.subscribing.slots.open(),
            Request::Mute { mid, muted } => {
                let instruction = self.publishing.mute(&mid, muted)?;
                self.instruct(instruction).await;
            }
            Request::EnableLayer { mid, layer, enabled } => {
                self.instruct(self.publishing.enable_layer(&mid, &layer, enabled)?).await;
            }
            Request::TrackMetadata { mid, metadata } => {
                self.publishing.set_metadata(&mid, self.member.track_metadata(metadata), room)?;
            }
            Request::Subscribe { tracks } => self.subscribing.choose(tracks),
            Request::Pin { peers } => self.subscribing.pin(peers),
            Request::TargetLayer { track, layer } => {
                self.subscribing.set_target(track, layer.as_deref())?;
            }
            Request::Fit { track, size } => self.subscribing.fit(track, size),
        }
        Ok(())
    }

    fn hear(&mut self, report: Report) -> Result<bool, Departure> {
        match report {
            Report::Connected => self.member.mark_connected(),
            Report::Ended(ending) => return Err(ending.into()),
            Report::Unplayable(line) => {
                self.subscribing.reconsider(line, &mut self.channel);
                return Ok(true);
            }
            Report::Layer(line, track, variant) => {
                self.subscribing.tell_layer((line, track), variant, &mut self.channel);
            }
            Report::SpatialLayers(line) => {
                self.publishing.note_spatial_layers(line);
                return Ok(true);
            }
            Report::Quality(quality) => self.member.set_quality(quality),
            Report::Estimate(bitrate) => self.channel.send(Reply::Estimate { bitrate }),
            Report::WantedLayers(line, wanted) => {
                self.publishing.tell_wanted(line, &wanted, &mut self.channel);
            }
        }
        Ok(false)
    }

    fn ask_for_other_codec(&mut self) {
        if self.publishing.needs_other_codec(&self.codec_choice()) {
            self.channel.send(Reply::Negotiate { slots: self.subscribing.slots_wanted() });
        }
    }

    pub(super) fn codec_choice(&self) -> CodecChoice<'_> {
        let allowed = self.member.rights().codecs_among(&self.settings.codecs);
        CodecChoice { allowed, decoders: &self.decoders }
    }

    /// Whether it may publish, and subscribe.
    pub(super) fn rights(&self) -> (bool, bool) {
        let (rights, direction) = (self.member.rights(), self.settings.direction);
        (
            rights.may_publish() && direction.publishes(),
            rights.may_subscribe() && direction.subscribes(),
        )
    }

    fn tell_rights(&mut self) {
        let ((publish, subscribe), rights) = (self.rights(), self.member.rights());
        let (message, hidden, muted) = (rights.may_message(), rights.is_hidden(), rights.muted());
        self.channel.send(Reply::Rights { publish, subscribe, message, hidden, muted });
    }

    async fn instruct(&self, instruction: Instruction) {
        if let Some(session) = &self.session {
            session.instruct(instruction).await;
        }
    }
}

async fn next_update(member: &mut Member, with_messages: bool) -> Option<Update> {
    if with_messages { member.next().await } else { member.next_rights().await.map(Update::Rights) }
}

async fn next_report(session: &mut Option<RemoteSession>) -> Report {
    match session {
        Some(session) => session.next_report().await,
        None => pending().await,
    }
}
