//! The endpoint of a WHEP viewer.

use std::fmt;
use std::time::Duration;

use serde_json::Value;
use tokio::time::{MissedTickBehavior, interval};
use tympan_engine::{
    Context, Endpoint, EndpointError, Event, Identity, Interactive, Kind, Role, Selection,
    SubscribeError, Track,
};
use tympan_rooms::{Holder, Member, Membership, Stage, Stream};

use crate::exchange::{Accepted, Exchange};
use crate::rtc::Line;
use crate::sdp;
use crate::session::{Ending, Instruction, Report};
use crate::{Answer, Command, Notice, OfferError, Transport};

/// How often a viewer looks whether its stream has gone quiet, if there is another, and whether a
/// track that it could not play has changed or found a converter.
const RECONSIDER_EVERY: Duration = Duration::from_millis(500);

/// A viewer that watches one stream of a room by WHEP.
///
/// It shows the stream that the room's [`Stage`] chooses, or waits for one, and follows that choice
/// on the same connection.
///
/// [`router`](crate::router) adds these by itself. Make one to take offers in another way.
pub struct Whep {
    accepted: Accepted,
    membership: Membership,
    selection: Selection,
    stream: Option<String>,
}

impl Whep {
    /// Accepts an SDP offer to receive audio, video or both.
    pub fn new(transport: &Transport, offer: &str) -> Result<(Self, Answer), OfferError> {
        Self::for_holder(transport, offer, None)
    }

    pub(crate) fn for_holder(
        transport: &Transport,
        offer: &str,
        holder: Option<Holder>,
    ) -> Result<(Self, Answer), OfferError> {
        let (accepted, answer) =
            Accepted::new(transport, offer, sdp::Role::Viewer, transport.codecs(), holder)?;
        let (membership, selection) = (Membership::default(), Selection::everything());
        Ok((Self { accepted, membership, selection, stream: None }, answer))
    }

    /// Ends the viewer when a member's right to subscribe ends. Add it to the room under the
    /// member's id.
    #[must_use]
    pub fn member(self, member: Member) -> Self {
        Self { membership: member.into(), ..self }
    }

    /// Chooses only among these tracks.
    #[must_use]
    pub fn selection(self, selection: Selection) -> Self {
        Self { selection, ..self }
    }

    /// Chooses only among the streams with this id.
    #[must_use]
    pub fn stream(self, id: impl Into<String>) -> Self {
        Self { stream: Some(id.into()), ..self }
    }
}

impl Endpoint for Whep {
    async fn run(mut self, mut room: Context) -> Result<(), EndpointError> {
        if !self.membership.rights().may_subscribe() {
            return Err("it may not watch".into());
        }
        let Self { selection, stream, .. } = self;
        let mut viewer = Viewer { selection, stream, slots: Vec::new(), has_choice: false };
        let first = viewer.best_stream(&room, |_| true);
        let first = first.as_ref().map(Stream::tracks).unwrap_or_default();
        let Some((mut exchange, lines)) = self.accepted.open(first, &mut room).await else {
            return Ok(());
        };
        viewer.slots.extend(lines.into_iter().map(|line| Slot {
            line,
            track: None,
            refusal: None,
        }));
        viewer.choose(&room, &exchange).await;
        if let Some(refusal) = viewer.total_refusal() {
            exchange.refuse(OfferError::Unusable(refusal.to_string()));
            return Err(refusal.clone().into());
        }
        if !exchange.answer().await {
            return Ok(());
        }
        let mut ticks = interval(RECONSIDER_EVERY);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                event = room.next_event() => match event {
                    Some(Event::TrackAdded(_) | Event::DerivedTrackAdded(_) | Event::TrackRemoved(_)) => {
                        viewer.choose(&room, &exchange).await;
                    }
                    Some(Event::Command(command)) => exchange.obey(command).await,
                    Some(_) => {}
                    None => break,
                },
                change = self.membership.next_change() => if change.is_none() {
                    break;
                },
                report = exchange.session.next_report() => match report {
                    Report::Connected => {
                        self.membership.mark_connected();
                        room.notify(Notice::Connected);
                    }
                    Report::Quality(quality) => self.membership.set_quality(quality),
                    Report::Ended(ending) => {
                        self.membership.set_exit(ending.exit());
                        // A tab that is closed may say no goodbye.
                        return if ending == Ending::Silent { Ok(()) } else { ending.into_outcome() };
                    }
                    Report::Unplayable(line) => {
                        for slot in viewer.slots.iter_mut().filter(|slot| slot.line.id == line) {
                            slot.play(slot.track.clone(), &room, &exchange).await;
                        }
                    }
                    _ => {}
                },
                _ = ticks.tick(), if viewer.is_unsettled() => {
                    viewer.choose(&room, &exchange).await;
                }
            }
        }
        exchange.session.close().await;
        Ok(())
    }

    fn metadata(&self) -> Value {
        self.membership.metadata()
    }

    fn kind(&self) -> &str {
        "whep"
    }

    fn role(&self) -> Role {
        Role::Viewer
    }

    fn identity(&self) -> Identity {
        self.membership.identity()
    }

    fn follows_endpoints(&self) -> bool {
        false
    }
}

