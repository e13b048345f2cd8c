//! Phone calls through the server, with baresip and SIPp.

pub(crate) mod baresip;
mod browser;
mod scenarios;
mod secure;
mod settings;
mod sipp;

use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::sync::atomic::{AtomicU16, Ordering};

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};
use tokio::process::Command;
use tympan_integration::{Server, programs, wait_for};

/// An address that is free on UDP and TCP, as is the port after it, which baresip takes for TLS.
/// It lies below the range from which other tests' sockets get their ports.
fn free_address() -> SocketAddr {
    static NEXT: AtomicU16 = AtomicU16::new(20_000);
    loop {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, NEXT.fetch_add(2, Ordering::Relaxed)));
        let is_free = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok();
        if UdpSocket::bind(address).is_ok()
            && is_free(address.port())
            && is_free(address.port() + 1)
        {
            return address;
        }
    }
}

/// An open server that has SIP.
struct Exchange {
    server: Server,
    sip: String,
}

impl Exchange {
    async fn open(arguments: &[&str]) -> Self {
        Self::start(Self::command().args(arguments)).await
    }

    fn command() -> Command {
        let mut command = programs::tympan();
        command.args(["serve", "--open", "--sip-listen", "127.0.0.1:0"]);
        command.env("TYMPAN_SECRET", Server::SECRET);
        command
    }

    async fn start(command: &mut Command) -> Self {
        let server = Server::start(command).await;
        let sip = server.process.line_after("SIP on UDP and TCP ").await;
        Self { server, sip }
    }

    /// Calls `to` from room `r`.
    async fn dial(&self, id: &str, to: &str) {
        let call = json!({ "type": "sip", "id": id, "to": to });
        let (status, reply) = self.server.api(Method::POST, "/rooms/r/endpoints", call).await;
        assert_eq!(status, StatusCode::CREATED, "{reply}");
    }

    async fn tell(&self, id: &str, commands: Value) {
        let path = format!("/rooms/r/endpoints/{id}/sip");
        assert_eq!(self.server.api(Method::POST, &path, commands).await.0, StatusCode::ACCEPTED);
    }

    async fn hang_up(&self, id: &str) {
        let path = format!("/rooms/r/endpoints/{id}");
        assert_eq!(
            self.server.api(Method::DELETE, &path, Value::Null).await.0,
            StatusCode::NO_CONTENT
        );
    }

    async fn status(&self) -> Value {
        self.server.api(Method::GET, "/sip", Value::Null).await.1
    }

    async fn registration_becomes(&self, state: &str) {
        wait_for(state, async || self.status().await, |now| now["registration"] == state).await;
    }

    /// Waits until the newest call has `value` as its `field`, and returns it.
    async fn call_has(&self, field: &str, value: &str) -> Value {
        let newest = async || self.status().await["calls"].as_array().unwrap().last().cloned();
        let is_it = |call: &Option<Value>| call.as_ref().is_some_and(|call| call[field] == value);
        wait_for(&format!("a call's {field} to be {value}"), newest, is_it).await.unwrap()
    }
}
