//! The port, and the connections that it takes and makes.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{fmt, io};

use parking_lot::Mutex;
use quinn::congestion::BbrConfig;
use quinn::{ClientConfig, EndpointConfig, ServerConfig, TokioRuntime, TransportConfig, VarInt};
use tokio::sync::Semaphore;
use tympan_engine::{EndpointError, Engine};

use crate::edge::Link;
use crate::{Mirror, origin, tls};

/// Anyone may see the public key, and so test guesses at the secret.
const SHORTEST_SECRET: usize = 32;
/// A node that has been silent for this long is taken for dead, in milliseconds.
const IDLE_TIMEOUT: u32 = 3_000;
const KEEP_ALIVE: Duration = Duration::from_millis(500);
/// Of each direction, on one connection: mirrors, and pieces of media under way.
const MOST_STREAMS: u32 = 8_192;
/// The bytes that may be under way on one connection.
const WINDOW: u32 = 64 << 20;
const MOST_HANDSHAKES: usize = 256;

/// A UDP port through which this process serves its rooms to edges, and mirrors those of origins.
///
/// All rooms that it mirrors of one origin share one connection. Clones are the same relay.
#[derive(Clone)]
pub struct Relay {
    endpoint: quinn::Endpoint,
    address: SocketAddr,
    links: Arc<Mutex<HashMap<SocketAddr, Slot>>>,
}

/// Locked while its connection is being made.
type Slot = Arc<tokio::sync::Mutex<Weak<Link>>>;

impl Relay {
    /// Takes the port, within a tokio runtime. It speaks only with those who have the same `secret`,
    /// of 32 or more random characters.
    pub fn bind(address: impl Into<SocketAddr>, secret: impl AsRef<[u8]>) -> io::Result<Self> {
        if secret.as_ref().len() < SHORTEST_SECRET {
            let reason = format!("a relay's secret needs {SHORTEST_SECRET} or more characters");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
        }
        let (server, client) = tls::configs(secret.as_ref()).map_err(io::Error::other)?;
        let (mut server, mut client) =
            (ServerConfig::with_crypto(Arc::new(server)), ClientConfig::new(Arc::new(client)));
        server.transport_config(transport());
        client.transport_config(transport());
        let address = address.into();
        let socket = tympan_net::udp_socket(address)?;
        socket.bind(&address.into())?;
        let (settings, runtime) = (EndpointConfig::default(), Arc::new(TokioRuntime));
        let mut endpoint = quinn::Endpoint::new(settings, Some(server), socket.into(), runtime)?;
        endpoint.set_default_client_config(client);
        Ok(Self { address: endpoint.local_addr()?, endpoint, links: Arc::default() })
    }

    /// The address that it has.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Offers each edge the room that `find` gives for the name that it asks for, until this is
    /// dropped. The edge is then an endpoint of that room, of the kind `relay`.
    pub async fn serve(self, find: impl Fn(&str) -> Option<Engine> + Send + Sync + 'static) {
        let (find, handshakes) = (Arc::new(find), Arc::new(Semaphore::new(MOST_HANDSHAKES)));
        let mut edges = tokio::task::JoinSet::new();
        while let Some(incoming) = self.endpoint.accept().await {
            while edges.try_join_next().is_some() {}
            // A forged address then costs nothing (RFC 9000 §8.1.2).
            if !incoming.remote_address_validated() {
                _ = incoming.retry();
            } else if let Ok(permit) = handshakes.clone().try_acquire_owned() {
                let (find, remote) = (find.clone(), incoming.remote_address());
                edges.spawn(async move {
                    let connected = incoming.await;
                    drop(permit);
                    match connected {
                        Ok(connection) => origin::serve(connection, find).await,
                        Err(error) => tracing::info!(%remote, "refused a relay: {error}"),
                    }
                });
            }
        }
    }

    /// An endpoint that offers in its own room the tracks of `room`, at the relay at `origin`.
    pub fn mirror(&self, origin: SocketAddr, room: impl Into<String>) -> Mirror {
        Mirror { relay: self.clone(), origin, room: room.into() }
    }

    /// The connection to `origin`, which lasts while a mirror has it.
    pub(crate) async fn link(&self, origin: SocketAddr) -> Result<Arc<Link>, EndpointError> {
        let slot = {
            let mut links = self.links.lock();
            let is_used = |slot: &Slot| slot.try_lock().ok().is_none_or(|it| it.strong_count() > 0);
            links.retain(|_, slot| Arc::strong_count(slot) > 1 || is_used(slot));
            links.entry(origin).or_default().clone()
        };
        let mut slot = slot.lock().await;
        if let Some(link) = slot.upgrade().filter(|link| link.connection.close_reason().is_none()) {
            return Ok(link);
        }
        // Its key is checked, and not its name.
        let link = Link::new(self.endpoint.connect(origin, "relay")?.await?);
        *slot = Arc::downgrade(&link);
        Ok(link)
    }
}

fn transport() -> Arc<TransportConfig> {
    let mut config = TransportConfig::default();
    config
        .max_idle_timeout(Some(VarInt::from_u32(IDLE_TIMEOUT).into()))
        .keep_alive_interval(Some(KEEP_ALIVE))
        .max_concurrent_bidi_streams(MOST_STREAMS.into())
        .max_concurrent_uni_streams(MOST_STREAMS.into())
        .receive_window(WINDOW.into())
        .send_window(WINDOW.into())
        // With 2% of random loss and 40 ms, Cubic would carry about 2 Mbit/s.
        .congestion_controller_factory(Arc::new(BbrConfig::default()));
    Arc::new(config)
}

impl fmt::Debug for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Relay").field(&self.address).finish()
    }
}
