//! An RTSP 1.0 server (RFC 2326), whose presentations are rooms.

mod connection;
mod publisher;
pub(crate) mod request;
mod sdp;
mod udp;
mod viewer;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tympan_engine::EndpointError;
use tympan_net::{Accepted, Duplex, HalfOpen, TcpPort};
use tympan_rooms::Purpose;
use tympan_streaming::{Admission, Gate};

use self::connection::Connection;
use self::udp::{Ports, UdpPeer};

/// Serves `rtsp://HOST/ROOM`, to read or to publish, over TCP and UDP.
///
/// Each client joins its room as a peer. Its credentials are its password, or `?token=`. An encoder
/// takes the place of an earlier one with the same credentials.
#[derive(Debug)]
pub struct Server {
    port: TcpPort,
    udp: Arc<Ports>,
    gate: Gate,
    max_half_open: usize,
}

impl Server {
    /// Takes the TCP port, which is usually 8554, and two UDP ports: an even port's own number and the
    /// next, or else any. `rooms` is a `Rooms`, or a [`Gate`] to them.
    pub async fn bind(address: SocketAddr, rooms: impl Into<Gate>) -> io::Result<Self> {
        let (gate, port) = (rooms.into(), TcpPort::bind(address).await?);
        Ok(Self { udp: Arc::new(Ports::bind(address)?), port, gate, max_half_open: 1_024 })
    }

    /// Keeps at most so many connections that have yet to be admitted; 1,024 by default.
    #[must_use]
    pub fn max_half_open(self, max_half_open: usize) -> Self {
        Self { max_half_open, ..self }
    }

    /// The address of its TCP port.
    pub fn local_addr(&self) -> SocketAddr {
        self.port.local_addr()
    }

    /// Its UDP port for RTP. That for RTCP is the next.
    pub fn rtp_port(&self) -> u16 {
        self.udp.first()
    }

    /// Serves clients until it is dropped. Those on TCP then stay until their rooms stop.
    pub async fn run(&self) {
        let take = |Accepted { stream, remote, half_open, .. }| {
            let local = stream
                .local_addr()
                .ok()
                .map(|it| it.ip())
                .filter(|_| self.local_addr().ip().is_unspecified());
            let udp = UdpPeer::new(self.udp.clone(), remote.ip().to_canonical(), local);
            let (connection, gate) =
                (Connection::new(Box::new(stream), Some(udp)), self.gate.clone());
            async move {
                if let Err(error) = serve(connection, &gate, Some(half_open)).await {
                    tracing::info!(%remote, "refused RTSP: {error}");
                }
            }
        };
        tokio::join!(self.port.serve(self.max_half_open, take), self.udp.receive());
    }

    /// Serves a client that another node has [forwarded](Gate::forward). It is told to use TCP.
    pub async fn take_over(&self, tunnel: Box<dyn Duplex>) {
        if let Err(error) = serve(Connection::new(tunnel, None), &self.gate.local(), None).await {
            tracing::info!("refused RTSP from another node: {error}");
        }
    }
}

/// Fails only for a client that was never in a room: its session tells of later failures.
async fn serve(
    mut connection: Connection,
    gate: &Gate,
    half_open: Option<HalfOpen>,
) -> Result<(), EndpointError> {
    let mut wrong_key = None;
    loop {
        let Some(request) = connection.next_request().await? else {
            return wrong_key.map_or(Ok(()), Err);
        };
        let purpose = match request.method() {
            "DESCRIBE" => Purpose::Watch,
            "ANNOUNCE" => Purpose::Publish,
            _ => {
                connection.answer_any(&request);
                continue;
            }
        };
        let knock = request::knock(&request, purpose);
        match gate.admit(&knock).await {
            // Clients keep their password to themselves until they are asked for it.
            Err(error) if error.http_status() == 401 && knock.key.is_none() => {
                connection.challenge(&request)
            }
            // They try once more before they tell their user.
            Err(error) if error.http_status() == 401 && wrong_key.is_none() => {
                wrong_key = Some(connection.refuse(&request, 401, error).await);
            }
            Err(error) => {
                return Err(connection.refuse(&request, error.http_status(), error).await);
            }
            Ok(Admission::Elsewhere(tunnel)) => {
                drop(half_open);
                connection.relay(&request, tunnel).await;
                break;
            }
            Ok(Admission::Here(mut session)) => {
                drop(half_open);
                if purpose == Purpose::Watch {
                    let from = knock.from.as_deref();
                    return viewer::serve(&mut connection, &request, &mut session, from).await;
                }
                let outcome = publisher::serve(&mut connection, &request, &mut session).await;
                session.end(outcome);
                break;
            }
        }
    }
    Ok(())
}
