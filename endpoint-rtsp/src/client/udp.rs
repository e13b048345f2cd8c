//! The two ports on which a stream comes by UDP.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::task::{self, Poll};

use bytes::Bytes;
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;

use crate::{CameraError, Fault};

const ATTEMPTS: usize = 32;
const LARGEST_DATAGRAM: usize = 1 << 16;
/// An RTP packet with no payload, and a receiver report with no block.
const GREETINGS: [&[u8]; 2] =
    [&[0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], &[0x80, 201, 0, 1, 0, 0, 0, 0]];

/// RTP on an even port, and RTCP on the next (RFC 3550 §11).
pub(super) struct PortPair {
    pub(super) first: u16,
    sockets: [UdpSocket; 2],
    camera: IpAddr,
    /// Another address that the camera says it sends from.
    source: Option<IpAddr>,
    buffer: Vec<u8>,
}

impl PortPair {
    pub(super) async fn bind(camera: IpAddr) -> Result<Self, CameraError> {
        let mut bound = Self::try_bind(camera).await;
        for _ in 1..ATTEMPTS {
            if bound.is_err() {
                bound = Self::try_bind(camera).await;
            }
        }
        bound.map_err(|error| {
            CameraError::new(
                Fault::Unreachable,
                format!("no UDP ports are free for the camera: {error}"),
            )
        })
    }

    async fn try_bind(camera: IpAddr) -> io::Result<Self> {
        let any: IpAddr = if camera.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let one = UdpSocket::bind((any, 0)).await?;
        let port = one.local_addr()?.port();
        let other = UdpSocket::bind((any, port ^ 1)).await?;
        let sockets = if port.is_multiple_of(2) { [one, other] } else { [other, one] };
        Ok(Self {
            first: port & !1,
            sockets,
            camera,
            source: None,
            buffer: vec![0; LARGEST_DATAGRAM],
        })
    }

    pub(super) fn also_from(self, source: Option<IpAddr>) -> Self {
        Self { source, ..self }
    }

    /// A firewall that tracks connections lets in only what answers something.
    pub(super) async fn open_firewall(&self, cameras_port: u16) {
        for (offset, (socket, greeting)) in (0..).zip(self.sockets.iter().zip(GREETINGS)) {
            _ = socket.send_to(greeting, (self.camera, cameras_port.wrapping_add(offset))).await;
        }
    }

    /// A datagram of the camera's, and whether it came to the RTCP port.
    pub(super) fn poll_receive(&mut self, cx: &mut task::Context<'_>) -> Poll<(bool, Bytes)> {
        for (socket, is_rtcp) in self.sockets.iter().zip([false, true]).rev() {
            let mut buffer = ReadBuf::new(&mut self.buffer);
            // An error is news about a greeting.
            while let Poll::Ready(from) = socket.poll_recv_from(cx, &mut buffer) {
                if from.is_ok_and(|from| from.ip() == self.camera || Some(from.ip()) == self.source)
                {
                    return Poll::Ready((is_rtcp, Bytes::copy_from_slice(buffer.filled())));
                }
                buffer.clear();
            }
        }
        Poll::Pending
    }
}
