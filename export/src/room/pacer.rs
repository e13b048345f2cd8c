//! An endpoint that holds a mixer back.
//!
//! An offline mixer waits for each of its inputs, so it cannot pass the latest beat of this one's
//! silent track.

use std::time::Duration;

use serde_json::json;
use tokio::sync::{mpsc, oneshot};
use tympan_engine::{Codec, Context, Endpoint, EndpointError, Format, RoomTime, TrackSpec};
use tympan_rtp::{Frame, FrameWriter};

const RATE: u32 = 48_000;
/// Long enough to come through the mixer's reader, which holds a little back.
const BEAT: Duration = Duration::from_millis(100);

pub(super) struct Pacer {
    /// Its track ends with these.
    pub(super) beats: mpsc::Receiver<RoomTime>,
    pub(super) published: oneshot::Sender<()>,
}

impl Endpoint for Pacer {
    async fn run(mut self, mut room: Context) -> Result<(), EndpointError> {
        // The audio of a screen gets no tile, and is never the speaker.
        let spec =
            TrackSpec::new(Format::audio(Codec::Pcm, RATE, 1)).metadata(json!({ "screen": true }));
        let mut writer = FrameWriter::new(room.publish(spec)?);
        _ = self.published.send(());
        let beat = async {
            while let Some(time) = self.beats.recv().await {
                let silence = vec![0; 2 * (BEAT * RATE).as_secs() as usize];
                writer
                    .send(&Frame::new(silence, time.ticks_since(RoomTime::ZERO, RATE), time))
                    .await?;
            }
            Ok(())
        };
        tokio::select! {
            () = room.stopped() => Ok(()),
            outcome = beat => outcome,
        }
    }
}
