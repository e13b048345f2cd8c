//! Publishing the application's own cues.

use std::time::Duration;

use tokio::time::timeout;
use tympan_engine::{Context, Endpoint, EndpointError, Event, Format, Interactive, TrackSpec};

use crate::{Cue, FrameWriter};

/// An endpoint that publishes each [`Cue`] that it is sent, on one text track.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct CueSource {
    idle_timeout: Option<Duration>,
}

impl CueSource {
    /// One that lasts until it is removed.
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends it when its room has told it nothing for this long, so that it keeps no empty room open.
    pub fn idle_timeout(self, timeout: Duration) -> Self {
        Self { idle_timeout: Some(timeout) }
    }
}

impl Endpoint for CueSource {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let mut track = FrameWriter::new(room.publish(TrackSpec::new(Format::text()))?);
        let patience = self.idle_timeout.unwrap_or(Duration::MAX);
        while let Ok(Some(event)) = timeout(patience, room.next_event()).await {
            if let Event::Command(command) = event
                && let Ok(cue) = command.downcast::<Cue>()
                && let Err(error) = track.send(&cue.to_frame()).await
            {
                room.report_left_out(format!("a cue is left out: {error}"));
            }
        }
        Ok(())
    }

    fn kind(&self) -> &str {
        "cues"
    }
}

impl Interactive for CueSource {
    type Command = Cue;
    type Notice = ();
}
