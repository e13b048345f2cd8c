//! The events of all nodes, as one stream.

use std::collections::HashSet;
use std::convert::Infallible;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::Response;
use futures::StreamExt;
use futures::future::join_all;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Cluster;
use super::gateway::{LIST_TIMEOUT, send};

/// How often nodes that are new, or whose stream has broken, are asked.
const LOOK_EVERY: Duration = Duration::from_millis(250);
/// Beyond so many, a slow listener holds up its streams, and each node tells what it has missed.
const BACKLOG: usize = 64;

/// It ends with this node's own stream.
pub(super) async fn merge(cluster: Cluster, request: Request, next: Next) -> Response {
    let (head, _) = request.into_parts();
    let own = next.run(Request::from_parts(head.clone(), Body::empty())).await;
    // Before the reply, so that nothing which follows it is missed.
    let first = cluster.others().into_iter().map(async |it| (ask(&cluster, &it, &head).await, it));
    let first = join_all(first).await;
    let (sender, mut messages) = mpsc::channel(BACKLOG);
    own.map(|own| {
        tokio::spawn(async move {
            tokio::select! {
                () = pass_on(own, &sender) => {}
                () = follow_others(cluster, head, first, &sender) => {}
                () = sender.closed() => {}
            }
        });
        let messages = futures::stream::poll_fn(move |cx| messages.poll_recv(cx));
        Body::from_stream(messages.map(Ok::<_, Infallible>))
    })
}

async fn follow_others(
    cluster: Cluster,
    head: Parts,
    first: Vec<(Option<Body>, String)>,
    sender: &mpsc::Sender<Bytes>,
) {
    let (mut streams, mut followed, mut due) = (JoinSet::new(), HashSet::new(), first);
    loop {
        for (body, node) in due.into_iter().filter(|(_, node)| followed.insert(node.clone())) {
            let (cluster, head, sender) = (cluster.clone(), head.clone(), sender.clone());
            streams.spawn(async move {
                let body = if body.is_some() { body } else { ask(&cluster, &node, &head).await };
                pass_on(body.unwrap_or_default(), &sender).await;
                node
            });
        }
        sleep(LOOK_EVERY).await;
        while let Some(Ok(ended)) = streams.try_join_next() {
            followed.remove(&ended);
        }
        due = cluster.others().into_iter().map(|node| (None, node)).collect();
    }
}

async fn ask(cluster: &Cluster, node: &str, head: &Parts) -> Option<Body> {
    let reply =
        timeout(LIST_TIMEOUT, send(cluster, node, head.clone(), Body::empty())).await.ok()??;
    reply.status().is_success().then(|| reply.into_body())
}

/// Passes on only whole messages, each of which ends with an empty line.
async fn pass_on(body: Body, sender: &mpsc::Sender<Bytes>) {
    let (mut chunks, mut unsent) = (body.into_data_stream(), Vec::new());
    while let Some(Ok(chunk)) = chunks.next().await {
        unsent.extend(chunk);
        if let Some(end) = unsent.windows(2).rposition(|pair| pair == b"\n\n") {
            _ = sender.send(unsent.drain(..end + 2).collect()).await;
        }
    }
}
