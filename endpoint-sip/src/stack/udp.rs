//! SIP over UDP.

use std::future::pending;
use std::net::SocketAddr;
use std::sync::Arc;

use async_trait::async_trait;
use rsipstack::sip::{SipMessage, Transport};
use rsipstack::transport::SipConnection;
use rsipstack::transport::udp::{UdpConnection, UdpInner};
use tokio::net::UdpSocket;
use tokio_util::sync::CancellationToken;

use super::gate::{self, LARGEST_MESSAGE};
use super::{Hop, Stack, Wire};

/// The socket as the stack has it: it only sends, and by way of the wire.
struct Outlet {
    socket: Arc<UdpSocket>,
    wire: Arc<Wire>,
}

#[async_trait]
impl rsipstack::platform::net::UdpSocket for Outlet {
    async fn recv_from(&self, _: &mut [u8]) -> rsipstack::Result<(usize, SocketAddr)> {
        pending().await
    }

    async fn send_to(&self, bytes: &[u8], to: SocketAddr) -> rsipstack::Result<usize> {
        let bytes = self.wire.bytes(SipMessage::try_from(bytes)?, Hop::new(to, Transport::Udp));
        Ok(UdpSocket::send_to(&self.socket, &bytes, to).await?)
    }

    fn local_addr(&self) -> rsipstack::Result<SocketAddr> {
        Ok(self.wire.local)
    }
}

pub(super) async fn connection(
    socket: &Arc<UdpSocket>,
    wire: &Arc<Wire>,
    stop: &CancellationToken,
) -> SipConnection {
    let conn = Arc::new(Outlet { socket: socket.clone(), wire: wire.clone() });
    let inner = UdpInner { conn, addr: Hop::new(wire.local, Transport::Udp).into() };
    UdpConnection::attach(inner, None, Some(stop.child_token())).await.into()
}

/// Takes one message at a time, so that a flood waits in the kernel's buffer or is lost there.
pub(super) async fn read(stack: Arc<Stack>, connection: SipConnection) {
    let mut buffer = vec![0; LARGEST_MESSAGE + 1];
    loop {
        if let Ok((size @ ..=LARGEST_MESSAGE, source)) = stack.udp.recv_from(&mut buffer).await {
            let hop = Hop::new(source, Transport::Udp);
            gate::receive(&stack, &buffer[..size], &connection, hop).await;
        }
    }
}
