//! The connection to one origin, which hands each piece of media to its reading.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use futures::StreamExt;
use parking_lot::Mutex;
use quinn::{Connection, RecvStream};
use tokio::sync::mpsc;

use crate::wire::{self, Head, Reader};

/// Many more pieces than a sender has under way.
const BACKLOG: usize = 64;

pub(super) type Piece = (Head, Reader);

/// Dropping it closes the connection.
pub(crate) struct Link {
    pub(crate) connection: Connection,
    readings: Mutex<HashMap<u64, mpsc::Sender<Piece>>>,
    next_reading: AtomicU64,
}

impl Link {
    pub(crate) fn new(connection: Connection) -> Arc<Self> {
        let (readings, next_reading) = Default::default();
        let link = Arc::new(Self { connection: connection.clone(), readings, next_reading });
        let weak = Arc::downgrade(&link);
        tokio::spawn(async move {
            // Each on a task of its own, so that a head which was lost holds up no other.
            while let Ok(stream) = connection.accept_uni().await {
                tokio::spawn(hand_over(stream, weak.clone()));
            }
        });
        link
    }

    /// The number of a new reading, and its pieces in the order in which they come.
    pub(super) fn begin_reading(&self) -> (u64, mpsc::Receiver<Piece>) {
        let (number, (sender, pieces)) =
            (self.next_reading.fetch_add(1, Ordering::Relaxed), mpsc::channel(BACKLOG));
        let mut readings = self.readings.lock();
        readings.retain(|_, reading| !reading.is_closed());
        readings.insert(number, sender);
        (number, pieces)
    }
}

async fn hand_over(stream: RecvStream, link: Weak<Link>) -> Option<()> {
    let mut reader = wire::reader(stream);
    let head: Head = serde_json::from_slice(&reader.next().await?.ok()?).ok()?;
    let reading = link.upgrade()?.readings.lock().get(&head.reading)?.clone();
    reading.send((head, reader)).await.ok()
}

impl Drop for Link {
    fn drop(&mut self) {
        self.connection.close(0_u8.into(), b"it has no mirror left");
    }
}
