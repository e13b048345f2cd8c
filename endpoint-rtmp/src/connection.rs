//! A connection after its handshake: messages in both directions, and the protocol's own.

use std::io;
use std::time::Duration;

use futures::FutureExt;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep_until, timeout};
use tympan_engine::EndpointError;
use tympan_net::{Duplex, write_patiently};
use tympan_rtp::tick_before;

use crate::amf;
use crate::chunk::{self, ChunkReader, Message};

const VERSION: u8 = 3;
const HANDSHAKE_SIZE: usize = 1_536;
const READ_SIZE: usize = 32 << 10;
/// Encoders write a frame in many small pieces, and waking for each costs more than all else.
const BATCH: Duration = Duration::from_millis(40);
const CLOSING: Duration = Duration::from_secs(1);
/// User control events (§7.1.7).
const PING: [u8; 2] = [0, 6];
const PONG: [u8; 2] = [0, 7];

pub(crate) struct Connection {
    stream: Box<dyn Duplex>,
    pub(crate) reader: ChunkReader,
    /// The bytes from `taken` on have yet to be read as chunks.
    input: Vec<u8>,
    taken: usize,
    output: Vec<u8>,
    chunk_size: usize,
    /// All bytes received, those that have been acknowledged, and how many may lie between.
    received: u32,
    acknowledged: u32,
    window: u32,
}

/// A command, or the answer to one (§7.2).
pub(crate) struct Command {
    pub(crate) name: String,
    pub(crate) transaction: f64,
    /// The command object, and what follows it.
    pub(crate) arguments: Value,
}

impl Command {
    pub(crate) fn of(message: &Message) -> Option<Self> {
        let data = match message.kind {
            chunk::COMMAND => &message.data[..],
            // After its first byte, it is AMF0 too.
            chunk::AMF3_COMMAND => message.data.get(1..)?,
            _ => return None,
        };
        let mut values = amf::read(data).into_iter();
        let name = values.next()?.as_str()?.into();
        Some(Self { name, transaction: values.next()?.as_f64()?, arguments: values.collect() })
    }
}

impl Connection {
    /// The plain handshake of §5.2. Its version field is zero, so that no peer looks for a digest.
    pub(crate) async fn accept(mut stream: Box<dyn Duplex>) -> Result<Self, EndpointError> {
        let theirs = greeting(&mut stream).await?;
        stream.write_all(&[&[VERSION][..], &[0; HANDSHAKE_SIZE], &theirs].concat()).await?;
        stream.flush().await?;
        stream.read_exact(&mut [0; HANDSHAKE_SIZE]).await.map_err(cut_short)?;
        Ok(Self::new(stream))
    }

    pub(crate) async fn open(mut stream: Box<dyn Duplex>) -> Result<Self, EndpointError> {
        stream.write_all(&[&[VERSION][..], &[0; HANDSHAKE_SIZE]].concat()).await?;
        stream.flush().await?;
        let theirs = greeting(&mut stream).await?;
        stream.write_all(&theirs).await?;
        stream.flush().await?;
        stream.read_exact(&mut [0; HANDSHAKE_SIZE]).await.map_err(cut_short)?;
        Ok(Self::new(stream))
    }

    fn new(stream: Box<dyn Duplex>) -> Self {
        Self {
            stream,
            reader: ChunkReader::new(),
            input: Vec::new(),
            taken: 0,
            output: Vec::new(),
            chunk_size: chunk::FIRST_CHUNK_SIZE,
            received: 0,
            acknowledged: 0,
            window: u32::MAX,
        }
    }

    /// Queues a message, which goes out with the next [`flush`](Self::flush) or [`fill`](Self::fill).
    pub(crate) fn send(&mut self, message: &Message) {
        message.write(self.chunk_size, &mut self.output);
    }

    /// `values` is an array.
    pub(crate) fn command(&mut self, stream: u32, values: &Value) {
        self.send(&Message {
            kind: chunk::COMMAND,
            stream,
            timestamp: 0,
            data: amf::write(values).into(),
        });
    }

