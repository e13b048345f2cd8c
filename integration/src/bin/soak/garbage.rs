//! Noise and broken messages, to every port of the server under test.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use fastrand::Rng;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpStream, UdpSocket};
use tympan_integration::Server;

const EVERY: Duration = Duration::from_millis(20);
const DATAGRAMS_EACH_TIME: u64 = 5;
/// How many connections are left open, saying no more.
const LINGERING: usize = 50;

/// How messages of each protocol begin: STUN, framed STUN, DTLS, RTP, RTCP, TLS, HTTP, SIP, RTSP,
/// and SRT's handshake and data. RTMP's is made by [`rtmp_opening`].
const OPENINGS: [&[u8]; 16] = [
    b"",
    b"\x00\x01\x00\x18\x21\x12\xa4\x42twelve bytes\x00\x06\x00\x09abcd:efgh\0\0\0",
    b"\x00\x2c\x00\x01\x00\x18\x21\x12\xa4\x42",
    b"\x16\xfe\xfd\x00\x00",
    b"\x90\x60",
    b"\x81\xc9\x00\x07",
    b"\x16\x03\x01\x02\x00\x01",
    b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
    b"POST /rooms/steady/whip HTTP/1.1\r\nauthorization: Bearer e30.e30.e30\r\ncontent-length: 900\r\n\r\n",
    b"GET /rooms/steady/hls/token/a.b.c/index.m3u8?_HLS_msn=1 HTTP/1.1\r\nhost: a\r\n\r\n",
    b"GET /rooms/steady/ws HTTP/1.1\r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-version: 13\r\n\
        sec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n",
    b"INVITE sip:steady@127.0.0.1 SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:9;rport;branch=z9hG4bK1\r\n\
        From: <sip:a@127.0.0.1>;tag=1\r\nTo: <sip:b@127.0.0.1>\r\nCall-ID: c\r\nCSeq: 1 INVITE\r\nContent-Length: 0\r\n\r\n",
    b"DESCRIBE rtsp://127.0.0.1/steady RTSP/1.0\r\nCSeq: 1\r\nAuthorization: Basic YTpi\r\n\r\n$\0\x01",
    b"ANNOUNCE rtsp://127.0.0.1/steady?token=a.b.c RTSP/1.0\r\nCSeq: 1\r\nContent-Length: 900\r\n\r\nv=0\r\n",
    b"\x80\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x04\0\0\0\x02\0\0\0\x01\0\0\x05\xdc\0\0\x20\0\0\0\0\x01\
        \0\0\0\x07\0\0\0\0sixteen bytes...",
    b"\0\0\0\x01\xc0\0\0\x01\0\0\0\0\0\0\0\x07\x47\x40\0\x10",
];

/// A whole handshake, so that what follows is read as chunks, and the start of `connect`.
fn rtmp_opening() -> Vec<u8> {
    [&[3][..], &[0; 2 * 1_536], b"\x03\0\0\0\0\0\x60\x14\0\0\0\0\x02\0\x07connect\0"].concat()
}

pub(crate) struct Garbage {
    udp_ports: [SocketAddr; 4],
    tcp_ports: [SocketAddr; 5],
    rng: Rng,
    datagrams: u64,
    connections: u64,
}

impl Garbage {
    pub(crate) async fn new(server: &Server) -> Self {
        let sip = server.address_of("SIP on UDP and TCP").await;
        let (rtmp, srt) =
            (server.address_of("RTMP on TCP").await, server.address_of("SRT on UDP").await);
        let rtsp = server.address_of("RTSP on TCP").await;
        let ports = server.process.line_after("RTSP's media on UDP ports ").await;
        let rtp = ports.split(' ').next().and_then(|it| it.parse().ok()).expect("a port");
        let (http, rtc) = (
            server.url("").replace("http://", "").parse().expect("an address"),
            server.rtc_address(),
        );
        Self {
            udp_ports: [rtc, sip, srt, SocketAddr::new(rtsp.ip(), rtp)],
            tcp_ports: [http, rtc, sip, rtmp, rtsp],
            rng: Rng::with_seed(1),
            datagrams: 0,
            connections: 0,
        }
    }

    pub(crate) async fn run(&mut self) -> Infallible {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await.expect("a socket");
        let mut lingering = VecDeque::new();
        loop {
            tokio::time::sleep(EVERY).await;
            for _ in 0..DATAGRAMS_EACH_TIME {
                let port = self.udp_ports[self.rng.usize(..self.udp_ports.len())];
                socket.send_to(&self.message(), port).await.expect("a send");
                self.datagrams += 1;
            }
            let port = self.tcp_ports[self.rng.usize(..self.tcp_ports.len())];
            let mut stream = TcpStream::connect(port).await.expect("the server to listen");
            _ = stream.write_all(&self.message()).await;
            self.connections += 1;
            lingering.extend(self.rng.bool().then_some(stream));
            lingering.drain(..lingering.len().saturating_sub(LINGERING));
        }
    }

    fn message(&mut self) -> Vec<u8> {
        let rng = &mut self.rng;
        let opening = OPENINGS.get(rng.usize(..OPENINGS.len() + 2));
        let mut message = opening.map_or_else(rtmp_opening, |it| it.to_vec());
        for _ in 0..rng.usize(..3).min(message.len()) {
            let at = rng.usize(..message.len());
            message[at] = rng.u8(..);
        }
        let tail = if rng.bool() { rng.usize(..1_400) } else { 0 };
        message.extend(std::iter::repeat_with(|| rng.u8(..)).take(tail));
        message
    }
}

impl fmt::Display for Garbage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} datagrams and {} connections", self.datagrams, self.connections)
    }
}