impl Interactive for Whep {
    type Command = Command;
    type Notice = Notice;
}

impl fmt::Debug for Whep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Whep").field("selection", &self.selection).finish_non_exhaustive()
    }
}

struct Viewer {
    selection: Selection,
    stream: Option<String>,
    slots: Vec<Slot>,
    has_choice: bool,
}

/// One media section, and the track that is meant for it.
struct Slot {
    line: Line,
    track: Option<Track>,
    refusal: Option<SubscribeError>,
}

impl Viewer {
    fn best_stream(&mut self, room: &Context, is_wanted: impl Fn(Kind) -> bool) -> Option<Stream> {
        let streams = Stream::group(room.tracks().into_iter().filter(|track| {
            self.selection.includes(track)
                && self.stream.as_ref().is_none_or(|id| id == track.stream())
                && is_wanted(track.kind())
        }));
        self.has_choice = streams.len() > 1;
        let shown = self.slots.iter().find_map(|slot| slot.track.as_ref());
        room.shared::<Stage>().choose(&streams, None, shown).cloned()
    }

    async fn choose(&mut self, room: &Context, exchange: &Exchange) {
        let kinds: Vec<_> = self.slots.iter().map(|slot| slot.line.kind).collect();
        let chosen = self.best_stream(room, |kind| kinds.contains(&kind));
        for slot in &mut self.slots {
            let track = chosen.as_ref().and_then(|stream| stream.track(slot.line.kind));
            if track != slot.track.as_ref() || slot.refusal.is_some() {
                slot.play(track.cloned(), room, exchange).await;
            }
        }
    }

    fn is_unsettled(&self) -> bool {
        self.has_choice || self.slots.iter().any(|slot| slot.refusal.is_some())
    }

    /// Why the stream cannot be played, if there is one and no part of it can.
    fn total_refusal(&self) -> Option<&SubscribeError> {
        let mut filled = self.slots.iter().filter(|slot| slot.track.is_some());
        filled.try_fold(None, |_, slot| slot.refusal.as_ref().map(Some))?
    }
}

impl Slot {
    async fn play(&mut self, track: Option<Track>, room: &Context, exchange: &Exchange) {
        let tapped =
            track.as_ref().map(|track| self.line.payload_types.tap(track.id(), room)).transpose();
        let refusal =
            tapped.clone().err().filter(|error| !matches!(error, SubscribeError::Gone(_)));
        if refusal.is_some() && refusal == self.refusal {
            return;
        }
        if let Some(refusal) = &refusal {
            room.report_left_out(refusal.to_string());
            room.notify(Notice::LeftOut { reason: refusal.to_string() });
        }
        (self.track, self.refusal) = (track, refusal);
        exchange
            .session
            .instruct(Instruction::Send(self.line.clone(), tapped.ok().flatten()))
            .await;
    }
}
