//! The endpoint of one audio socket.

use std::pin::pin;
use std::time::Duration;

use axum::extract::ws::{Message, WebSocket};
use futures::stream::SplitStream;
use futures::{SinkExt, StreamExt};
use serde_json::Value;
use tokio::time::{MissedTickBehavior, interval, timeout};
use tympan_engine::{Context, Endpoint, EndpointError, Event, Identity, Kind, Role, Track};
use tympan_rooms::{Body, Dismissal, Member, Recipients, Update};
use tympan_rtp::{Cue, CueReader};

use crate::hearing::Hearing;
use crate::outbox::Outbox;
use crate::protocol::{Hear, Reply, Request, VERSION};
use crate::speaking::Speaking;

const TICK: Duration = Duration::from_millis(100);
/// Messages and cues that may come at once. Each tick allows a tenth as many again.
const BURST: u32 = 100;
/// The same as for a message in a call.
const LARGEST_TEXT: usize = 16 << 10;
/// How long an agent has to read its last messages.
const FAREWELL: Duration = Duration::from_secs(2);

pub(crate) struct Agent {
    pub(crate) member: Member,
    pub(crate) socket: WebSocket,
    pub(crate) rate: u32,
    pub(crate) hear: Hear,
}

impl Endpoint for Agent {
    async fn run(self, room: Context) -> Result<(), EndpointError> {
        let Self { member, socket, rate, hear } = self;
        let ((mut sink, stream), (mut outbox, mut queued)) = (socket.split(), Outbox::new());
        outbox.tell(&Reply::Joined { version: VERSION, peer: member.id(), rate });
        let (hearing, speaking) = (Hearing::new(rate, hear), Speaking::new(rate));
        let mut session = Session { room, member, outbox, hearing, speaking, allowance: BURST };
        let mut write = pin!(async move {
            // A send fails once the agent has begun to close, and closing answers it (RFC 6455 §5.5.1).
            while let Some(message) = queued.recv().await
                && sink.send(message).await.is_ok()
            {}
            sink.close().await
        });
        let outcome = tokio::select! {
            outcome = session.serve(stream) => outcome,
            _ = &mut write => return Ok(()),
        };
        let message =
            outcome.as_ref().map_or_else(ToString::to_string, |()| session.why_out().into());
        session.outbox.tell(&Reply::Left { message: &message });
        if outcome.is_err() {
            session.member.set_exit(tympan_rooms::Exit::Failed);
        }
        drop(session);
        _ = timeout(FAREWELL, write).await;
        outcome
    }

    fn kind(&self) -> &str {
        "agent"
    }

    fn role(&self) -> Role {
        Role::Caller
    }

    fn metadata(&self) -> Value {
        self.member.metadata()
    }

    fn identity(&self) -> Identity {
        self.member.identity()
    }

    fn follows_endpoints(&self) -> bool {
        false
    }
}

struct Session {
    room: Context,
    member: Member,
    outbox: Outbox,
    hearing: Hearing,
    speaking: Speaking,
    /// How many more messages and cues it may send just now.
    allowance: u32,
}

impl Session {
    async fn serve(&mut self, mut socket: SplitStream<WebSocket>) -> Result<(), EndpointError> {
        let (mut texts, mut ticks) = (CueReader::follower_of_all(), interval(TICK));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.follow_rights()?;
        loop {
            tokio::select! {
                message = socket.next() => match message {
                    Some(Ok(Message::Close(_)) | Err(_)) | None => return Ok(()),
                    Some(Ok(message)) => if let Err(error) = self.obey(message).await {
                        self.outbox.tell(&Reply::Error { message: error.to_string() });
                    },
                },
                update = self.member.next() => match update {
                    Some(Update::Message(message)) => self.relay(&message),
                    Some(_) => self.follow_rights()?,
                    None => return Ok(()),
                },
                event = self.room.next_event() => {
                    let Some(event) = event else { return Ok(()) };
                    texts.hear(&event, &self.room);
                    self.note(event);
                }
                (track, frame) = self.hearing.next() => {
                    self.hearing.note_speech(track, &frame, &mut self.outbox);
                    self.outbox.send_audio(track, &frame);
                }
                (track, cue) = CueReader::next_of(&mut texts) => self.note_cue(&track, cue),
                name = self.speaking.next_mark() => self.outbox.tell(&Reply::Mark { name, played: true }),
                _ = ticks.tick() => {
                    self.allowance = BURST.min(self.allowance + BURST / 10);
                    self.hearing.note_silence(&mut self.outbox);
                    self.outbox.check()?;
                }
            }
        }
    }

