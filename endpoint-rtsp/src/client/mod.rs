//! An RTSP 1.0 client (RFC 2326) that plays one presentation.
//!
//! It is ours because retina, the usual one, buffers a camera's answer without any bound.

mod control;
#[cfg(feature = "tls")]
pub(crate) mod tls;
mod udp;

use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, sleep_until, timeout};
use url::Url;

use self::control::Control;
use self::udp::PortPair;
use crate::description::{Description, Stream};
use crate::inbound::{Inbound, Packet};
use crate::message::{Message, Response, first_of_range};
use crate::{CameraError, Fault, RtspSource, Transport};

/// The session timeout of a camera that states none (§12.37), and the longest that we rely on.
const SESSION_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_REDIRECTS: usize = 5;

/// One connection to a camera. Call [`close`](Self::close), since many allow only a few sessions.
pub(crate) struct Session {
    control: Control,
    description: Description,
    transport: Transport,
    timeout: Duration,
    feeds: Vec<ActiveStream>,
    keep_alive: KeepAlive,
}

/// A stream that has been set up.
struct ActiveStream {
    route: Route,
    inbound: Inbound,
}

enum Route {
    /// RTP has this channel of the connection, and RTCP the next (§10.12).
    Interleaved(u8),
    Udp(PortPair),
}

struct KeepAlive {
    method: &'static str,
    interval: Duration,
    due: Instant,
    is_answered: bool,
}

impl Session {
    pub(crate) async fn describe(source: &RtspSource) -> Result<Self, CameraError> {
        let (control, url, answer) = ask_for_description(source).await?;
        let keep_alive = KeepAlive {
            method: "OPTIONS",
            interval: SESSION_TIMEOUT / 2,
            due: Instant::now(),
            is_answered: true,
        };
        let description = Description::parse(&url, &answer).map_err(CameraError::protocol)?;
        // Datagrams would be in the clear.
        let transport = if source.address.is_secure() { Transport::Tcp } else { source.transport };
        let timeout = source.timeout;
        Ok(Self { control, description, transport, timeout, feeds: Vec::new(), keep_alive })
    }

    pub(crate) fn streams(&self) -> &[Stream] {
        &self.description.streams
    }

    /// Sets these streams up, and has the camera start.
    pub(crate) async fn play(&mut self, streams: Vec<usize>) -> Result<(), CameraError> {
        for stream in streams {
            let route = self.set_up(stream).await?;
            let payload_type = self.description.streams[stream].payload_type;
            let inbound = Inbound::new(stream, payload_type, matches!(route, Route::Udp(_)));
            self.feeds.push(ActiveStream { route, inbound });
        }
        // Many cameras get `RTP-Info` wrong, and the sender's clock has no need of it.
        self.control.ask("PLAY", &self.description.control, "Range: npt=0.000-\r\n").await?;
        self.keep_alive.due = Instant::now() + self.keep_alive.interval;
        Ok(())
    }

    async fn set_up(&mut self, stream: usize) -> Result<Route, CameraError> {
        let url = self.description.streams[stream].control.clone();
        if self.transport == Transport::Tcp {
            let asked = 2 * self.feeds.len() as u8;
            let wish = format!("RTP/AVP/TCP;unicast;interleaved={asked}-{}", asked + 1);
            let granted = self.ask_for_transport(&url, &wish).await?;
            let channel = granted.parameter("transport", "interleaved").and_then(first_of_range);
            return Ok(Route::Interleaved(channel.unwrap_or(asked)));
        }
        let camera = self.control.camera_ip();
        let ports = PortPair::bind(camera).await?;
        let wish = format!("RTP/AVP/UDP;unicast;client_port={}-{}", ports.first, ports.first + 1);
        let granted = self.ask_for_transport(&url, &wish).await?;
        if let Some(port) = granted.parameter("transport", "server_port").and_then(first_of_range) {
            ports.open_firewall(port).await;
        }
        let source = granted.parameter("transport", "source").and_then(|ip| ip.parse().ok());
        Ok(Route::Udp(ports.also_from(source)))
    }

