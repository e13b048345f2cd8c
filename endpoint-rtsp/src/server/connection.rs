//! A client's connection: its requests, our answers, and the streams that it has set up.

use std::fmt::Display;
use std::future::pending;
use std::io::{self, Write};
use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tympan_engine::EndpointError;
use tympan_net::{Duplex, write_patiently};

use super::request::Wish;
use super::udp::UdpPeer;
use crate::message::{self, Message, Request};

/// What a client that sends nothing is given (§12.37).
pub(super) const SESSION_TIMEOUT: Duration = Duration::from_secs(60);
const SETUP_TIMEOUT: Duration = Duration::from_secs(10);
const METHODS: &str =
    "OPTIONS, DESCRIBE, ANNOUNCE, SETUP, PLAY, RECORD, GET_PARAMETER, SET_PARAMETER, TEARDOWN";
const CHALLENGE: &str = "WWW-Authenticate: Basic realm=\"Tympan\"\r\n";
const MAX_STREAMS: usize = 16;
const SMALL_READ: usize = 1 << 10;

pub(super) struct Connection {
    stream: Box<dyn Duplex>,
    /// Never more than one message and one read.
    input: BytesMut,
    pub(super) read_size: usize,
    output: Vec<u8>,
    udp: Option<UdpPeer>,
    session: Option<u64>,
}

/// A stream that has been set up.
#[derive(Clone, Copy)]
pub(super) struct Carriage {
    /// Its place in the description.
    pub(super) stream: usize,
    /// That of its RTP, whose RTCP has the next. Datagrams are given one too.
    pub(super) channel: u8,
    pub(super) udp_port: Option<u16>,
}

impl Connection {
    pub(super) fn new(stream: Box<dyn Duplex>, udp: Option<UdpPeer>) -> Self {
        Self {
            stream,
            input: BytesMut::new(),
            read_size: SMALL_READ,
            output: Vec::new(),
            udp,
            session: None,
        }
    }

    /// Sends what is queued, and waits for a message; `None` once the client has left. Safe to cancel.
    pub(super) async fn next(&mut self) -> Result<Option<Message>, EndpointError> {
        loop {
            self.flush().await?;
            if let Some(message) = message::take(&mut self.input)? {
                return Ok(Some(message));
            }
            self.input.reserve(self.read_size);
            let datagram = async {
                if let Some(udp) = &mut self.udp {
                    udp.datagrams.recv().await
                } else {
                    pending().await
                }
            };
            tokio::select! {
                read = self.stream.read_buf(&mut self.input) => if let Ok(0) | Err(_) = read {
                    return Ok(None);
                },
                Some((channel, data)) = datagram => return Ok(Some(Message::Data { channel, data })),
            }
        }
    }

    pub(super) async fn next_request(&mut self) -> Result<Option<Request>, EndpointError> {
        loop {
            match self.next().await? {
                Some(Message::Request(request)) if request.method() == "TEARDOWN" => {
                    self.answer(&request, 200, "", "");
                    return Ok(self.flush().await.ok().and(None));
                }
                Some(Message::Request(request)) => return Ok(Some(request)),
                Some(_) => {}
                None => return Ok(None),
            }
        }
    }

    /// Safe to cancel.
    pub(super) async fn flush(&mut self) -> io::Result<()> {
        self.udp.iter_mut().for_each(UdpPeer::flush);
        if self.output.is_empty() {
            Ok(())
        } else {
            write_patiently(&mut *self.stream, &mut self.output).await
        }
    }

    /// Queues an answer. `headers` are whole lines.
    pub(super) fn answer(&mut self, request: &Request, status: u16, headers: &str, body: &str) {
        let phrase = match status {
            200 => "OK",
            401 => "Unauthorized",
            403 => "Forbidden",
            404 => "Not Found",
            415 => "Unsupported Media Type",
            455 => "Method Not Valid in This State",
            461 => "Unsupported Transport",
            501 => "Not Implemented",
            500.. => "Service Unavailable",
            _ => "Bad Request",
        };
        let (out, sequence) = (
            &mut self.output,
            request.header("cseq").and_then(|it| it.parse().ok()).unwrap_or(0_u64),
        );
        _ = write!(
            out,
            "RTSP/1.0 {status} {phrase}\r\nCSeq: {sequence}\r\nServer: Tympan\r\n{headers}"
        );
        if let Some(session) = self.session {
            _ = write!(out, "Session: {session:016x};timeout={}\r\n", SESSION_TIMEOUT.as_secs());
        }
        if !body.is_empty() {
            _ = write!(out, "Content-Length: {}\r\n", body.len());
        }
        _ = write!(out, "\r\n{body}");
    }

