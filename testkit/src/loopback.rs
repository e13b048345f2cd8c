//! HTTP on free loopback ports.

use std::net::{Ipv4Addr, SocketAddr};

use axum::Router;
use axum::serve::ListenerExt;
use reqwest::Client;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use crate::PATIENCE;

/// An HTTP client for loopback.
pub fn http() -> Client {
    let builder = Client::builder().no_proxy().tls_certs_only([]).timeout(PATIENCE);
    builder.build().expect("an HTTP client")
}

/// A TCP port for a program that cannot pick its own, or must get the same one twice. It is below
/// those that the system hands out, so nothing takes it by chance in between.
pub fn free_port() -> u16 {
    let is_free = |port: &u16| std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, *port)).is_ok();
    std::iter::repeat_with(|| fastrand::u16(15_000..30_000))
        .take(100)
        .find(is_free)
        .expect("a free port")
}

/// A router served from this process, as an application that embeds Tympan would.
pub struct App {
    address: SocketAddr,
    task: JoinHandle<std::io::Result<()>>,
}

impl App {
    /// Serves `router` until this is dropped.
    pub async fn serve(router: Router) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.expect("a free port");
        let address = listener.local_addr().expect("a bound address");
        let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        Self { address, task: tokio::spawn(axum::serve(listener, router).into_future()) }
    }

    /// The address of `path`, which starts with a slash.
    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }
}

impl Drop for App {
    fn drop(&mut self) {
        self.task.abort();
    }
}
