//! Passing a request on to another node, and its reply back.

use std::time::Duration;

use anyhow::bail;
use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::header::{CONNECTION, HOST, TE, TRANSFER_ENCODING, UPGRADE};
use axum::http::{HeaderMap, StatusCode, Version};
use axum::response::Response;
use futures::StreamExt;
use hyper::upgrade::Upgraded;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::sync::watch;

use super::Node;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);
const KEEPALIVE: Duration = Duration::from_secs(2);
/// Below the time after which a node closes an idle connection.
const POOL_IDLE: Duration = Duration::from_secs(30);

pub(super) struct Forwarder {
    client: Client<HttpConnector, Body>,
    nodes: watch::Receiver<Vec<Node>>,
}

impl Forwarder {
    pub(super) fn new(nodes: watch::Receiver<Vec<Node>>) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        // A player's tunnel only reads, and would wait for ever on a machine that has died.
        connector.set_keepalive(Some(KEEPALIVE));
        connector.set_keepalive_interval(Some(KEEPALIVE));
        connector.set_connect_timeout(Some(CONNECT_TIMEOUT));
        let mut client = Client::builder(TokioExecutor::new());
        client.pool_timer(TokioTimer::new()).pool_idle_timeout(POOL_IDLE);
        Self { client: client.build(connector), nodes }
    }

    /// Sends `request` to `target`, a path and query.
    pub(super) async fn send(
        &self,
        node: &str,
        target: &str,
        mut request: Request,
    ) -> anyhow::Result<Response> {
        *request.uri_mut() = format!("http://{node}{target}").parse()?;
        *request.version_mut() = Version::HTTP_11;
        request.headers_mut().remove(HOST);
        let client = is_websocket(&request).then(|| hyper::upgrade::on(&mut request));
        if client.is_none() {
            remove_hop_headers(request.headers_mut());
        }
        let mut reply = tokio::select! {
            reply = self.client.request(request) => reply?,
            () = self.gone(node) => bail!("it has left the cluster"),
        };
        if let Some(client) = client.filter(|_| reply.status() == StatusCode::SWITCHING_PROTOCOLS) {
            let (other, gone) = (hyper::upgrade::on(&mut reply), self.gone(node));
            tokio::spawn(async move {
                let Ok(ends) = tokio::try_join!(client, other) else { return };
                let [mut client, mut other] = <[_; 2]>::from(ends).map(TokioIo::new);
                tokio::select! {
                    _ = tokio::io::copy_bidirectional(&mut client, &mut other) => {}
                    () = gone => {}
                }
            });
            return Ok(reply.map(Body::new));
        }
        remove_hop_headers(reply.headers_mut());
        Ok(reply.map(|body| match body.size_hint().exact() {
            Some(0) => Body::new(body),
            _ => Body::from_stream(Body::new(body).into_data_stream().take_until(self.gone(node))),
        }))
    }

    /// Switches a connection to `protocol`; `None` if the node declines.
    pub(super) async fn upgrade(
        &self,
        node: &str,
        target: &str,
        protocol: &str,
    ) -> anyhow::Result<Option<Upgraded>> {
        let request = Request::get(format!("http://{node}{target}"))
            .header(CONNECTION, "upgrade")
            .header(UPGRADE, protocol);
        let reply = self.client.request(request.body(Body::empty())?);
        let reply = tokio::time::timeout(CONNECT_TIMEOUT, reply).await??;
        Ok(hyper::upgrade::on(reply).await.ok())
    }

    /// Whether a node says that it has `thing`, a path below `/node/`.
    pub(super) async fn has(&self, node: &str, thing: &str) -> bool {
        let target = format!("/node/{thing}");
        let reply =
            tokio::time::timeout(PROBE_TIMEOUT, self.send(node, &target, Request::default())).await;
        reply.is_ok_and(|reply| reply.is_ok_and(|reply| reply.status() == StatusCode::NO_CONTENT))
    }

    /// Resolves when a node's lease ends. A machine that dies closes none of its sockets.
    pub(super) fn gone(&self, node: &str) -> impl Future<Output = ()> + use<> {
        let (mut nodes, node) = (self.nodes.clone(), node.to_owned());
        async move {
            let is_in = |nodes: &Vec<Node>| nodes.iter().any(|each| each.address == node);
            // One that has just joined may not be known here yet.
            _ = nodes.wait_for(is_in).await;
            _ = nodes.wait_for(|nodes| !is_in(nodes)).await;
        }
    }
}

pub(super) fn is_websocket(request: &Request) -> bool {
    request
        .headers()
        .get(UPGRADE)
        .is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(b"websocket"))
}

fn remove_hop_headers(headers: &mut HeaderMap) {
    for name in [CONNECTION, TE, TRANSFER_ENCODING, UPGRADE] {
        headers.remove(name);
    }
    headers.remove("keep-alive");
}
