//! A phone that sends what a test tells it to, written without the stack.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::UdpSocket;
use tokio::time::timeout;

use crate::rig::within;

pub(crate) const PCMU: u8 = 0;
pub(crate) const KEYS: u8 = 96;

#[derive(Clone, Debug)]
pub(crate) struct Message(pub(crate) String);

impl Message {
    pub(crate) fn header(&self, name: &str) -> &str {
        let mut lines = self.0.lines().filter_map(|line| line.split_once(": "));
        lines.find(|(each, _)| *each == name).map_or("", |(_, value)| value)
    }

    pub(crate) fn has(&self, text: &str) -> bool {
        self.0.contains(text)
    }

    pub(crate) fn media(&self) -> SocketAddr {
        let port = self.0.split_once("m=audio ").unwrap().1.split(' ').next().unwrap();
        ([127, 0, 0, 1], port.parse().unwrap()).into()
    }

    /// `rest` is further headers, each with its line end.
    pub(crate) fn response(&self, status: &str, rest: &str, sdp: &str) -> String {
        let copied =
            ["Via", "From", "Call-ID", "CSeq"].map(|it| format!("{it}: {}\r\n", self.header(it)));
        let tag = if self.header("To").contains("tag=") { "" } else { ";tag=phone" };
        let head =
            format!("SIP/2.0 {status}\r\n{}To: {}{tag}\r\n", copied.concat(), self.header("To"));
        with_body(head + rest, sdp)
    }
}

fn with_body(head: String, body: &str) -> String {
    let kind = if body.starts_with("v=0") { "Content-Type: application/sdp\r\n" } else { "" };
    format!("{head}{kind}Content-Length: {}\r\n\r\n{body}", body.len())
}

#[derive(Clone, Debug)]
pub(crate) struct Rtp {
    pub(crate) kind: u8,
    pub(crate) marker: bool,
    pub(crate) sequence: u16,
    pub(crate) timestamp: u32,
    pub(crate) payload: Vec<u8>,
}

impl Rtp {
    /// 20 ms of one μ-law code.
    pub(crate) fn sound(sequence: u16, code: u8) -> Self {
        let timestamp = u32::from(sequence) * 160;
        Self { kind: PCMU, marker: false, sequence, timestamp, payload: vec![code; 160] }
    }

    pub(crate) async fn send(&self, from: &UdpSocket, to: SocketAddr) {
        let head = [0x80, self.kind | u8::from(self.marker) << 7];
        let (sequence, timestamp) = (self.sequence.to_be_bytes(), self.timestamp.to_be_bytes());
        let packet = [&head[..], &sequence, &timestamp, b"ssrc", &self.payload].concat();
        from.send_to(&packet, to).await.unwrap();
    }

    /// Asserts that nothing comes in the time of ten packets.
    pub(crate) async fn none_at(socket: &UdpSocket) {
        let packet = timeout(Duration::from_millis(200), Self::receive(socket)).await;
        assert!(packet.is_err(), "{packet:?}");
    }

    pub(crate) async fn receive(socket: &UdpSocket) -> Self {
        let mut bytes = [0; 1_500];
        loop {
            let size = within("RTP", socket.recv(&mut bytes)).await.unwrap();
            // A test's socket may happen to be on the port after another's, where RTCP goes.
            if bytes[1] != 200 {
                return Self {
                    kind: bytes[1] & 127,
                    marker: bytes[1] > 127,
                    sequence: u16::from_be_bytes([bytes[2], bytes[3]]),
                    timestamp: u32::from_be_bytes(*bytes[4..].first_chunk().unwrap()),
                    payload: bytes[12..size].into(),
                };
            }
        }
    }
}

pub(crate) async fn socket() -> UdpSocket {
    UdpSocket::bind("127.0.0.1:0").await.unwrap()
}

pub(crate) struct Phone {
    pub(crate) sip: UdpSocket,
    pub(crate) rtp: UdpSocket,
    /// Keeps the gateway's reports from other tests' ports.
    rtcp: UdpSocket,
    pub(crate) gateway: SocketAddr,
    seen: Vec<String>,
    call_id: String,
    from: String,
    to: String,
    sequence: u32,
}

impl Phone {
    pub(crate) async fn new(gateway: SocketAddr) -> Self {
        Self::at("127.0.0.1", gateway).await
    }

