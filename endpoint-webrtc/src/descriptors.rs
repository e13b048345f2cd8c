//! The shares of the process's file descriptors that peers may take. With the server's half for
//! HTTP, they leave over a quarter for recordings and cameras.

fn share(divisor: usize) -> usize {
    #[cfg(unix)]
    let limit = {
        use nix::sys::resource::{Resource, getrlimit};
        getrlimit(Resource::RLIMIT_NOFILE).ok().and_then(|(soft, _)| usize::try_from(soft).ok())
    };
    #[cfg(not(unix))]
    let limit = None;
    limit.unwrap_or(usize::MAX).div_ceil(divisor)
}

/// For ICE-TCP connections that have sent no check yet.
pub(crate) fn for_waiting_tcp() -> usize {
    share(16)
}

/// For those that belong to a session.
pub(crate) fn for_attached_tcp() -> usize {
    share(8)
}

/// For signalling sockets that have not joined, which are among the HTTP connections.
pub(crate) fn for_pending_sockets() -> usize {
    share(8)
}
