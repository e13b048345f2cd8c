//! Being asked to stop, or to read files again.

use anyhow::Context;
use nix::sys::signal::Signal;
use tokio::signal::unix::{self, SignalKind};

/// SIGINT and SIGTERM, which no longer end the process once this exists.
pub(crate) struct StopSignals {
    interrupt: unix::Signal,
    terminate: unix::Signal,
}

impl StopSignals {
    pub(crate) fn catch() -> anyhow::Result<Self> {
        Ok(Self {
            interrupt: catch(SignalKind::interrupt())?,
            terminate: catch(SignalKind::terminate())?,
        })
    }

    pub(crate) async fn next(&mut self) -> Signal {
        tokio::select! {
            _ = self.interrupt.recv() => Signal::SIGINT,
            _ = self.terminate.recv() => Signal::SIGTERM,
        }
    }
}

/// SIGHUP, likewise. Without a file to read again it is left alone, so that a server ends with
/// its terminal.
pub(crate) struct ReloadSignal(Option<unix::Signal>);

impl ReloadSignal {
    pub(crate) fn catch(has_files: bool) -> anyhow::Result<Self> {
        has_files.then(|| catch(SignalKind::hangup())).transpose().map(Self)
    }

    pub(crate) async fn next(&mut self) {
        match &mut self.0 {
            Some(hangup) => _ = hangup.recv().await,
            None => std::future::pending().await,
        }
    }
}

fn catch(kind: SignalKind) -> anyhow::Result<unix::Signal> {
    unix::signal(kind).context("cannot catch signals")
}
