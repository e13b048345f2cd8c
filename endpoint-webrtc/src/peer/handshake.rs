//! A socket's first message, which joins a room or resumes a session.

use std::time::Duration;

use tympan_rooms::{Join, JoinError, Purpose, RoomError};

use super::Conference;
use super::channel::{Channel, Resumption, Socket};
use super::endpoint::Peer;
use super::pace::Pace;
use super::protocol::{Code, Fault, Leaving, Parsed, Reply, Request, VERSION};
use super::subscribing::Subscribing;
use crate::{Limits, OfferError};

const PATIENCE: Duration = Duration::from_secs(10);
/// Fewer than a socket has room to answer.
const MAX_ATTEMPTS: usize = 8;

enum Greeting {
    Join(Join),
    Resume { token: String, received: u64 },
    OtherVersion(u32),
}

impl Conference {
    pub(super) async fn greet(self, room: String, mut socket: Socket) {
        let limits = self.transport.limits();
        let greeting = tokio::select! {
            greeting = greeting(&mut socket, limits) => greeting,
            _ = self.shared.strangers.admit(limits.half_open) => {
                let why = OfferError::Busy(limits.half_open).to_string();
                return socket.dismiss(Leaving::Unavailable, &why);
            }
            () = tokio::time::sleep(PATIENCE) => {
                return socket.dismiss(Leaving::Unavailable, "the peer did not join in time");
            }
        };
        match greeting {
            Some(Greeting::Join(join)) => self.join(room, join, socket).await,
            Some(Greeting::Resume { token, received }) => {
                self.shared.tickets.resume(&(room, token), Resumption { socket, received });
            }
            Some(Greeting::OtherVersion(other)) => {
                let why = format!("the server speaks version {VERSION}, not {other}");
                socket.dismiss(Leaving::Version, &why);
            }
            None => socket.dismiss(Leaving::Refused, "the peer did not join"),
        }
    }

    async fn join(self, room: String, join: Join, socket: Socket) {
        let member = match self.rooms.join(&room, join).await {
            Ok(member) => member,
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
            ice_servers: self.transport.ice_servers_for(&id),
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
            rooms: self.rooms,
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
fn code_of(refusal: &JoinError) -> Leaving {
    match refusal {
        JoinError::Duplicate(_) | JoinError::Room(RoomError::NotFound(_)) => Leaving::Unavailable,
        _ if refusal.http_status() >= 500 => Leaving::Unavailable,
        _ => Leaving::Refused,
    }
}

async fn greeting(socket: &mut Socket, limits: &Limits) -> Option<Greeting> {
    for _ in 0..MAX_ATTEMPTS {
        let Parsed { about, request } = Request::parse(&socket.incoming.recv().await?, limits);
        let fault = match request {
            Ok(Request::Join { version, .. } | Request::Resume { version, .. })
                if version != VERSION =>
            {
                return Some(Greeting::OtherVersion(version));
            }
            Ok(Request::Join { peer, credentials, metadata, .. }) => {
                let mut join = Join::new(Purpose::Call).metadata(metadata);
                if let Some(peer) = peer {
                    join = join.peer(peer);
                }
                if let Some(credentials) = credentials {
                    join = join.credentials(credentials);
                }
                return Some(Greeting::Join(join));
            }
            Ok(Request::Resume { token, received, .. }) => {
                return Some(Greeting::Resume { token, received });
            }
            Ok(_) => Fault::new(Code::OutOfOrder, "the first message must be join or resume"),
            Err(fault) => fault,
        };
        socket.tell(&fault.reply(about.as_deref()));
    }
    None
}
