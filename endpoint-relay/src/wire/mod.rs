//! What crosses. Each mirror has a bidirectional stream of JSON messages, and its media goes in
//! pieces, each on a stream of its own that can be reset when it is late. On both, a length precedes
//! each message.

mod piece;

use std::marker::PhantomData;

use futures::{SinkExt, StreamExt};
use quinn::{RecvStream, SendStream};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio_util::codec::{FramedRead, FramedWrite, LengthDelimitedCodec};
use tympan_engine::{EndpointError, Format, Pause, Role, Value, Variant};

pub(crate) use self::piece::{Change, Entry, Head};

/// Room for a track with much metadata and a large audience.
const LARGEST_MESSAGE: usize = 1 << 20;

/// A variant, by its track's id at the origin and its place in that track.
pub(crate) type Key = (u64, usize);

/// From an edge.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    /// The first.
    Open {
        room: String,
    },
    /// With the edge's room time, in nanoseconds.
    Ping(i64),
    /// `reading` tells its pieces from those of all other readings on the connection.
    Read {
        key: Key,
        reading: u64,
    },
    Unread(Key),
    Keyframe(Key),
}

/// From an origin.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum News {
    /// The last, if there is no such room.
    Refused(String),
    /// The answer to a ping. Nothing precedes the first.
    Pong {
        ping: i64,
        time: i64,
    },
    /// It comes before the endpoint's first track.
    Publisher(Publisher),
    PublisherMetadata(String, Value),
    PublisherGone(String),
    Track(Offer),
    TrackMetadata(u64, Value),
    TrackGone(u64),
    State(Key, State),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Publisher {
    pub(crate) id: String,
    pub(crate) kind: String,
    pub(crate) role: Role,
    pub(crate) metadata: Value,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Offer {
    pub(crate) id: u64,
    pub(crate) publisher: String,
    pub(crate) stream: String,
    pub(crate) metadata: Value,
    pub(crate) audience: Option<Vec<String>>,
    /// `None` unless it is derived.
    pub(crate) sources: Option<Vec<u64>>,
    pub(crate) variants: Vec<(String, State)>,
}

/// What is known of a variant without reading it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct State {
    pub(crate) format: Format,
    pub(crate) paused: Option<Pause>,
    pub(crate) is_speaking: bool,
}

impl State {
    pub(crate) fn of(variant: &Variant) -> Self {
        let format = Format::clone(&variant.format());
        Self { format, paused: variant.paused(), is_speaking: variant.is_speaking() }
    }
}

pub(crate) type Reader = FramedRead<RecvStream, LengthDelimitedCodec>;
pub(crate) type Writer = FramedWrite<SendStream, LengthDelimitedCodec>;

fn framing() -> LengthDelimitedCodec {
    LengthDelimitedCodec::builder().max_frame_length(LARGEST_MESSAGE).new_codec()
}

pub(crate) fn reader(stream: RecvStream) -> Reader {
    FramedRead::new(stream, framing())
}

pub(crate) fn writer(stream: SendStream) -> Writer {
    FramedWrite::new(stream, framing())
}

/// The receiving half of a mirror's stream.
pub(crate) struct Inbox<T>(Reader, PhantomData<fn() -> T>);

impl<T: DeserializeOwned> Inbox<T> {
    pub(crate) fn new(stream: RecvStream) -> Self {
        Self(reader(stream), PhantomData)
    }

    /// `None` once the other end has finished. Safe to cancel.
    pub(crate) async fn next(&mut self) -> Result<Option<T>, EndpointError> {
        let message = self.0.next().await.transpose()?;
        Ok(message.map(|bytes| serde_json::from_slice(&bytes)).transpose()?)
    }
}

/// The sending half.
pub(crate) struct Outbox<T>(Writer, PhantomData<fn(T)>);

impl<T: Serialize> Outbox<T> {
    pub(crate) fn new(stream: SendStream) -> Self {
        // Before all media. An error means that it has been closed, which the first message finds too.
        _ = stream.set_priority(2);
        Self(writer(stream), PhantomData)
    }

    pub(crate) async fn send(&mut self, message: T) -> Result<(), EndpointError> {
        Ok(self.0.send(bytes::Bytes::from(serde_json::to_vec(&message)?)).await?)
    }
}
