//! What an edge and an origin tell each other of one room's viewers, as lines of JSON.

use std::time::Duration;

use futures::StreamExt;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::codec::{FramedRead, LinesCodec};
use tympan::rooms::{Dismissal, Exit, Quality, Refusal, SentVariant};
use tympan::streaming::Duplex;
use tympan::{Engine, Kind, Track};

/// For HTTP's `Upgrade`. Nodes whose messages differ have different names here.
pub(super) const PROTOCOL: &str = "tympan-seats/1";
/// A machine that dies closes none of its sockets, so an idle side sends empty lines.
const HEARTBEAT: Duration = Duration::from_secs(1);
const LONGEST_SILENCE: Duration = Duration::from_secs(4);
const LONGEST_LINE: usize = 256 << 10;
const BACKLOG: usize = 1_024;

/// From the edge, about the viewer with this id.
#[derive(Deserialize, Serialize)]
pub(super) enum Report {
    Arrived { id: String, credentials: Option<String> },
    Connected { id: String, connection: Box<Connection> },
    Left { id: String, exit: Exit },
}

/// From the origin.
#[derive(Deserialize, Serialize)]
pub(super) enum Ruling {
    /// The first of all, with the relay's port if that is not the node's own.
    Welcome {
        relay_port: Option<u16>,
    },
    Seated {
        id: String,
    },
    Refused {
        id: String,
        status: u16,
        reason: String,
    },
    Dismissed {
        id: String,
        why: Dismissal,
    },
}

pub(super) fn refusal(status: u16, reason: String) -> Refusal {
    match status {
        401 => Refusal::unauthorized(reason),
        403 => Refusal::forbidden(reason),
        _ => Refusal::unavailable(reason),
    }
}

/// A viewer's [`Quality`]. Each engine numbers its own tracks, so these go by their streams.
#[derive(Clone, Deserialize, Serialize)]
pub(super) struct Connection {
    quality: Quality,
    layers: Vec<Layer>,
}

#[derive(Clone, Deserialize, Serialize)]
struct Layer {
    from: String,
    stream: String,
    variant: Option<String>,
    height: u32,
}

impl Connection {
    pub(super) fn new(quality: &Quality, edge: &Engine) -> Self {
        let tracks = edge.tracks();
        let layer = |sent: &SentVariant| {
            let track = tracks.iter().find(|track| track.id() == sent.track)?;
            let (from, stream) = (track.origin().to_string(), track.stream().into());
            Some(Layer { from, stream, variant: sent.variant.clone(), height: sent.height })
        };
        Self {
            quality: quality.clone(),
            layers: quality.variants.iter().filter_map(layer).collect(),
        }
    }

    pub(super) fn into_quality(mut self, tracks: &[Track]) -> Quality {
        let sent = |Layer { from, stream, variant, height }| {
            let mut videos = tracks.iter().filter(|track| track.kind() == Kind::Video);
            let track = videos.find(|it| it.origin().as_str() == from && it.stream() == stream)?;
            let mut sent = SentVariant::new(track.id(), variant);
            sent.height = height;
            Some(sent)
        };
        self.quality.variants = self.layers.into_iter().filter_map(sent).collect();
        self.quality
    }
}

/// Carries messages both ways, until the stream fails or the sender is dropped.
pub(super) fn open<Out, In>(
    stream: impl Duplex + 'static,
) -> (mpsc::Sender<Out>, mpsc::Receiver<In>)
where
    Out: Serialize + Send + 'static,
    In: DeserializeOwned + Send + 'static,
{
    let ((to_send, mut outgoing), (incoming, received)) =
        (mpsc::channel::<Out>(BACKLOG), mpsc::channel(BACKLOG));
    let (reader, mut writer) = tokio::io::split(stream);
    let read = async move {
        let mut lines = FramedRead::new(reader, LinesCodec::new_with_max_length(LONGEST_LINE));
        loop {
            let line = timeout(LONGEST_SILENCE, lines.next()).await.ok()??.ok()?;
            if !line.is_empty() {
                incoming.send(serde_json::from_str(&line).ok()?).await.ok()?;
            }
        }
    };
    let write = async move {
        loop {
            let mut line = match timeout(HEARTBEAT, outgoing.recv()).await {
                Ok(message) => serde_json::to_vec(&message?).ok()?,
                Err(_) => Vec::new(),
            };
            line.push(b'\n');
            timeout(LONGEST_SILENCE, writer.write_all(&line)).await.ok()?.ok()?;
        }
    };
    tokio::spawn(async move {
        let _: Option<()> = tokio::select! { end = read => end, end = write => end };
    });
    (to_send, received)
}
