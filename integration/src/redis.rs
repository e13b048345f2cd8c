//! A real Redis on loopback.

use nix::sys::signal::Signal;

use crate::programs::program;
use crate::{Process, free_port};

/// A Redis that stores nothing on disk.
pub struct Redis {
    /// The program, for signals.
    pub process: Process,
    port: u16,
}

impl Redis {
    /// Starts it on a free port.
    pub async fn start() -> Self {
        Self::on(free_port()).await
    }

    /// Its `redis://` URL.
    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// Ends it without warning.
    pub async fn kill(&mut self) {
        self.process.signal(Signal::SIGKILL);
        self.process.ended().await;
    }

    /// Starts it again, on the same port and knowing nothing.
    pub async fn restart(&mut self) {
        *self = Self::on(self.port).await;
    }

    async fn on(port: u16) -> Self {
        let mut redis = program("redis-server");
        redis.args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", ""]);
        let process = Process::spawn(&mut redis);
        process.line_after("Ready to accept connections").await;
        Self { process, port }
    }
}
