//! The connection: requests, their answers, and authentication.

use std::fmt::Write;
use std::io;
use std::net::IpAddr;
use std::time::Duration;

use bytes::BytesMut;
use http_auth::{PasswordClient, PasswordParams};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tympan_net::Duplex;
use url::Url;

use crate::address::{Address, Credentials};
use crate::message::{self, Message, Response};
use crate::{CameraError, Fault, RtspSource};

const USER_AGENT: &str = concat!("Tympan/", env!("CARGO_PKG_VERSION"));
const READ_SIZE: usize = 16 << 10;

pub(super) struct Control {
    stream: Box<dyn Duplex>,
    camera_ip: IpAddr,
    timeout: Duration,
    /// Never more than one message and one read.
    input: BytesMut,
    output: BytesMut,
    credentials: Option<Credentials>,
    challenge: Option<PasswordClient>,
    sequence: u32,
    pub(super) session: Option<String>,
}

impl Control {
    pub(super) async fn connect(
        address: &Address,
        source: &RtspSource,
    ) -> Result<Self, CameraError> {
        let timeout = source.timeout;
        let connect = async {
            let stream = TcpStream::connect(address.to_string()).await?;
            io::Result::Ok((stream.peer_addr()?.ip(), stream))
        };
        let (camera_ip, stream) = in_time(timeout, connect).await?.map_err(unreachable)?;
        let stream: Box<dyn Duplex> = match address.url.host_str() {
            #[cfg(feature = "tls")]
            Some(host) if address.is_secure() => {
                Box::new(in_time(timeout, source.trust.secure(host, stream)).await??)
            }
            _ => Box::new(stream),
        };
        let (input, output, credentials) =
            (BytesMut::new(), BytesMut::new(), address.credentials.clone());
        Ok(Self {
            stream,
            camera_ip,
            timeout,
            input,
            output,
            credentials,
            challenge: None,
            sequence: 0,
            session: None,
        })
    }

    pub(super) fn camera_ip(&self) -> IpAddr {
        self.camera_ip
    }

    /// Makes a request, and gives its answer if that is a success or a redirect of `DESCRIBE`.
    /// `headers` are whole lines.
    pub(super) async fn ask(
        &mut self,
        method: &str,
        url: &Url,
        headers: &str,
    ) -> Result<Response, CameraError> {
        let mut answer = self.exchange(method, url, headers).await?;
        if self.note_challenge(&answer) {
            answer = self.exchange(method, url, headers).await?;
        }
        let (fault, reason) = match answer.status {
            200..300 => return Ok(answer),
            300..=399 if method == "DESCRIBE" && answer.header("location").is_some() => {
                return Ok(answer);
            }
            401 | 403 if self.credentials.is_none() => {
                (Fault::Unauthorized, "wants a user name and password")
            }
            401 | 403 => (Fault::Unauthorized, "refuses the user name or password"),
            404 => (Fault::NotFound, "has no stream at that path"),
            461 if headers.contains("/TCP") => (Fault::Unsupported, "does not send over TCP"),
            461 => (Fault::Unsupported, "does not send over UDP"),
            // Its own words may quote the URL.
            status => {
                return Err(CameraError::protocol(format!(
                    "it answers {method} with status {status}"
                )));
            }
        };
        Err(CameraError::new(fault, format!("the camera {reason}")))
    }

    /// Packets that come before the answer are passed over, as some cameras send at `SETUP`.
    async fn exchange(
        &mut self,
        method: &str,
        url: &Url,
        headers: &str,
    ) -> Result<Response, CameraError> {
        self.send(method, url, headers);
        let (sequence, patience) = (self.sequence, self.timeout);
        let is_ours = |answer: &Response| {
            answer
                .header("cseq")
                .and_then(|it| it.parse::<u32>().ok())
                .is_none_or(|it| it >= sequence)
        };
        let answer = async {
            loop {
                match self.next().await? {
                    Message::Response(answer) if is_ours(&answer) => return Ok(answer),
                    _ => {}
                }
            }
        };
        in_time(patience, answer).await?
    }

    /// Says whether `answer` is a challenge that later requests can meet.
    pub(super) fn note_challenge(&mut self, answer: &Response) -> bool {
        if answer.status != 401 || self.credentials.is_none() {
            return false;
        }
        let challenges = answer.headers("www-authenticate");
        self.challenge =
            challenges.fold(PasswordClient::builder(), |all, one| all.challenges(one)).build().ok();
        self.challenge.is_some()
    }

    /// Queues a request, which goes out while [`next`](Self::next) is awaited.
    pub(super) fn send(&mut self, method: &str, url: &Url, headers: &str) {
        self.sequence += 1;
        let (sequence, out) = (self.sequence, &mut self.output);
        _ = write!(
            out,
            "{method} {url} RTSP/1.0\r\nCSeq: {sequence}\r\nUser-Agent: {USER_AGENT}\r\n"
        );
        if let Some(session) = &self.session {
            _ = write!(out, "Session: {session}\r\n");
        }
        if let Some((challenge, Credentials { username, password })) =
            self.challenge.as_mut().zip(self.credentials.as_ref())
            && let Ok(proof) = challenge.respond(&PasswordParams {
                username,
                password,
                uri: url.as_str(),
                method,
                body: Some(&[]),
            })
        {
            _ = write!(out, "Authorization: {proof}\r\n");
        }
        _ = write!(out, "{headers}\r\n");
    }

    /// Safe to cancel.
    pub(super) async fn next(&mut self) -> Result<Message, CameraError> {
        let broken = |error| {
            CameraError::new(
                Fault::Disconnected,
                format!("the connection to the camera broke: {error}"),
            )
        };
        self.stream.write_all_buf(&mut self.output).await.map_err(broken)?;
        self.stream.flush().await.map_err(broken)?;
        loop {
            if let Some(message) = message::take(&mut self.input).map_err(CameraError::protocol)? {
                return Ok(message);
            }
            self.input.reserve(READ_SIZE);
            if self.stream.read_buf(&mut self.input).await.map_err(broken)? == 0 {
                return Err(CameraError::new(
                    Fault::Disconnected,
                    "the camera closed the connection",
                ));
            }
        }
    }
}

async fn in_time<T>(patience: Duration, work: impl Future<Output = T>) -> Result<T, CameraError> {
    timeout(patience, work).await.map_err(|_| unreachable(format!("no answer in {patience:?}")))
}

fn unreachable(cause: impl std::fmt::Display) -> CameraError {
    CameraError::new(Fault::Unreachable, format!("the camera is unreachable: {cause}"))
}
