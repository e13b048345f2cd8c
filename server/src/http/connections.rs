//! How many connections a listener keeps, and which one goes when another comes.
//!
//! The oldest of those that have shown no right to stay goes. Were it the newest, idle sockets
//! would keep everyone out.

use std::collections::BTreeMap;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit};
use parking_lot::Mutex;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

/// How long a connection has for its first request.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub(crate) struct ConnectionLimits {
    all: usize,
    half_open: usize,
}

impl ConnectionLimits {
    /// HTTP gets half of the descriptors, which leaves a reserve for recordings and cameras. A node
    /// of a cluster divides that among its two listeners and the connections that it makes.
    pub(crate) fn new(half_open: usize, is_in_cluster: bool) -> Self {
        let (descriptors, _) = getrlimit(Resource::RLIMIT_NOFILE).unwrap_or((1_024, 0));
        let all = descriptors.min(1 << 24) as usize / if is_in_cluster { 6 } else { 2 };
        Self { all: all.max(10), half_open }
    }

    /// For a port whose requests are answered at once.
    pub(crate) fn small(self) -> Self {
        Self { all: (self.all / 8).max(10), ..self }
    }
}

/// What a connection has shown itself to be, by a request that succeeded.
#[derive(Clone, Copy)]
pub(super) enum Standing {
    /// It watches HLS. Those must leave room for callers and for the API.
    Viewer,
    /// It carries a call or a stream from another node, or has the API secret.
    Member,
}

pub(super) struct Connections {
    limits: ConnectionLimits,
    free: Arc<Semaphore>,
    table: Arc<Mutex<Table>>,
    admitted: u64,
}

/// By age.
#[derive(Default)]
struct Table {
    /// Those that have made no request. They are among the strangers too.
    half_open: BTreeMap<u64, Arc<Eviction>>,
    strangers: BTreeMap<u64, Arc<Eviction>>,
    established: usize,
}

#[derive(Default)]
struct Eviction {
    due: CancellationToken,
    /// What a client that is still owed its first answer is told.
    reason: OnceLock<String>,
}

/// One connection's place, until the last clone is dropped.
#[derive(Clone)]
pub(super) struct Slot(Arc<Place>);

struct Place {
    number: u64,
    limit: usize,
    table: Arc<Mutex<Table>>,
    eviction: Arc<Eviction>,
    has_asked: OnceLock<()>,
    is_established: OnceLock<()>,
    _permit: Option<OwnedSemaphorePermit>,
}

impl Connections {
    pub(super) fn new(limits: ConnectionLimits) -> Self {
        Self {
            limits,
            free: Arc::new(Semaphore::new(limits.all)),
            table: Arc::default(),
            admitted: 0,
        }
    }

    /// Makes room for one more, and waits until that room is free.
    pub(super) async fn admit(&mut self) -> Slot {
        let ConnectionLimits { all, half_open } = self.limits;
        {
            let table = &mut *self.table.lock();
            if table.half_open.len() >= half_open {
                table.evict(
                    table.half_open.keys().next().copied(),
                    format!("{half_open} half-open"),
                );
            } else if self.free.available_permits() == 0 {
                table.evict(table.strangers.keys().next().copied(), all.to_string());
            }
        }
        let _permit = self.free.clone().acquire_owned().await.ok();
        self.admitted += 1;
        let (number, eviction) = (self.admitted, Arc::<Eviction>::default());
        let mut table = self.table.lock();
        table.half_open.insert(number, eviction.clone());
        table.strangers.insert(number, eviction.clone());
        let (table, (has_asked, is_established)) = (self.table.clone(), Default::default());
        Slot(Arc::new(Place {
            number,
            limit: all,
            table,
            eviction,
            has_asked,
            is_established,
            _permit,
        }))
    }
}

impl Table {
    fn evict(&mut self, number: Option<u64>, limit: String) {
        let Some((number, eviction)) = number.and_then(|it| self.strangers.remove_entry(&it))
        else {
            return;
        };
        if self.half_open.remove(&number).is_some() {
            _ = eviction.reason.set(format!("the limit of {limit} connections is reached\n"));
        }
        eviction.due.cancel();
    }
}

impl Slot {
    pub(super) fn note_request(&self) {
        self.0.has_asked.get_or_init(|| _ = self.0.table.lock().half_open.remove(&self.0.number));
    }

    /// Keeps the connection from being evicted. Says whether there is room for another like it.
    pub(super) fn establish(&self, standing: Standing) -> bool {
        let Place { number, limit, table, is_established, .. } = &*self.0;
        if is_established.get().is_none() {
            let most = match standing {
                Standing::Viewer => limit * 2 / 3,
                Standing::Member => limit * 9 / 10,
            };
            let mut table = table.lock();
            if table.established < most && table.strangers.remove(number).is_some() {
                table.established += 1;
                _ = is_established.set(());
            }
        }
        is_established.get().is_some()
    }

    /// Resolves if the connection is to be closed.
    pub(super) async fn evicted(&self) {
        let due = &self.0.eviction.due;
        if tokio::time::timeout(PATIENCE, due.cancelled()).await.is_err()
            && self.0.has_asked.get().is_some()
        {
            due.cancelled().await;
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut table = self.table.lock();
        table.half_open.remove(&self.number);
        table.strangers.remove(&self.number);
        table.established -= usize::from(self.is_established.get().is_some());
    }
}

/// A socket that holds its slot for as long as it is open, also once it has become a WebSocket.
pub(super) struct Counted {
    pub(super) stream: TcpStream,
    pub(super) slot: Slot,
    /// Whether words can be written to it as they are.
    pub(super) is_plain: bool,
}

impl Drop for Counted {
    fn drop(&mut self) {
        if let Some(reason) = self.slot.0.eviction.reason.get().filter(|_| self.is_plain) {
            let head = "HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\nretry-after: 1";
            let refusal = format!(
                "{head}\r\ncontent-type: text/plain\r\ncontent-length: {}\r\n\r\n{reason}",
                reason.len()
            );
            // The socket does not block, and nothing has been written to it.
            _ = SockRef::from(&self.stream).send(refusal.as_bytes());
        }
    }
}

impl AsyncRead for Counted {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Counted {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
