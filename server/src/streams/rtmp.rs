//! The ports for RTMP and RTMPS.

use anyhow::Context;
use async_trait::async_trait;
use futures::future::join_all;
use tympan::rtmp::Server;
use tympan::streaming::Duplex;

use crate::serve::{Listener, Wiring};

/// At least one, each with its name.
pub(crate) struct Ports(Vec<(&'static str, Server)>);

#[async_trait]
impl Listener for Ports {
    async fn bind(Wiring { settings, tls, gate, .. }: &Wiring) -> anyhow::Result<Option<Self>> {
        let (streams, mut ports) = (&settings.streams, Vec::new());
        for (name, address) in [("RTMP", streams.rtmp_listen), ("RTMPS", streams.rtmps_listen)] {
            let Some(address) = address else { continue };
            let server = Server::bind(address, gate.clone()).await;
            let Some(mut server) = streams.bound(name, address, server)? else { continue };
            if name == "RTMPS" {
                let tls =
                    tls.context("--rtmps-listen needs --tls-cert and --tls-key, or --domain")?;
                server = server.tls(tls.plain.clone());
            }
            ports.push((name, server.max_half_open(settings.limits.max_half_open.get())));
        }
        Ok((!ports.is_empty()).then_some(Self(ports)))
    }

    fn protocol(&self) -> &'static str {
        "rtmp"
    }

    fn announcement(&self) -> String {
        let line = |(name, server): &(_, Server)| format!("{name} on TCP {}", server.local_addr());
        self.0.iter().map(line).collect::<Vec<_>>().join("\n")
    }

    fn ports(&self) -> Vec<(String, u16)> {
        self.0
            .iter()
            .map(|(name, server)| (name.to_lowercase(), server.local_addr().port()))
            .collect()
    }

    async fn serve(&self) {
        join_all(self.0.iter().map(|(_, server)| server.run())).await;
    }

    async fn take_over(&self, tunnel: Box<dyn Duplex>) {
        self.0[0].1.take_over(tunnel).await;
    }
}