    async fn obey(&mut self, message: Message) -> Result<(), EndpointError> {
        let request = match message {
            Message::Binary(pcm) => return self.speaking.say(&pcm),
            Message::Text(text) if text.len() > LARGEST_TEXT => {
                return Err(format!("a text message may have at most {LARGEST_TEXT} bytes").into());
            }
            Message::Text(text) => serde_json::from_str(&text)?,
            Message::Pong(_) => {
                self.outbox.note_pong();
                return Ok(());
            }
            _ => return Ok(()),
        };
        if matches!(request, Request::Message { .. } | Request::Cue { .. }) {
            let left = self.allowance.checked_sub(1);
            self.allowance =
                left.ok_or(format!("the limit of {BURST} messages a second is reached"))?;
        }
        match request {
            Request::Clear => self.speaking.clear(&mut self.outbox),
            Request::Mark { name } => self.speaking.mark(name, &mut self.outbox)?,
            Request::Message { to, data } => {
                self.member.send(to.map_or(Recipients::Others, Recipients::peers), data).await?;
            }
            Request::Cue { text, duration } => {
                let (metadata, now) = (self.member.metadata(), self.room.clock().now());
                let cue = Cue::new(text, now, Cue::duration_from(duration)?);
                let name = metadata["name"].as_str().unwrap_or(self.member.id().as_str());
                self.speaking.show(cue.spoken_by(name), &self.room)?;
            }
        }
        Ok(())
    }

    fn follow_rights(&mut self) -> Result<(), EndpointError> {
        let rights = self.member.rights();
        self.outbox.tell(&Reply::rights(&rights));
        self.hearing.allow(rights.may_subscribe(), &self.room)?;
        self.speaking.follow(&rights, &self.room, &mut self.outbox)
    }

    /// Sends news of audio on its way through the forward hook.
    fn note(&mut self, event: Event) {
        match event {
            Event::TrackAdded(track) if track.kind() == Kind::Audio => {
                self.member.notify(Body::track_added(&track));
                self.hearing.propose(track);
            }
            Event::TrackRemoved(track) if self.hearing.remove(&track, &self.room) => {
                self.member.notify(Body::track_removed(&track));
            }
            _ => {}
        }
    }

    fn note_cue(&self, text: &Track, cue: Cue) {
        let speaker = CueReader::speaker_of(text, &self.hearing.admitted);
        if let Some(peer) = speaker.filter(|_| self.member.rights().may_subscribe()) {
            let Cue { speaker, text, duration, is_partial, .. } = cue;
            self.member.notify(Body::cue(peer.clone(), speaker, text, duration, is_partial));
        }
    }

    fn relay(&mut self, message: &tympan_rooms::Message) {
        let has_gone = matches!(message.body, Body::TrackAdded { track, .. } if !self.hearing.admit(track, &self.room));
        if let Some(reply) = Reply::relaying(message).filter(|_| !has_gone) {
            self.outbox.tell(&reply);
        }
    }

    fn why_out(&self) -> &'static str {
        match self.member.dismissal() {
            Some(Dismissal::RoomClosed) => "the room has closed",
            Some(Dismissal::Replaced) => "another connection has taken this peer's place",
            Some(Dismissal::Removed) | None => "the peer has been removed",
            Some(_) => "the room cannot keep this connection; connect again",
        }
    }
}