    pub(crate) fn status(&mut self, stream: u32, level: &str, code: &str, description: &str) {
        let status = json!({ "level": level, "code": code, "description": description });
        self.command(stream, &json!(["onStatus", 0, null, status]));
    }

    pub(crate) fn set_chunk_size(&mut self, size: u32) {
        self.send(&Message::control(chunk::SET_CHUNK_SIZE, &size.to_be_bytes()));
        self.chunk_size = size as usize;
    }

    /// Safe to cancel.
    pub(crate) async fn flush(&mut self) -> io::Result<()> {
        if self.output.is_empty() {
            Ok(())
        } else {
            write_patiently(&mut *self.stream, &mut self.output).await
        }
    }

    /// Sends what is queued, and lets the other end close first. Unread input would have the kernel
    /// reset the connection and lose our last words, and GStreamer takes our close for an error.
    pub(crate) async fn close(mut self) {
        let closing = async {
            self.flush().await?;
            tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await
        };
        _ = timeout(CLOSING, closing).await;
        _ = timeout(CLOSING, self.stream.shutdown()).await;
    }

    /// The next message; `None` once the other end has closed. Safe to cancel.
    pub(crate) async fn next(&mut self) -> Result<Option<Message>, EndpointError> {
        loop {
            if let Some(message) = self.take()? {
                return Ok(Some(message));
            }
            if !self.fill().await? {
                return Ok(None);
            }
        }
    }

    /// The next message of those that have arrived.
    pub(crate) fn take(&mut self) -> Result<Option<Message>, &'static str> {
        loop {
            let mut rest = &self.input[self.taken..];
            let message = self.reader.read(&mut rest)?;
            self.taken = self.input.len() - rest.len();
            let Some(message) = message else { return Ok(None) };
            match (message.kind, message.data.split_first_chunk()) {
                (chunk::WINDOW_SIZE, _) => self.window = message.number().unwrap_or(u32::MAX),
                (chunk::USER_CONTROL, Some((&PING, time @ [_, _, _, _]))) => {
                    self.send(&Message::control(chunk::USER_CONTROL, &[&PONG[..], time].concat()));
                }
                _ => return Ok(Some(message)),
            }
        }
    }

    /// Like [`fill`](Self::fill), but when all has been read it lets more gather first.
    pub(crate) async fn fill_in_batches(&mut self) -> io::Result<bool> {
        if let Some(filled) = self.fill().now_or_never() {
            return filled;
        }
        sleep_until(tick_before(Instant::now() + BATCH, BATCH)).await;
        self.fill().await
    }

    /// Waits for more to arrive, and says whether any did. Safe to cancel.
    pub(crate) async fn fill(&mut self) -> io::Result<bool> {
        self.flush().await?;
        self.input.drain(..std::mem::take(&mut self.taken));
        self.input.reserve(READ_SIZE - self.input.len().min(READ_SIZE / 2));
        let count = match self.stream.read_buf(&mut self.input).await {
            // Encoders close without reading our acknowledgements, and without TLS's farewell.
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::ConnectionReset | io::ErrorKind::UnexpectedEof
                ) =>
            {
                0
            }
            read => read?,
        };
        self.received = self.received.wrapping_add(count as u32);
        if self.received.wrapping_sub(self.acknowledged) >= self.window {
            self.acknowledged = self.received;
            self.send(&Message::control(chunk::ACKNOWLEDGEMENT, &self.received.to_be_bytes()));
        }
        Ok(count > 0)
    }
}

async fn greeting(stream: &mut Box<dyn Duplex>) -> Result<Vec<u8>, EndpointError> {
    match stream.read_u8().await.map_err(cut_short)? {
        VERSION => {}
        0x16 => return Err("it speaks TLS on a port of plain RTMP".into()),
        _ => return Err("what it sends is not RTMP".into()),
    }
    let mut theirs = vec![0; HANDSHAKE_SIZE];
    stream.read_exact(&mut theirs).await.map_err(cut_short)?;
    Ok(theirs)
}

fn cut_short(error: io::Error) -> String {
    format!("the RTMP handshake was cut short: {error}")
}
