//! The origin's side: a peer in the real room for each viewer at an edge.

use std::collections::HashMap;

use axum::extract::{Request, State};
use axum::response::Response;
use serde_json::Value;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tympan::rooms::{Dismissal, Exit, Join, JoinError, Membership, Purpose, Rooms};
use tympan::streaming::Duplex;
use tympan::{Context, Endpoint, EndpointError, Identity, Role};

use super::wire::{self, Connection, PROTOCOL, Report, Ruling};
use crate::api::ApiError;
use crate::cluster::switch_protocols;
use crate::http::RoomName;

pub(super) async fn open(
    State((rooms, relay_port)): State<(Rooms, Option<u16>)>,
    RoomName(room): RoomName,
    request: Request,
) -> Result<Response, ApiError> {
    rooms.get(&room)?;
    Ok(switch_protocols(request, PROTOCOL, move |stream| serve(stream, rooms, room, relay_port)))
}

async fn serve(stream: impl Duplex + 'static, rooms: Rooms, room: String, relay_port: Option<u16>) {
    let (rulings, mut reports) = wire::open(stream);
    _ = rulings.send(Ruling::Welcome { relay_port }).await;
    let usher = Usher { rooms, room, rulings, has_moved: CancellationToken::new() };
    let (mut viewers, mut seats) = (HashMap::new(), JoinSet::new());
    // It never waits to send, so that the edge cannot be kept waiting in turn.
    while let Some(Some(report)) = usher.has_moved.run_until_cancelled(reports.recv()).await {
        while seats.try_join_next().is_some() {}
        match report {
            // It has closed, and may have opened again elsewhere.
            Report::Arrived { .. } if !usher.rooms.contains(&usher.room) => return,
            Report::Arrived { id, credentials } => {
                let (state, seen) = watch::channel(Viewer::Connecting);
                viewers.insert(id.clone(), state);
                seats.spawn(usher.clone().keep_seat(id, credentials, seen));
            }
            Report::Connected { id, connection } => {
                viewers.get(&id).map(|it| it.send_replace(Viewer::Connected(connection)));
            }
            Report::Left { id, exit } => {
                viewers.remove(&id).map(|it| it.send_replace(Viewer::Gone(exit)));
            }
        }
    }
}

#[derive(Clone)]
enum Viewer {
    Connecting,
    Connected(Box<Connection>),
    Gone(Exit),
}

#[derive(Clone)]
struct Usher {
    rooms: Rooms,
    room: String,
    rulings: mpsc::Sender<Ruling>,
    /// The room goes on elsewhere, or after a restart. The edge keeps its viewers, and looks for it.
    has_moved: CancellationToken,
}

impl Usher {
    async fn keep_seat(
        self,
        id: String,
        credentials: Option<String>,
        viewer: watch::Receiver<Viewer>,
    ) {
        let ruling = match self.seat(&id, credentials, viewer).await {
            Ok(Some(Dismissal::Evacuated | Dismissal::ShutDown)) => return self.has_moved.cancel(),
            Ok(why) => Ruling::Dismissed { id, why: why.unwrap_or(Dismissal::Removed) },
            Err(error) => {
                Ruling::Refused { id, status: error.http_status(), reason: error.to_string() }
            }
        };
        _ = self.rulings.send(ruling).await;
    }

    /// Lasts as long as the seat.
    async fn seat(
        &self,
        id: &str,
        credentials: Option<String>,
        viewer: watch::Receiver<Viewer>,
    ) -> Result<Option<Dismissal>, JoinError> {
        let join = Join::new(Purpose::Watch).at_edge(id).half_open();
        let join = credentials.into_iter().fold(join, Join::credentials);
        let member = self.rooms.join(&self.room, join).await?;
        let (engine, dismissed) = (member.engine().clone(), member.dismissed());
        let seat = Seat { membership: member.into(), viewer };
        engine.add_endpoint(id, seat).map_err(|_| JoinError::Stopped)?;
        _ = self.rulings.send(Ruling::Seated { id: id.into() }).await;
        Ok(dismissed.await)
    }
}

/// The endpoint of a viewer at an edge. It reads no track.
struct Seat {
    membership: Membership,
    viewer: watch::Receiver<Viewer>,
}

impl Endpoint for Seat {
    async fn run(mut self, mut room: Context) -> Result<(), EndpointError> {
        loop {
            let is_heard = tokio::select! {
                event = room.next_event() => if event.is_some() { continue } else { return Ok(()) },
                change = self.membership.next_change() => if change.is_some() { continue } else { return Ok(()) },
                changed = self.viewer.changed() => changed.is_ok(),
            };
            let lost = Viewer::Gone(Exit::TimedOut);
            match if is_heard { self.viewer.borrow_and_update().clone() } else { lost } {
                Viewer::Connecting => {}
                Viewer::Connected(connection) => {
                    self.membership.mark_connected();
                    self.membership.set_quality(connection.into_quality(&room.tracks()));
                }
                Viewer::Gone(exit) => {
                    self.membership.set_exit(exit);
                    return Ok(());
                }
            }
        }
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
