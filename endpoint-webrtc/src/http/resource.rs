//! A session as an HTTP resource: found by its secret URL, patched and deleted.

use std::collections::HashMap;
use std::sync::Arc;

use axum::http::StatusCode;
use parking_lot::Mutex;
use tympan_engine::{Engine, Handle, Interactive};
use tympan_rooms::{Member, Peer, Purpose};

use super::error::HttpError;
use crate::peer::dismissals::Dismissals;
use crate::sdp::Credentials;
use crate::secret::random_hex;
use crate::{Answer, Command, OfferError, Transport, Whep, Whip};

/// An endpoint that the routes can make from an offer.
pub(super) trait Offered: Interactive<Command = Command> + Sized {
    /// Its route, and the start of its endpoints' ids.
    const NAME: &str;
    const PURPOSE: Purpose;

    fn accept(transport: &Transport, offer: &str, query: &Query, peer: &Peer) -> Accepting<Self>;

    fn seated(self, member: Member) -> Self;

    fn new_id() -> Result<String, HttpError> {
        Ok(format!("{}-{}", Self::NAME, random_hex(6)?))
    }
}

pub(super) type Query = HashMap<String, String>;
type Accepting<E> = Result<(E, Answer), OfferError>;

impl Offered for Whip {
    const NAME: &str = "whip";
    const PURPOSE: Purpose = Purpose::Publish;

    fn accept(transport: &Transport, offer: &str, _: &Query, peer: &Peer) -> Accepting<Self> {
        Self::for_holder(transport, offer, peer.rights(), peer.holder())
    }

    fn seated(self, member: Member) -> Self {
        self.member(member)
    }
}

impl Offered for Whep {
    const NAME: &str = "whep";
    const PURPOSE: Purpose = Purpose::Watch;

    fn accept(transport: &Transport, offer: &str, query: &Query, peer: &Peer) -> Accepting<Self> {
        let (whep, answer) = Self::for_holder(transport, offer, peer.holder())?;
        let named = query.get("from").map(|id| tympan_engine::Selection::endpoints([id.as_str()]));
        let whep = query.get("stream").into_iter().fold(whep, Whep::stream);
        Ok((whep.selection(named.unwrap_or_default()), answer))
    }

    fn seated(self, member: Member) -> Self {
        self.member(member)
    }
}

pub(super) struct Resource<E> {
    room: String,
    engine: Engine,
    endpoint: Handle<E>,
    /// Held through a restart, so that two cannot cross.
    ice: tokio::sync::Mutex<IceSession>,
}

struct IceSession {
    tag: String,
    remote: Option<Credentials>,
}

/// What a `PATCH` did.
pub(super) enum Patched {
    Trickled,
    Restarted { tag: String, fragment: String },
}

impl<E: Offered> Resource<E> {
    pub(super) async fn patch(&self, if_match: &str, fragment: &str) -> Result<Patched, HttpError> {
        let mut ice = self.ice.lock().await;
        // The RFC's own example quotes the star.
        let matches = |tag: &str| ["*", "\"*\"", &ice.tag].contains(&tag.trim());
        if !if_match.split(',').any(matches) {
            let reason = "If-Match does not name the present ICE session";
            return Err(HttpError::new(StatusCode::PRECONDITION_FAILED, reason));
        }
        let remote = Credentials::find(fragment).map_err(|why| {
            HttpError::new(StatusCode::BAD_REQUEST, format!("the ICE fragment is malformed: {why}"))
        })?;
        if remote.is_none() || remote == ice.remote {
            // The peer's checks tell us its addresses, so its candidates are not needed.
            return Ok(Patched::Trickled);
        }
        let (restart, answer) = Command::restart_ice(fragment)?;
        self.endpoint.send(restart).await.map_err(|_| HttpError::no_such_session())?;
        let fragment = answer.await.map_err(|_| HttpError::no_such_session())?;
        *ice = IceSession { tag: new_tag()?, remote };
        Ok(Patched::Restarted { tag: ice.tag.clone(), fragment })
    }

    pub(super) async fn delete(&self) {
        // It may have ended by itself just now.
        _ = self.engine.remove_endpoint(self.endpoint.id());
        self.endpoint.ended().await;
    }
}

/// The living sessions of one protocol, by the secret in their URLs.
pub(super) struct Resources<E>(Arc<Mutex<Sessions<E>>>);

struct Sessions<E> {
    living: HashMap<String, Arc<Resource<E>>>,
    dismissed: Dismissals,
}

impl<E: Offered> Resources<E> {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(Sessions {
            living: HashMap::new(),
            dismissed: Dismissals::default(),
        })))
    }

    /// Adds `endpoint` to the room, and gives the session's secret and its entity tag.
    pub(super) fn add(
        &self,
        room: String,
        member: Member,
        endpoint: E,
        offer: &str,
    ) -> Result<(String, String), HttpError> {
        // Others in the room see the endpoint's id, so the secret must not follow from it.
        let (secret, tag) = (random_hex(16)?, new_tag()?);
        let (engine, id, dismissed) =
            (member.engine().clone(), member.id().clone(), member.dismissed());
        let endpoint = engine.add_endpoint(id, endpoint.seated(member))?;
        let ice = IceSession { tag: tag.clone(), remote: Credentials::find(offer).ok().flatten() };
        let resource = Arc::new(Resource { room, engine, endpoint, ice: ice.into() });
        self.0.lock().living.insert(secret.clone(), resource.clone());
        let (resources, key) = (self.0.clone(), secret.clone());
        tokio::spawn(async move {
            let (dismissal, mut sessions) = (dismissed.await, resources.lock());
            sessions.living.remove(&key);
            if let Some(why) = dismissal {
                sessions.dismissed.note((resource.room.clone(), key), why);
            }
        });
        Ok((secret, tag))
    }

    pub(super) fn find(&self, room: &str, secret: &str) -> Result<Arc<Resource<E>>, HttpError> {
        let mut sessions = self.0.lock();
        let resource = sessions.living.get(secret).cloned();
        let living = resource.filter(|each| each.room == room && each.endpoint.outcome().is_none());
        living.ok_or_else(|| {
            let dismissal = sessions.dismissed.of(&(room.into(), secret.into()));
            dismissal.map_or_else(HttpError::no_such_session, HttpError::dismissed)
        })
    }
}

fn new_tag() -> Result<String, HttpError> {
    Ok(format!("\"{}\"", random_hex(8)?))
}