    async fn ask_for_transport(&mut self, url: &Url, wish: &str) -> Result<Response, CameraError> {
        let granted = self.control.ask("SETUP", url, &format!("Transport: {wish}\r\n")).await?;
        let id = granted.header("session").and_then(|value| value.split(';').next());
        let id = id.ok_or_else(|| CameraError::protocol("its answer to SETUP names no session"))?;
        // Some cameras name another for each stream, and go by the first.
        self.control.session.get_or_insert_with(|| id.trim().into());
        let seconds = granted.parameter("session", "timeout").and_then(|it| it.parse().ok());
        if let Some(seconds @ 1..) = seconds {
            self.keep_alive.interval = Duration::from_secs(seconds).min(SESSION_TIMEOUT) / 2;
        }
        Ok(granted)
    }

    /// The next packet of a playing session, which this keeps alive. Safe to cancel.
    pub(crate) async fn next(&mut self) -> Result<Packet, CameraError> {
        loop {
            let (feed, is_rtcp, data) = tokio::select! {
                message = self.control.next() => match message? {
                    Message::Data { channel, data } => match self.feed_of(channel) {
                        Some((feed, is_rtcp)) => (feed, is_rtcp, data),
                        None => continue,
                    },
                    Message::Response(answer) => {
                        self.keep_alive.note(&answer);
                        if self.control.note_challenge(&answer) {
                            // Its nonce was stale, so the session has not been renewed.
                            self.keep_alive.due = Instant::now() + Duration::from_secs(1);
                        }
                        continue;
                    }
                    // None of a camera's own needs an answer for playing.
                    Message::Request(_) => continue,
                },
                datagram = next_datagram(&mut self.feeds) => datagram,
                () = sleep_until(self.keep_alive.due) => {
                    self.keep_alive()?;
                    continue;
                }
            };
            if let Some(packet) = self.feeds[feed].inbound.read(data, is_rtcp) {
                return Ok(packet);
            }
        }
    }

    fn feed_of(&self, channel: u8) -> Option<(usize, bool)> {
        self.feeds.iter().enumerate().find_map(|(index, feed)| match feed.route {
            Route::Interleaved(rtp) if channel.wrapping_sub(rtp) < 2 => {
                Some((index, channel != rtp))
            }
            _ => None,
        })
    }

    fn keep_alive(&mut self) -> Result<(), CameraError> {
        if !std::mem::take(&mut self.keep_alive.is_answered) {
            return Err(CameraError::new(
                Fault::Disconnected,
                "the camera did not answer a keep-alive",
            ));
        }
        self.keep_alive.due = Instant::now() + self.keep_alive.interval;
        self.control.send(self.keep_alive.method, &self.description.base, "");
        Ok(())
    }

    /// Ends the session at the camera, if there is one and the camera still listens.
    pub(crate) async fn close(mut self, patience: Duration) {
        if self.control.session.is_some() {
            let teardown = self.control.ask("TEARDOWN", &self.description.base, "");
            _ = timeout(patience.min(self.timeout), teardown).await;
        }
    }
}

impl KeepAlive {
    /// `OPTIONS` does not renew a session everywhere, so its answer may name something better.
    fn note(&mut self, answer: &Response) {
        self.is_answered = true;
        let offered = answer.header("public").unwrap_or_default();
        let better = ["GET_PARAMETER", "SET_PARAMETER"].into_iter().find(|it| offered.contains(it));
        self.method = better.unwrap_or(self.method);
    }
}

/// The connection that answers `DESCRIBE`, the URL for which it does, and its answer.
async fn ask_for_description(source: &RtspSource) -> Result<(Control, Url, Response), CameraError> {
    let mut address = source.address.clone();
    for _ in 0..=MAX_REDIRECTS {
        let mut control = Control::connect(&address, source).await?;
        let answer = control.ask("DESCRIBE", &address.url, "Accept: application/sdp\r\n").await?;
        match answer.header("location").filter(|_| answer.status >= 300) {
            Some(location) => {
                address = address.redirected(location).map_err(CameraError::protocol)?
            }
            None => return Ok((control, address.url, answer)),
        }
    }
    Err(CameraError::protocol("it redirects too often"))
}

/// A datagram, with its feed and whether it came to the RTCP port. Audio goes first, being rarer.
async fn next_datagram(feeds: &mut [ActiveStream]) -> (usize, bool, Bytes) {
    poll_fn(|cx| {
        for (index, feed) in feeds.iter_mut().enumerate().rev() {
            if let Route::Udp(ports) = &mut feed.route
                && let Poll::Ready((is_rtcp, data)) = ports.poll_receive(cx)
            {
                return Poll::Ready((index, is_rtcp, data));
            }
        }
        Poll::Pending
    })
    .await
}
