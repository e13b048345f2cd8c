//! TCP connections, taken and made.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

/// How long a connection has to be admitted, and a write to make progress.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long to wait after failing to accept, as when the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
const KEPT_BUFFER: usize = 16 << 10;

/// A stream of bytes in both directions, such as TCP or TLS.
pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// A TCP port whose connections must be admitted within ten seconds.
///
/// When too many are half-open the oldest goes. Were it the newest, idle sockets would keep
/// everyone out.
#[derive(Debug)]
pub struct TcpPort {
    listener: TcpListener,
    address: SocketAddr,
}

/// A connection that a [`TcpPort`] has taken.
#[derive(Debug)]
#[non_exhaustive]
pub struct Accepted {
    /// The connection.
    pub stream: TcpStream,
    /// Its other end.
    pub remote: SocketAddr,
    /// To be dropped once the connection has been admitted.
    pub half_open: HalfOpen,
}

/// By age. A connection is closed by a word on its sender.
type Waiting = Arc<Mutex<BTreeMap<u64, oneshot::Sender<()>>>>;

/// A connection's place among those that have yet to show a right to stay.
#[derive(Debug)]
pub struct HalfOpen(Waiting, u64);

impl Drop for HalfOpen {
    fn drop(&mut self) {
        self.0.lock().remove(&self.1);
    }
}

impl TcpPort {
    /// Takes the port.
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        Ok(Self { address: listener.local_addr()?, listener })
    }

    /// The address that it has.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Runs `serve` on a task of its own for each connection. It never returns, and dropping it
    /// leaves the connections alone.
    pub async fn serve<F>(&self, max_half_open: usize, serve: impl Fn(Accepted) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let waiting = Waiting::default();
        for number in 0.. {
            let (stream, remote) = match self.listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => continue,
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            tune(&stream);
            let (evict, evicted) = oneshot::channel();
            let mut all = waiting.lock();
            if all.len() >= max_half_open {
                all.pop_first().map(|(_, oldest)| oldest.send(()));
            }
            all.insert(number, evict);
            drop(all);
            let served =
                serve(Accepted { stream, remote, half_open: HalfOpen(waiting.clone(), number) });
            tokio::spawn(async move {
                tokio::select! {
                    () = served => {}
                    Some(cause) = eviction(evicted) => tracing::info!(%remote, "closed a connection: {cause}"),
                }
            });
        }
    }
}

/// Why a connection must go; `None` once it has been admitted.
async fn eviction(evicted: oneshot::Receiver<()>) -> Option<&'static str> {
    match timeout(PATIENCE, evicted).await {
        Ok(Ok(())) => Some("too many others are half-open"),
        Ok(Err(_)) => None,
        Err(_) => Some("it stalled before it was admitted"),
    }
}

/// Connects to `HOST:PORT`, for sending live media.
pub async fn connect(authority: &str) -> io::Result<TcpStream> {
    timeout(PATIENCE, TcpStream::connect(authority)).await?.inspect(tune)
}

fn tune(stream: &TcpStream) {
    _ = stream.set_nodelay(true);
    // Megabytes that wait in the kernel would hide a slow link for many seconds.
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(stream).set_tcp_notsent_lowat(128 << 10).ok();
}

/// Writes and empties `bytes`, and fails if the other end takes nothing for ten seconds. If this is
/// cancelled, `bytes` has what is left.
pub async fn write_patiently(
    stream: &mut (impl AsyncWrite + Unpin + ?Sized),
    bytes: &mut Vec<u8>,
) -> io::Result<()> {
    let stalled = |_| io::Error::new(io::ErrorKind::TimedOut, "the other end has stopped reading");
    while !bytes.is_empty() {
        match timeout(PATIENCE, stream.write(bytes)).await.map_err(stalled)?? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            written => _ = bytes.drain(..written),
        }
    }
    // Or each viewer would keep room for the largest keyframe.
    bytes.shrink_to(KEPT_BUFFER);
    timeout(PATIENCE, stream.flush()).await.map_err(stalled)?
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;

    use super::*;

    #[tokio::test]
    async fn the_oldest_stranger_makes_way_and_the_admitted_stay() {
        let port = TcpPort::bind(([127, 0, 0, 1], 0).into()).await.unwrap();
        let address = port.local_addr();
        let echo = async |Accepted { mut stream, half_open, .. }| {
            let mut half_open = Some(half_open);
            while let Ok(byte) = stream.read_u8().await {
                half_open.take_if(|_| byte == b'!');
                stream.write_u8(byte).await.unwrap();
            }
        };
        tokio::spawn(async move { port.serve(2, echo).await });
        let answers = async |stream: &mut TcpStream, byte| {
            stream.write_u8(byte).await.is_ok() && stream.read_u8().await.is_ok()
        };
        let mut streams = Vec::new();
        for byte in *b"!abc" {
            streams.push(TcpStream::connect(address).await.unwrap());
            assert!(answers(streams.last_mut().unwrap(), byte).await);
        }
        assert!(streams.remove(1).read_u8().await.is_err());
        for stream in &mut streams {
            assert!(answers(stream, b'.').await);
        }
    }
}
