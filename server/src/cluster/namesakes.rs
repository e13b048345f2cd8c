//! Two recordings of one name, which come about when an id is used again while a node is away.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use axum::extract::Request;
use tokio::time::{sleep, timeout};
use tympan::recording::Archive;

use super::Cluster;
use super::gateway::{LIST_TIMEOUT, read_json};
use crate::dates::dated;

const LOOK_EVERY: Duration = Duration::from_millis(500);

/// Whenever nodes meet, the older of two namesakes gets its date after its id. The newer keeps the
/// URL at which it has been answering.
pub(crate) async fn keep_names_apart(cluster: Cluster, archive: Archive) {
    let (mut checked, mut returns) = (Vec::new(), 0);
    loop {
        let (others, returns_now) = (cluster.others(), cluster.returns());
        let is_same = std::mem::replace(&mut returns, returns_now) == returns_now;
        checked.retain(|node| is_same && others.contains(node));
        for node in others {
            if !checked.contains(&node) {
                match give_way_to(&node, &cluster, &archive).await {
                    Ok(()) => checked.push(node),
                    Err(error) => tracing::debug!(node, "cannot compare recordings yet: {error:#}"),
                }
            }
        }
        sleep(LOOK_EVERY).await;
    }
}

async fn give_way_to(node: &str, cluster: &Cluster, archive: &Archive) -> anyhow::Result<()> {
    let ask = async {
        read_json(
            cluster.forwarder().send(node, "/node/recordings", Request::default()).await.ok()?,
        )
        .await
    };
    let theirs: Vec<(String, String, SystemTime)> =
        timeout(LIST_TIMEOUT, ask).await?.context("it does not list its recordings")?;
    let theirs: HashMap<_, _> =
        theirs.into_iter().map(|(name, uid, at)| (name, (at, uid))).collect();
    for (name, uid, began) in archive.index().await? {
        let is_older = |(at, other): &(_, String)| *other != uid && (began, &uid) < (*at, other);
        if let Some((room, id)) =
            name.split_once('/').filter(|_| theirs.get(&name).is_some_and(is_older))
        {
            let new_name = format!("{room}/{}", dated(id, began));
            archive.rename(&name, &new_name).await?;
            tracing::warn!(
                name,
                new_name,
                "renamed a recording whose id was used again on another node"
            );
        }
    }
    Ok(())
}
