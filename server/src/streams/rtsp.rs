//! The ports for RTSP.

use async_trait::async_trait;
use tympan::rtsp::Server;
use tympan::streaming::Duplex;

use crate::serve::{Listener, Wiring};

#[async_trait]
impl Listener for Server {
    async fn bind(Wiring { settings, gate, .. }: &Wiring) -> anyhow::Result<Option<Self>> {
        let Some(address) = settings.streams.rtsp_listen else { return Ok(None) };
        let server = Server::bind(address, gate.clone()).await;
        let server = settings.streams.bound("RTSP", address, server)?;
        Ok(server.map(|server| server.max_half_open(settings.limits.max_half_open.get())))
    }

    fn protocol(&self) -> &'static str {
        "rtsp"
    }

    fn announcement(&self) -> String {
        let (address, rtp) = (self.local_addr(), self.rtp_port());
        format!("RTSP on TCP {address}\nRTSP's media on UDP ports {rtp} and {}", rtp + 1)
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
