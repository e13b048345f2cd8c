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

/// SIGHUP, likewise.
pub(crate) struct ReloadSignal(unix::Signal);

impl ReloadSignal {
    pub(crate) fn catch() -> anyhow::Result<Self> {
        catch(SignalKind::hangup()).map(Self)
    }

    pub(crate) async fn next(&mut self) {
        self.0.recv().await;
    }
}

/// Has a limit on the size of files fail a write, as a full disk does, and not end the process.
pub(crate) fn survive_file_size_limit() -> anyhow::Result<()> {
    catch(SignalKind::from_raw(Signal::SIGXFSZ as i32)).map(drop)
}

fn catch(kind: SignalKind) -> anyhow::Result<unix::Signal> {
    unix::signal(kind).context("cannot catch signals")
}
