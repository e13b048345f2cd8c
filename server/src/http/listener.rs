//! Accepting connections, and keeping slow or silent ones from staying.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Context;
use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use futures::TryFutureExt;
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::server::TlsStream;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;
use tower_http::timeout::TimeoutBody;

use super::connections::{ConnectionLimits, Connections, Counted, Slot, Standing};
use super::tls::TURN;
use super::{Tls, Turn};
use crate::api::ApiError;

/// How long a connection may be without a request. Above the minute after which proxies commonly
/// drop theirs, so that it is never closed just as one reuses it.
const IDLE: Duration = Duration::from_secs(75);
/// How long a request's body may stall.
const BODY_PATIENCE: Duration = Duration::from_secs(20);
const LARGEST_HEAD: usize = 64 << 10;
/// How long to wait after failing to accept, as when the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(crate) struct HttpListener {
    socket: TcpListener,
    address: SocketAddr,
    tls: Option<Tls>,
    /// What else comes over its TLS.
    pub(crate) turn: Option<Turn>,
    connections: Connections,
}

/// What all connections of a listener share.
struct Site<F> {
    protocol: Builder<TokioExecutor>,
    prepare: F,
    routes: Router,
    stop: CancellationToken,
}

impl HttpListener {
    pub(crate) async fn bind(
        address: SocketAddr,
        tls: Option<Tls>,
        limits: ConnectionLimits,
    ) -> anyhow::Result<Self> {
        let socket = TcpListener::bind(address).await;
        let socket = socket.with_context(|| format!("cannot listen on {address}"))?;
        Ok(Self {
            address: socket.local_addr()?,
            socket,
            tls,
            turn: None,
            connections: Connections::new(limits),
        })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) fn origin(&self) -> String {
        format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, self.address)
    }

    /// Has `prepare` change each request before it is routed. After `stop`, it returns once the
    /// replies that are under way have been sent.
    pub(crate) async fn serve<F>(mut self, prepare: F, routes: Router, stop: CancellationToken)
    where
        F: Fn(&mut Request) + Send + Sync + 'static,
    {
        let mut protocol = Builder::new(TokioExecutor::new());
        protocol
            .http1()
            .timer(TokioTimer::new())
            .header_read_timeout(IDLE)
            .max_buf_size(LARGEST_HEAD);
        protocol.http2().timer(TokioTimer::new()).keep_alive_interval(IDLE);
        // Without `with_state`, each route would be set up anew for each request.
        let site = Arc::new(Site { protocol, prepare, routes: routes.with_state(()), stop });
        let connections = TaskTracker::new();
        while let Some(accepted) = site.stop.run_until_cancelled(self.socket.accept()).await {
            match accepted {
                Ok((stream, _)) => {
                    let Some(slot) = site.stop.run_until_cancelled(self.connections.admit()).await
                    else {
                        break;
                    };
                    connections.spawn(self.welcome(stream, slot, site.clone()));
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
        drop(self);
        connections.close();
        connections.wait().await;
    }

    fn welcome<F>(
        &self,
        stream: TcpStream,
        slot: Slot,
        site: Arc<Site<F>>,
    ) -> impl Future<Output = ()> + use<F>
    where
        F: Fn(&mut Request) + Send + Sync + 'static,
    {
        // Nagle's algorithm would hold the tail of each HLS part for a round trip.
        _ = stream.set_nodelay(true);
        #[cfg(target_os = "linux")]
        fail_when_unread(&stream, IDLE);
        let (tls, turn) = (self.tls.as_ref().map(Tls::acceptor), self.turn.clone());
        let (watched, stream) =
            (slot.clone(), Counted { stream, slot: slot.clone(), is_plain: tls.is_none() });
        let serve = async move {
            match tls {
                None => site.serve(stream, slot).await,
                Some(tls) => match tls.accept(stream).await {
                    Ok(mut stream) => match turn {
                        Some(turn) if is_turn(&mut stream).await => {
                            let may_stay = || {
                                slot.note_request();
                                slot.establish(Standing::Member)
                            };
                            site.stop.run_until_cancelled(turn.serve(stream, may_stay)).await;
                        }
                        _ => site.serve(stream, slot).await,
                    },
                    Err(error) => tracing::debug!(%error, "a TLS handshake failed"),
                },
            }
        };
        async move {
            tokio::select! {
                () = serve => {}
                () = watched.evicted() => {}
            }
        }
    }
}

impl<F: Fn(&mut Request) + Send + Sync + 'static> Site<F> {
    async fn serve(
        self: Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        slot: Slot,
    ) {
        let (site, was_used) = (self.clone(), Arc::new(AtomicBool::new(false)));
        let idle = go_unused(was_used.clone());
        let service = service_fn(move |request: Request<Incoming>| {
            slot.note_request();
            was_used.store(true, Ordering::Relaxed);
            let mut request = request.map(|body| Body::new(TimeoutBody::new(BODY_PATIENCE, body)));
            (site.prepare)(&mut request);
            let (slot, standing) = (slot.clone(), standing_for(request.uri().path()));
            site.routes
                .clone()
                .oneshot(request)
                .map_ok(move |reply| establish(&slot, standing, reply))
        });
        let mut connection =
            pin!(self.protocol.serve_connection_with_upgrades(TokioIo::new(stream), service));
        // A token of its own, or each wake-up of each connection would take the same lock.
        let stop = self.stop.child_token();
        tokio::select! {
            _ = connection.as_mut() => return,
            () = stop.cancelled() => {}
            () = idle => {}
        }
        connection.as_mut().graceful_shutdown();
        _ = connection.await;
    }
}

/// The two highest bits of a STUN message are zero (RFC 8489 §5), and HTTP begins with a letter.
async fn is_turn(stream: &mut TlsStream<Counted>) -> bool {
    match stream.get_ref().1.alpn_protocol() {
        Some(protocol) => protocol == TURN,
        None => stream.fill_buf().await.is_ok_and(|bytes| bytes.first() == Some(&0)),
    }
}

/// What a request for `path` shows a connection to be, if it succeeds.
fn standing_for(path: &str) -> Option<Standing> {
    match path.split('/').collect::<Vec<_>>()[1..] {
        ["api" | "metrics", ..]
        | ["rooms", _, "ws" | "audio"]
        | ["node", "seats" | "tunnels", _] => Some(Standing::Member),
        ["rooms", _, "hls", ..] => Some(Standing::Viewer),
        _ => None,
    }
}

/// A WebSocket cannot be evicted, so it is refused if there is no lasting place for it.
fn establish(slot: &Slot, standing: Option<Standing>, reply: Response) -> Response {
    let is_upgrade = reply.status() == StatusCode::SWITCHING_PROTOCOLS;
    // A preflight gets 204 without a token.
    let has_succeeded = is_upgrade || reply.status() == StatusCode::OK;
    if standing.filter(|_| has_succeeded).is_some_and(|it| slot.establish(it)) || !is_upgrade {
        return reply;
    }
    ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "the limit of connections is reached")
        .into_response()
}

