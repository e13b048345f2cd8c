//! The rooms that incoming calls go to.

use std::time::Duration;

use anyhow::Context;
use tympan::rooms::{Join, JoinError, Purpose, RoomError, Rooms, check_name};
use tympan::sip::{Call, IncomingCall, Refusal, normalise_number};

use crate::api::CallLog;

const ANY_NUMBER: &str = "*";

pub(crate) fn route(text: &str) -> anyhow::Result<(String, String)> {
    let (dialled, room) = text.rsplit_once('=').context("a route is NUMBER=ROOM")?;
    check_name(room.trim())?;
    Ok((comparable(dialled), room.trim().into()))
}

/// Providers differ in whether a number has its plus.
fn comparable(dialled: &str) -> String {
    normalise_number(dialled)
        .unwrap_or_else(|_| dialled.trim().into())
        .trim_start_matches('+')
        .into()
}

pub(super) struct Switchboard {
    pub(super) routes: Vec<(String, String)>,
    pub(super) alone_timeout: Option<Duration>,
    pub(super) rooms: Rooms,
}

impl Switchboard {
    fn room_for(&self, dialled: &str) -> Option<String> {
        if self.routes.is_empty() {
            return Some(dialled.trim_start_matches('+').into());
        }
        let find = |wanted: &str| self.routes.iter().find(|(number, _)| number == wanted);
        find(&comparable(dialled)).or_else(|| find(ANY_NUMBER)).map(|(_, room)| room.clone())
    }

    pub(super) async fn put_through(&self, call: IncomingCall, log: &CallLog) {
        let Some(name) = self.room_for(call.to()) else {
            tracing::info!("refused a call to {:?}, which has no route", call.to());
            return call.refuse(Refusal::NotFound);
        };
        // Peers see the id, so it does not hold the caller's number.
        let id = format!("phone-{:08x}", getrandom::u32().unwrap_or_default());
        let member = match self.rooms.join(&name, Join::new(Purpose::Phone).peer(&*id)).await {
            Ok(member) => member,
            Err(error) => {
                tracing::info!("refused a call to {:?}: {error}", call.to());
                return call.refuse(match error {
                    JoinError::Room(RoomError::InvalidName(_) | RoomError::NotFound(_)) => {
                        Refusal::NotFound
                    }
                    JoinError::Full(_) | JoinError::TooMany(_) => Refusal::Busy,
                    _ => Refusal::Unavailable,
                });
            }
        };
        let engine = member.engine().clone();
        let call = self.alone_timeout.into_iter().fold(call.accept(), Call::hang_up_when_alone);
        if let Err(error) = engine.add_endpoint(&*id, log.follow(&name, &id, call.member(member))) {
            tracing::warn!(%error, "cannot put a call through to room {name}");
        }
    }
}
