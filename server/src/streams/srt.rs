//! The port for SRT.

use std::time::Duration;

use anyhow::{Context, ensure};
use async_trait::async_trait;
use tympan::srt::Server;
use tympan::streaming::Duplex;

use crate::serve::{Listener, Wiring};
use crate::settings::secret_variable;

const PASSPHRASE: &str = "TYMPAN_SRT_PASSPHRASE";

#[async_trait]
impl Listener for Server {
    async fn bind(Wiring { settings, gate, .. }: &Wiring) -> anyhow::Result<Option<Self>> {
        let streams = &settings.streams;
        let Some(address) = streams.srt_listen else {
            ensure!(streams.srt_latency.is_none(), "--srt-latency needs --srt-listen");
            return Ok(None);
        };
        let server = Server::bind(address, gate.clone());
        let Some(mut server) = streams.bound("SRT", address, server)? else { return Ok(None) };
        if let Some(passphrase) = secret_variable(PASSPHRASE)? {
            server =
                server.passphrase(passphrase.trim_end_matches(['\r', '\n'])).context(PASSPHRASE)?;
        }
        if let Some(milliseconds) = streams.srt_latency {
            server = server.latency(Duration::from_millis(milliseconds.into()));
        }
        Ok(Some(server.max_half_open(settings.limits.max_half_open.get())))
    }

    fn protocol(&self) -> &'static str {
        "srt"
    }

    fn announcement(&self) -> String {
        format!("SRT on UDP {}", self.local_addr())
    }

    fn ports(&self) -> Vec<(String, u16)> {
        vec![(self.protocol().into(), self.local_addr().port())]
    }

    async fn serve(&self) {
        self.run().await;
    }

    async fn take_over(&self, tunnel: Box<dyn Duplex>) {
        Server::take_over(self, tunnel).await;
    }
}
