//! How an encoder or a player gets into its room.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, LazyLock};

use futures::FutureExt;
use futures::future::BoxFuture;
use tympan_net::Duplex;
use tympan_rooms::{Join, JoinError, Purpose, Refusal, Rooms};

use crate::Session;

type Forward =
    dyn Fn(Knock) -> BoxFuture<'static, Result<Option<Box<dyn Duplex>>, Refusal>> + Send + Sync;

/// Lets the clients of RTMP, SRT and RTSP into rooms, through the rooms' hooks.
#[derive(Clone)]
pub struct Gate {
    rooms: Rooms,
    forward: Option<Arc<Forward>>,
}

/// What a client asks for.
#[derive(Clone)]
#[non_exhaustive]
pub struct Knock {
    /// Such as `rtmp`. It is also the kind of the client's endpoint.
    pub protocol: &'static str,
    /// The room's name.
    pub room: String,
    /// To publish, or to watch.
    pub purpose: Purpose,
    /// Its stream key, token or password, which the hooks get as its credentials.
    pub key: Option<String>,
    /// The only endpoint that a viewer wants to watch.
    pub from: Option<String>,
}

/// Where a client is served.
pub enum Admission {
    /// It is in its room.
    Here(Box<Session>),
    /// Its room is on another node, whose server for this protocol is at the other end of this.
    Elsewhere(Box<dyn Duplex>),
}

impl Knock {
    /// An empty key counts as none.
    pub fn new(protocol: &'static str, room: &str, purpose: Purpose, key: &str) -> Self {
        let key = (!key.is_empty()).then(|| key.into());
        Self { protocol, room: room.into(), purpose, key, from: None }
    }

    /// Names the endpoint to watch, or none.
    #[must_use]
    pub fn watching(self, from: Option<&str>) -> Self {
        Self { from: from.map(Into::into), ..self }
    }

    fn join(&self) -> Join {
        // Keyed, since everyone in the room sees the id.
        static HASH: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        let join = self.key.iter().fold(Join::new(self.purpose), Join::credentials);
        match self.purpose {
            Purpose::Publish => join
                .encoder(format!("encoder-{:012x}", HASH.hash_one((&self.room, &self.key)) >> 16)),
            _ => join.player(),
        }
    }
}

impl Gate {
    /// Has `hook` look for each client's room on other nodes first. If it gives a connection, the
    /// client is relayed over that, and the other node hands its end to its server's `take_over`.
    #[must_use]
    pub fn forward<F>(self, hook: impl Fn(Knock) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Option<Box<dyn Duplex>>, Refusal>> + Send + 'static,
    {
        Self { forward: Some(Arc::new(move |knock| hook(knock).boxed())), ..self }
    }

    /// The same gate, for a client that has been forwarded once.
    #[must_use]
    pub fn local(&self) -> Self {
        self.rooms.clone().into()
    }

    /// Admits a client. A publisher takes the place of an earlier one with the same key.
    pub async fn admit(&self, knock: &Knock) -> Result<Admission, JoinError> {
        if let Some(forward) = &self.forward
            && let Some(tunnel) = forward(knock.clone()).await?
        {
            return Ok(Admission::Elsewhere(tunnel));
        }
        let member = self.rooms.join(&knock.room, knock.join()).await?;
        Ok(Admission::Here(Box::new(Session::begin(member, knock.protocol).await?)))
    }
}

impl From<Rooms> for Gate {
    fn from(rooms: Rooms) -> Self {
        Self { rooms, forward: None }
    }
}

impl fmt::Debug for Gate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Gate").field(&self.rooms).finish()
    }
}

/// Leaves out the key.
impl fmt::Debug for Knock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Knock({} {:?})", self.protocol, self.purpose)
    }
}

impl fmt::Debug for Admission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if let Self::Here(_) = self { "Here" } else { "Elsewhere" })
    }
}