/// Otherwise a reply that nobody reads would hold its connection for good.
#[cfg(target_os = "linux")]
fn fail_when_unread(stream: &TcpStream, patience: Duration) {
    _ = socket2::SockRef::from(stream).set_tcp_user_timeout(Some(patience));
}

/// HTTP/2 has no time-out of its own for a client that only answers pings.
async fn go_unused(was_used: Arc<AtomicBool>) {
    tokio::time::sleep(IDLE).await;
    while was_used.swap(false, Ordering::Relaxed) {
        tokio::time::sleep(IDLE).await;
    }
}

#[cfg(test)]
mod tests {
    use hyper::client::conn::http2::handshake;
    use tokio::time::{Instant, sleep, timeout};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn an_http2_connection_lasts_only_while_it_makes_requests() {
        let (protocol, stop) = (Builder::new(TokioExecutor::new()), CancellationToken::new());
        let site = Site { protocol, prepare: |_: &mut Request| {}, routes: Router::new(), stop };
        let (near, far) = tokio::io::duplex(4_096);
        let slot = Connections::new(ConnectionLimits::new(1, false)).admit().await;
        let served = tokio::spawn(Arc::new(site).serve(far, slot));
        let (mut client, link) = handshake(TokioExecutor::new(), TokioIo::new(near)).await.unwrap();
        tokio::spawn(link);
        for _ in 0..5 {
            sleep(IDLE * 9 / 10).await;
            let request = Request::get("http://localhost/").body(Body::empty()).unwrap();
            assert_eq!(client.send_request(request).await.unwrap().status(), 404);
        }
        let last_request = Instant::now();
        timeout(2 * IDLE, served).await.unwrap().unwrap();
        assert!(last_request.elapsed() >= IDLE);
    }

    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn a_reply_that_is_not_read_fails() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let _client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let (mut stream, _) = listener.accept().await.unwrap();
        fail_when_unread(&stream, Duration::from_millis(100));
        let sent = timeout(IDLE, tokio::io::copy(&mut tokio::io::repeat(0), &mut stream)).await;
        assert_eq!(sent.unwrap().unwrap_err().kind(), io::ErrorKind::TimedOut);
    }
}