    /// Answers a request that changes nothing, and says whether the session goes on.
    pub(super) fn answer_any(&mut self, request: &Request) -> bool {
        match request.method() {
            "OPTIONS" => self.answer(request, 200, &format!("Public: {METHODS}\r\n"), ""),
            "GET_PARAMETER" | "SET_PARAMETER" | "TEARDOWN" => self.answer(request, 200, "", ""),
            "PLAY" if self.session.is_some() => self.answer(request, 200, "", ""),
            method => {
                self.answer(request, if METHODS.contains(method) { 455 } else { 501 }, "", "")
            }
        }
        request.method() != "TEARDOWN"
    }

    pub(super) fn challenge(&mut self, request: &Request) {
        self.answer(request, 401, CHALLENGE, "");
    }

    /// Tells the client why, and gives the same as an error.
    pub(super) async fn refuse(
        &mut self,
        request: &Request,
        status: u16,
        reason: impl Display,
    ) -> EndpointError {
        let (challenge, reason) = (if status == 401 { CHALLENGE } else { "" }, reason.to_string());
        self.answer(
            request,
            status,
            &format!("{challenge}Content-Type: text/plain\r\n"),
            &format!("{reason}\r\n"),
        );
        _ = self.flush().await;
        reason.into()
    }

    /// Takes `SETUP`s, whose URLs `find` knows the streams of, up to the request `last`, which is left
    /// to answer. `None` if the client leaves before.
    pub(super) async fn set_up(
        &mut self,
        last: &str,
        find: impl Fn(&str, usize) -> Option<usize>,
    ) -> Result<Option<(Vec<Carriage>, Request)>, EndpointError> {
        let mut streams = Vec::new();
        let asked = async {
            while let Some(request) = self.next_request().await? {
                match (request.method(), find(request.url(), streams.len())) {
                    ("SETUP", Some(stream)) if streams.len() < MAX_STREAMS => {
                        let carriage = self.carry(&request, stream, streams.len() as u8);
                        streams.extend(carriage);
                    }
                    ("SETUP", _) => self.answer(&request, 404, "", ""),
                    (method, _) if method == last && !streams.is_empty() => {
                        return Ok(Some(request));
                    }
                    _ => _ = self.answer_any(&request),
                }
            }
            Ok::<_, EndpointError>(None)
        };
        let request = timeout(SETUP_TIMEOUT, asked)
            .await
            .map_err(|_| format!("it sent no {last} in {SETUP_TIMEOUT:?}"))??;
        Ok(request.map(|request| (streams, request)))
    }

    fn carry(&mut self, request: &Request, stream: usize, count: u8) -> Option<Carriage> {
        let granted = Wish::of(request, self.udp.is_some()).and_then(|wish| match wish {
            Wish::Interleaved(channel) => {
                let channel = channel.filter(|it| *it < 128).unwrap_or(2 * count);
                Some((channel, None, format!("/TCP;unicast;interleaved={channel}-{}", channel + 1)))
            }
            Wish::Udp(port) => {
                let channel = 130 + 2 * count;
                let own = self.udp.as_mut()?.claim(port, channel)?;
                Some((
                    channel,
                    Some(port),
                    format!(
                        ";unicast;client_port={port}-{};server_port={own}-{}",
                        port + 1,
                        own + 1
                    ),
                ))
            }
        });
        let Some((channel, udp_port, transport)) = granted else {
            self.answer(request, 461, "", "");
            return None;
        };
        // It proves nothing, since a session belongs to its connection.
        self.session.get_or_insert_with(|| fastrand::u64(..));
        self.answer(request, 200, &format!("Transport: RTP/AVP{transport}\r\n"), "");
        Some(Carriage { stream, channel, udp_port })
    }

    /// Queues a packet of RTP or RTCP, which is `head` and then `rest`.
    pub(super) fn send(&mut self, carriage: Carriage, is_rtcp: bool, head: &[u8], rest: &[u8]) {
        let start = self.output.len();
        self.output.extend([b'$', carriage.channel + u8::from(is_rtcp)]);
        self.output.extend(((head.len() + rest.len()) as u16).to_be_bytes());
        self.output.extend_from_slice(head);
        self.output.extend_from_slice(rest);
        if let Some((udp, port)) = self.udp.as_mut().zip(carriage.udp_port) {
            udp.send(port, is_rtcp, &self.output[start + 4..]);
            self.output.truncate(start);
        }
    }

    /// Joins the client to another node, from `request` on.
    pub(super) async fn relay(mut self, request: &Request, mut tunnel: Box<dyn Duplex>) {
        if tunnel
            .write_all(&[request.head.as_bytes(), &request.body, &self.input].concat())
            .await
            .is_ok()
        {
            let ((mut from_client, mut to_client), (mut from_node, mut to_node)) =
                (tokio::io::split(&mut self.stream), tokio::io::split(tunnel));
            tokio::select! {
                _ = tokio::io::copy(&mut from_client, &mut to_node) => {}
                _ = async {
                    let mut bytes = Vec::with_capacity(32 << 10);
                    while from_node.read_buf(&mut bytes).await? > 0 {
                        write_patiently(&mut to_client, &mut bytes).await?;
                    }
                    io::Result::Ok(())
                } => {}
            }
        }
    }
}
