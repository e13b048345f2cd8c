//! TURN over TLS, which shares the port of HTTPS.

use tokio::io::AsyncWriteExt;
use tympan::streaming::Duplex;
use tympan::webrtc::{Misdirected, Transport};

use crate::cluster::Cluster;

/// Clones are the same.
#[derive(Clone)]
pub(crate) struct Turn {
    pub(crate) transport: Transport,
    pub(crate) cluster: Option<Cluster>,
}

impl Turn {
    /// The name by which other nodes ask for it.
    pub(crate) const PROTOCOL: &str = "turn";

    /// Serves a client, or passes it on to the node that has given it its credentials. That one ends
    /// the connection at once if they are false.
    pub(crate) async fn serve(&self, stream: impl Duplex, may_stay: impl Fn() -> bool) {
        let served = async {
            let elsewhere = self.transport.serve_turn(stream, &may_stay).await?;
            if let Some(Misdirected { relay, unread, mut stream, .. }) = elsewhere
                && let Some(cluster) = &self.cluster
                && let Some(mut tunnel) = cluster.tunnel_to_relay(&relay).await
                && may_stay()
            {
                tunnel.write_all(&unread).await?;
                tokio::io::copy_bidirectional(&mut stream, &mut tunnel).await?;
            }
            std::io::Result::Ok(())
        };
        if let Err(error) = served.await {
            tracing::debug!(%error, "a TURN connection ended");
        }
    }
}