    pub(crate) async fn at(ip: &str, gateway: SocketAddr) -> Self {
        let sip = UdpSocket::bind((ip, 0)).await.unwrap();
        let address = sip.local_addr().unwrap();
        Self {
            sip,
            rtp: socket().await,
            rtcp: socket().await,
            gateway,
            seen: Vec::new(),
            call_id: format!("call-{}", address.port()),
            from: format!("\"Ada L\" <sip:+15550100@{address}>;tag=phone"),
            to: format!("<sip:stage@{gateway}>"),
            sequence: 0,
        }
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.sip.local_addr().unwrap()
    }

    pub(crate) fn uri(&self) -> String {
        format!("sip:phone@{}", self.address())
    }

    /// PCMU and DTMF.
    pub(crate) fn sdp(&self, direction: &str) -> String {
        self.sdp_with("0 96", &format!("a=rtpmap:96 telephone-event/8000\r\na={direction}\r\n"))
    }

    pub(crate) fn sdp_with(&self, formats: &str, rest: &str) -> String {
        let [rtp, rtcp] = [&self.rtp, &self.rtcp].map(|socket| socket.local_addr().unwrap().port());
        format!(
            "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
             m=audio {rtp} RTP/AVP {formats}\r\na=rtcp:{rtcp}\r\n{rest}"
        )
    }

    pub(crate) async fn send(&self, text: impl AsRef<[u8]>) {
        self.sip.send_to(text.as_ref(), self.gateway).await.unwrap();
    }

    /// The next message, passing over repeats and those responses that say only to wait.
    pub(crate) async fn next(&mut self) -> Message {
        let mut bytes = vec![0; 65_536];
        loop {
            let size = within("a SIP message", self.sip.recv(&mut bytes)).await.unwrap();
            let text = String::from_utf8_lossy(&bytes[..size]).into_owned();
            if !self.seen.contains(&text) && !text.starts_with("SIP/2.0 1") {
                self.seen.push(text.clone());
                return Message(text);
            }
        }
    }

    /// The next message, which must be this request or have this status.
    pub(crate) async fn expect(&mut self, start: &str) -> Message {
        let message = self.next().await;
        let line = message.0.trim_start_matches("SIP/2.0 ");
        assert!(line.starts_with(start), "expected {start}:\n{}", message.0);
        assert!(!message.has("tympan-hop"), "{}", message.0);
        message
    }

    pub(crate) async fn respond(&mut self, request: &Message, status: &str, sdp: &str) {
        let contact = format!("Contact: <{}>\r\n", self.uri());
        self.send(request.response(status, &contact, sdp)).await;
        if request.0.starts_with("INVITE") && !request.header("To").contains("tag=") {
            self.call_id = request.header("Call-ID").into();
            self.from = format!("{};tag=phone", request.header("To"));
            self.to = request.header("From").into();
        }
    }

    /// Takes the next request, which must be `method`, and says 200.
    pub(crate) async fn agree_to(&mut self, method: &str, sdp: &str) -> Message {
        let request = self.expect(method).await;
        self.respond(&request, "200 OK", sdp).await;
        request
    }

    pub(crate) fn compose(&mut self, method: &str, rest: &str, body: &str) -> String {
        self.sequence += u32::from(!matches!(method, "ACK" | "CANCEL"));
        let Self { gateway, call_id, from, to, sequence, .. } = &*self;
        let head = format!(
            "{method} sip:stage@{gateway} SIP/2.0\r\n\
             Via: SIP/2.0/UDP {};branch=z9hG4bK{sequence}\r\nFrom: {from}\r\nTo: {to}\r\n\
             Call-ID: {call_id}\r\nCSeq: {sequence} {method}\r\nContact: <{}>\r\n{rest}",
            self.address(),
            self.uri()
        );
        with_body(head, body)
    }

    pub(crate) async fn request(&mut self, method: &str, body: &str) {
        let request = self.compose(method, "", body);
        self.send(request).await;
    }

    /// Takes the final response to our INVITE, and acknowledges it with `sdp`.
    pub(crate) async fn acknowledge(&mut self, status: &str, sdp: &str) -> Message {
        let response = self.expect(status).await;
        let earlier = std::mem::replace(&mut self.to, response.header("To").into());
        self.request("ACK", sdp).await;
        if status != "200" {
            self.to = earlier;
        }
        response
    }

    pub(crate) async fn invite(&mut self, sdp: &str, status: &str) -> Message {
        self.request("INVITE", sdp).await;
        self.acknowledge(status, "").await
    }
}
