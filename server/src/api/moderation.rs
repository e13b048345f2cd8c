//! Muting and removing people, and revoking tokens. Each holds for later joins too.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use tympan::rooms::{Peer, Room, RoomError, check_name};
use utoipa::ToSchema;

use super::request::{Body, Names};
use super::{ApiError, peers};
use crate::access::{Moderation, RightsChange, Token};
use crate::events::EventData;
use crate::services::Services;
use crate::store::unix_time;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Revocation {
    /// The whole JWT.
    token: String,
}

fn sessions_of(room: &Room, subject: &str) -> Vec<Peer> {
    let mut peers = room.peers();
    peers.retain(|peer| peer.subject().is_some_and(|own| own == subject));
    peers
}

fn token_of(peer: &Peer) -> Option<Token> {
    Token::read_unverified(peer.credentials()?)
}

/// The `sub` that `id` stands for: that of the peer with this id, or `id` itself if only a WHEP
/// session has it.
fn subject_in(room: &Room, id: &str) -> Option<String> {
    let peer = room.peer(id).or_else(|| sessions_of(room, id).pop())?;
    peer.subject().map(ToString::to_string)
}

impl Services {
    /// Makes a room's record the latest, whether or not the room is open.
    async fn look_up(&self, room: &str) -> Result<(), ApiError> {
        check_name(room).map_err(RoomError::InvalidName)?;
        let refreshed = self.store.refresh(room).await;
        refreshed
            .map_err(|error| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, format!("{error:#}")))
    }

    /// The room if it is open, once no join is under way that the last decision came too late for.
    async fn settled(&self, room: &str) -> Option<Room> {
        let room = self.rooms.get(room).ok()?;
        room.joins_settled().await;
        Some(room)
    }

    /// Changes one session's rights, and tells of what that mutes and unmutes.
    fn change_rights(
        &self,
        room: &Room,
        peer: &Peer,
        change: &RightsChange,
    ) -> Result<(), ApiError> {
        room.change_rights(peer.id(), |rights| change.apply(rights))?;
        let (before, after) = (peer.rights(), change.apply(peer.rights().clone()));
        let endpoints = room.engine().endpoints();
        let endpoint_type = endpoints.iter().find(|it| it.id() == peer.id()).map(|it| it.kind());
        for (from, to, what) in [(before, &after, "muted"), (&after, before, "unmuted")] {
            for kind in to.muted().iter().filter(|kind| !from.muted().contains(kind)) {
                tracing::info!(room = room.name(), peer = peer.id().as_str(), %kind, "peer {what}");
                let data = EventData {
                    endpoint: Some(peer.id().to_string()),
                    endpoint_type: endpoint_type.map(Into::into),
                    kind: Some(kind.to_string()),
                    ..EventData::default()
                };
                self.events.tell(Some(room.name()), &format!("peer.{what}"), data);
            }
        }
        Ok(())
    }

    /// Removes every session of the person that `id` stands for, and refuses their tokens.
    pub(super) async fn remove_peer(&self, room: &Room, id: &str) -> Result<(), ApiError> {
        let Some(subject) = subject_in(room, id) else { return Ok(room.remove(id)?) };
        self.store.change(room.name(), |record| record.moderation.remove(&subject, unix_time()));
        // A token without `iat` is refused only once revoked, and may have joined again by then.
        for _ in 0..2 {
            let sessions = sessions_of(room, &subject);
            self.store.change(room.name(), |record| {
                sessions.iter().filter_map(token_of).for_each(|it| record.moderation.revoke(&it));
            });
            sessions.iter().for_each(|peer| _ = room.remove(peer.id()));
            room.joins_settled().await;
        }
        self.store.save(room.name()).await;
        Ok(())
    }
}

/// Mute a peer, or change its rights
#[utoipa::path(
    patch, path = "/rooms/{room}/peers/{id}", operation_id = "changePeer", tag = "peers",
    request_body = RightsChange,
    responses((status = NO_CONTENT, description = "It holds for the peer's `sub` while the room lasts"))
)]
pub(super) async fn change(
    State(services): State<Services>,
    Names((name, id)): Names<(String, String)>,
    Body(change): Body<RightsChange>,
) -> Result<StatusCode, ApiError> {
    services.look_up(&name).await?;
    let room = services.rooms.get(&name);
    // Someone who has lost a right may be unable to come back until it is given again.
    let absent =
        || services.store.read(&name, |it| it.moderation.has_changed(&id)).then(|| id.clone());
    let Some(subject) = room.as_ref().ok().and_then(|room| subject_in(room, &id)).or_else(absent)
    else {
        let room = room?;
        services.change_rights(&room, &peers::find(&room, &id)?, &change)?;
        return Ok(StatusCode::NO_CONTENT);
    };
    services.store.change(&name, |record| record.moderation.change(&subject, change.clone()));
    if let Some(room) = services.settled(&name).await {
        for peer in sessions_of(&room, &subject) {
            // It may have left just now.
            _ = services.change_rights(&room, &peer, &change);
        }
    }
    services.store.save(&name).await;
    Ok(StatusCode::NO_CONTENT)
}

/// Remove a peer
#[utoipa::path(
    delete, path = "/rooms/{room}/peers/{id}", operation_id = "removePeer", tag = "peers",
    responses((status = NO_CONTENT, description = "It is out, and with a `sub` needs a new token to come back"))
)]
pub(super) async fn remove(
    State(services): State<Services>,
    Names((room, id)): Names<(String, String)>,
) -> Result<StatusCode, ApiError> {
    services.remove_peer(&services.rooms.get(&room)?, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Revoke a token
#[utoipa::path(
    post, path = "/rooms/{room}/revocations", operation_id = "revokeToken", tag = "peers",
    request_body = Revocation,
    responses((status = NO_CONTENT, description = "Its sessions have ended, and it is refused until it expires"))
)]
pub(super) async fn revoke(
    State(services): State<Services>,
    Names(name): Names<String>,
    Body(Revocation { token }): Body<Revocation>,
) -> Result<StatusCode, ApiError> {
    services.look_up(&name).await?;
    if services.authorizer.is_none() {
        return Err(ApiError::new(StatusCode::FORBIDDEN, "a server with --open asks for no token"));
    }
    let token = Token::read_unverified(token.trim());
    let token = token.ok_or_else(|| ApiError::bad_field("token", "it is not an access token"))?;
    if token.claims.room != name {
        return Err(ApiError::bad_field("token", "it is for another room"));
    }
    services.store.change(&name, |record| record.moderation.revoke(&token));
    if let Some(room) = services.settled(&name).await {
        let has_it = |peer: &&Peer| token_of(peer).is_some_and(|own| own.id == token.id);
        room.peers().iter().filter(has_it).for_each(|peer| _ = room.remove(peer.id()));
    }
    services.store.save(&name).await;
    Ok(StatusCode::NO_CONTENT)
}

/// Show the changed rights, removals and revocations that hold for a room
#[utoipa::path(
    get, path = "/rooms/{room}/moderation", operation_id = "showModeration", tag = "peers",
    responses((status = OK, description = "Also for a room that is not open", body = Moderation))
)]
pub(super) async fn show(
    State(services): State<Services>,
    Names(room): Names<String>,
) -> Result<Json<Moderation>, ApiError> {
    services.look_up(&room).await?;
    let mut moderation = services.store.read(&room, |record| record.moderation.clone());
    moderation.forget_lapsed(unix_time());
    Ok(Json(moderation))
}
