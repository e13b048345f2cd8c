//! A client of the audio socket.

use crate::within;
use futures::{SinkExt, StreamExt};
use serde_json::Value;
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async};

/// An open audio socket.
pub struct Agent(WebSocketStream<MaybeTlsStream<TcpStream>>);

struct Audio {
    track: u64,
    time: f64,
    samples: Vec<i16>,
}

impl Agent {
    /// The status and text of a refusal, if it is not let in.
    pub async fn connect(url: &str) -> Result<Self, (u16, String)> {
        match connect_async(url.replacen("http", "ws", 1)).await {
            Ok((socket, _)) => Ok(Self(socket)),
            Err(tokio_tungstenite::tungstenite::Error::Http(reply)) => {
                let body = String::from_utf8_lossy(reply.body().as_deref().unwrap_or_default());
                Err((reply.status().as_u16(), body.into()))
            }
            Err(error) => panic!("{error}"),
        }
    }

    /// Connects to an `http://` URL, and asserts that it is let in.
    pub async fn join(url: &str) -> Self {
        let mut agent = Self::connect(url).await.unwrap();
        assert_eq!(agent.expect("joined").await["version"], 1);
        agent
    }

    /// Sends a text message.
    pub async fn send(&mut self, request: Value) {
        self.0.send(Message::text(request.to_string())).await.unwrap();
    }

    /// Sends PCM.
    pub async fn say(&mut self, pcm: Vec<u8>) {
        self.0.send(Message::binary(pcm)).await.unwrap();
    }

    /// Closes the socket, and asserts that the server answers that.
    pub async fn leave(mut self) {
        self.0.close(None).await.unwrap();
        while !within("the close", self.0.next()).await.expect("a close").unwrap().is_close() {}
    }

    async fn next(&mut self) -> Result<Value, Audio> {
        loop {
            match self.0.next().await.expect("an open socket").unwrap() {
                Message::Text(text) => return Ok(serde_json::from_str(&text).unwrap()),
                Message::Binary(data) => {
                    let (head, samples) = (data[..16].as_chunks().0, data[16..].as_chunks().0);
                    return Err(Audio {
                        track: u64::from_le_bytes(head[0]),
                        time: f64::from_le_bytes(head[1]),
                        samples: samples.iter().copied().map(i16::from_le_bytes).collect(),
                    });
                }
                _ => {}
            }
        }
    }

    /// The text messages up to the first of this type.
    pub async fn until(&mut self, kind: &str) -> Vec<Value> {
        let mut seen = Vec::<Value>::new();
        let read = async {
            while seen.last().is_none_or(|last| last["type"] != kind) {
                seen.extend(self.next().await.ok());
            }
        };
        within(kind, read).await;
        seen
    }

    /// The next message of this type.
    pub async fn expect(&mut self, kind: &str) -> Value {
        self.until(kind).await.pop().unwrap()
    }

    /// The pitch of half a second of a track's sound, which must come in unbroken frames of 20 ms.
    pub async fn pitch_of(&mut self, track: u64, rate: u32) -> f64 {
        let mut frames = Vec::<Audio>::new();
        let read = async {
            while frames.len() < 25 {
                let Some(audio) = self.next().await.err().filter(|it| it.track == track) else {
                    continue;
                };
                assert_eq!(audio.samples.len() as u32, rate / 50);
                let follows =
                    frames.last().is_none_or(|last| (audio.time - last.time - 0.02).abs() < 1e-4);
                let is_loud = audio.samples.iter().any(|sample| *sample > 4_000);
                frames.push(audio);
                frames.retain(|_| follows && is_loud);
            }
        };
        within("a tone", read).await;
        let samples = Vec::from_iter(frames.into_iter().flat_map(|frame| frame.samples));
        2.0 * samples.windows(2).filter(|pair| pair[0] < 0 && pair[1] >= 0).count() as f64
    }
}
