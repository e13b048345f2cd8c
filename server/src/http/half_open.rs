//! Connections that have not made a request yet.

use std::collections::BTreeMap;
use std::io::Write;
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;

const PATIENCE: Duration = Duration::from_secs(10);

/// Past the limit the oldest goes. Were it the newest, a few idle sockets would keep everyone out.
pub(super) struct HalfOpen {
    limit: usize,
    admitted: u64,
    waiting: Waiting,
}

type Waiting = Arc<Mutex<BTreeMap<u64, Waiter>>>;

struct Waiter {
    evict: oneshot::Sender<()>,
    /// A second handle on the socket, if words can be written to it as they are.
    socket: Option<TcpStream>,
}

/// A connection counts as half-open until this is completed or dropped.
pub(super) struct Ticket {
    number: u64,
    waiting: Waiting,
    is_complete: AtomicBool,
}

impl HalfOpen {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, admitted: 0, waiting: Arc::default() }
    }

    /// The future resolves if the connection is to be closed.
    pub(super) fn admit(
        &mut self,
        socket: Option<TcpStream>,
    ) -> (Ticket, impl Future<Output = ()> + use<>) {
        let (evict, evicted) = oneshot::channel();
        self.admitted += 1;
        let oldest = {
            let mut waiting = self.waiting.lock();
            waiting.insert(self.admitted, Waiter { evict, socket });
            (waiting.len() > self.limit).then(|| waiting.pop_first()).flatten()
        };
        if let Some((_, Waiter { evict, socket })) = oldest {
            // The socket does not block, and nothing has been written to it.
            _ = socket.map(|mut socket| socket.write(self.refusal().as_bytes()));
            _ = evict.send(());
        }
        let closing = async {
            if let Ok(Err(_completed)) = tokio::time::timeout(PATIENCE, evicted).await {
                std::future::pending().await
            }
        };
        (
            Ticket {
                number: self.admitted,
                waiting: self.waiting.clone(),
                is_complete: false.into(),
            },
            closing,
        )
    }

    fn refusal(&self) -> String {
        let reason = format!("the limit of {} half-open connections is reached\n", self.limit);
        let headers = format!(
            "connection: close\r\ncontent-type: text/plain\r\ncontent-length: {}",
            reason.len()
        );
        format!("HTTP/1.1 503 Service Unavailable\r\n{headers}\r\n\r\n{reason}")
    }
}

impl Ticket {
    pub(super) fn complete(&self) {
        if !self.is_complete.swap(true, Ordering::Relaxed) {
            self.waiting.lock().remove(&self.number);
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.complete();
    }
}
