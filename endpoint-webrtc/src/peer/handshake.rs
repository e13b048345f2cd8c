//! A socket's first message, which joins a room or resumes a session.

use std::time::Duration;

use axum::http::Extensions;
use serde_json::Value;
use tympan_rooms::{Join, JoinError, Purpose, Refusal, RoomError};

use super::channel::{Channel, Resumption, Socket};
use super::departure::Departure;
use super::endpoint::Peer;
use super::pace::Pace;
use super::protocol::{Code, Fault, Leaving, Parsed, Reply, Request, VERSION};
use super::subscribing::Subscribing;
use super::{Arrival, Conference};
use crate::transport::Newcomer;
use crate::{Limits, OfferError};

const PATIENCE: Duration = Duration::from_secs(10);
/// Fewer than a socket has room to answer.
const MAX_ATTEMPTS: usize = 8;

pub(super) enum Greeting {
    Join { peer: Option<String>, credentials: Option<String>, metadata: Value },
    Resume { token: String, received: u64 },
}

impl Conference {
    pub(super) async fn greet(self, room: String, extensions: Extensions, mut socket: Socket) {
        let pending = &self.shared.pending;
        let greeted = tokio::select! {
            greeted = greeting(&mut socket, self.transport.limits()) => greeted,
            _ = pending.admit() => {
                Err(Departure(Leaving::Unavailable, OfferError::Busy(pending.limit).to_string()))
            }
            () = tokio::time::sleep(PATIENCE) => {
                Err(Departure(Leaving::Unavailable, "the peer did not join in time".into()))
            }
        };
        let arrival = match greeted {
            Ok((greeting, text)) => Arrival { room, extensions, greeting, text, socket },
            Err(Departure(code, why)) => return socket.dismiss(code, &why),
        };
        let arrival = match &self.interceptor {
            Some(intercept) => intercept(arrival).await,
            None => Some(arrival),
        };
        let Some(Arrival { room, greeting, socket, .. }) = arrival else { return };
        match greeting {
            Greeting::Join { peer, credentials, metadata } => {
                let join = Join::new(Purpose::Call).metadata(metadata).half_open();
                let join = peer.into_iter().fold(join, Join::claimed_peer);
                self.join(room, credentials.into_iter().fold(join, Join::credentials), socket)
                    .await;
            }
            Greeting::Resume { token, received } => {
                self.shared.tickets.resume(&(room, token), Resumption { socket, received });
            }
        }
    }

    async fn join(self, room: String, join: Join, socket: Socket) {
        let check_load = |peer: &_| {
            let checked = self.transport.check_load(Newcomer::of(peer));
            checked.map_err(|error| JoinError::from(Refusal::unavailable(error.to_string())))
        };
        let member = match self.rooms.join_with(&room, join, check_load).await {
            Ok((member, ())) => member,
            Err(refusal) => return socket.dismiss(code_of(&refusal), &refusal.to_string()),
        };
        let token = match crate::secret::random_hex(16) {
            Ok(token) => token,
            Err(error) => return socket.dismiss(Leaving::Failed, &error.to_string()),
        };
        let (engine, id) = (member.engine().clone(), member.id().clone());
        socket.tell(&Reply::Joined {
            version: VERSION,
            peer: &id,
            token: &token,
            ice_servers: self.transport.ice_servers_for(&member),
            grace_ms: self.settings.grace.as_millis(),
            limits: self.transport.limits().into(),
        });
        let (ticket, resumptions) = self.shared.tickets.issue((room.clone(), token));
        let pace = Pace::new(self.transport.limits().message_rate);
        let peer = Peer {
            channel: Channel::new(socket, resumptions, self.settings.grace, pace),
            decoders: self.shared.decoders.enter(&room),
            subscribing: Subscribing::new(self.settings.max_video_tracks),
            ticket,
            settings: self.settings,
            transport: self.transport,
            member,
            session: None,
            offered: Default::default(),
            publishing: Default::default(),
        };
        // The id is reserved, so this fails only if the room has just closed. So does the socket.
        _ = engine.add_endpoint(id, peer);
    }
}

/// After a restart, the application may need a while to answer its hooks and to make its rooms.
pub(super) fn code_of(refusal: &JoinError) -> Leaving {
    match refusal {
        JoinError::Duplicate(_) | JoinError::Room(RoomError::NotFound(_)) => Leaving::Unavailable,
        _ if refusal.http_status() >= 500 => Leaving::Unavailable,
        _ => Leaving::Refused,
    }
}

/// The first message that makes sense, read and as it came.
async fn greeting(socket: &mut Socket, limits: &Limits) -> Result<(Greeting, String), Departure> {
    for _ in 0..MAX_ATTEMPTS {
        let Some(text) = socket.incoming.recv().await else { break };
        let Parsed { about, request } = Request::parse(&text, limits);
        let fault = match request {
            Ok(Request::Join { version, .. } | Request::Resume { version, .. })
                if version != VERSION =>
            {
                let why = format!("the server speaks version {VERSION}, not {version}");
                return Err(Departure(Leaving::Version, why));
            }
            Ok(Request::Join { peer, credentials, metadata, .. }) => {
                return Ok((Greeting::Join { peer, credentials, metadata }, text));
            }
            Ok(Request::Resume { token, received, .. }) => {
                return Ok((Greeting::Resume { token, received }, text));
            }
            Ok(_) => Fault::new(Code::OutOfOrder, "the first message must be join or resume"),
            Err(fault) => fault,
        };
        socket.tell(&fault.reply(about.as_deref()));
    }
    Err(Departure(Leaving::Refused, "the peer did not join".into()))
}
