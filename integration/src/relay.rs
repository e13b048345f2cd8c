//! A UDP relay on loopback that narrows the way from a server to its client.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::UdpSocket;
use tokio::sync::{mpsc, watch};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{Instant, sleep_until};

use crate::port::bind_fresh_port;

/// The bottleneck drops what would wait longer than this.
const LONGEST_QUEUE: Duration = Duration::from_millis(200);
const LARGEST_DATAGRAM: usize = 2_048;

/// What the way to the client lets through.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// Bits a second.
    pub rate: u32,
    /// The share of datagrams that is lost at random.
    pub loss: f64,
}

/// Stands in for a server's UDP port until it is dropped.
pub struct Relay {
    port: u16,
    shape: watch::Sender<Shape>,
    task: JoinHandle<()>,
}

impl Relay {
    /// Relays to `server`.
    pub fn to(server: SocketAddr, shape: Shape) -> Self {
        Self::start(server, shape, 0.0, Duration::ZERO)
    }

    /// Relays to `server` at any rate, and loses this share of datagrams on the way there too.
    pub fn lossy(server: SocketAddr, loss: f64) -> Self {
        Self::distant(server, loss, Duration::ZERO)
    }

    /// The same with a round trip, all of which is on the way to the client.
    pub fn distant(server: SocketAddr, loss: f64, round_trip: Duration) -> Self {
        Self::start(server, Shape { rate: u32::MAX, loss }, loss, round_trip)
    }

    fn start(server: SocketAddr, shape: Shape, loss_up: f64, delay: Duration) -> Self {
        let front = bind();
        let port = front.local_addr().expect("a bound address").port();
        let (shape, shapes) = watch::channel(shape);
        Self { port, shape, task: tokio::spawn(carry_up(front, server, shapes, loss_up, delay)) }
    }

    /// Where clients send.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Changes the way from now on.
    pub fn set(&self, shape: Shape) {
        self.shape.send_replace(shape);
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.task.abort();
    }
}

fn bind() -> Arc<UdpSocket> {
    Arc::new(bind_fresh_port().and_then(UdpSocket::from_std).expect("a free port"))
}

/// Gives each of the client's addresses a port of its own towards the server, as a NAT does.
async fn carry_up(
    front: Arc<UdpSocket>,
    server: SocketAddr,
    shape: watch::Receiver<Shape>,
    loss: f64,
    delay: Duration,
) {
    let (mut backs, mut tasks) = (HashMap::new(), JoinSet::new());
    let mut dice = fastrand::Rng::with_seed(2);
    let mut buffer = [0; LARGEST_DATAGRAM];
    while let Ok((length, client)) = front.recv_from(&mut buffer).await {
        let back = match backs.entry(client) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let back = new.insert(bind());
                tasks.spawn(carry_down(back.clone(), front.clone(), client, shape.clone(), delay));
                back
            }
        };
        if dice.f64() >= loss {
            _ = back.send_to(&buffer[..length], server).await;
        }
    }
}

async fn carry_down(
    back: Arc<UdpSocket>,
    front: Arc<UdpSocket>,
    client: SocketAddr,
    shape: watch::Receiver<Shape>,
    delay: Duration,
) {
    let (queue, mut queued) = mpsc::channel(1_024);
    let admit = async move {
        let (mut buffer, mut free_at) = ([0; LARGEST_DATAGRAM], Instant::now());
        let mut dice = fastrand::Rng::with_seed(1);
        while let Ok(length) = back.recv(&mut buffer).await {
            let (Shape { rate, loss }, now) = (*shape.borrow(), Instant::now());
            if dice.f64() >= loss && free_at <= now + LONGEST_QUEUE {
                free_at = free_at.max(now) + Duration::from_secs(8) * length as u32 / rate;
                _ = queue.try_send((free_at + delay, buffer[..length].to_vec()));
            }
        }
    };
    let deliver = async {
        while let Some((due, datagram)) = queued.recv().await {
            sleep_until(due).await;
            _ = front.send_to(&datagram, client).await;
        }
    };
    tokio::join!(admit, deliver);
}
