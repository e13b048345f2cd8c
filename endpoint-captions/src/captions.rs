//! The endpoint.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;
use tympan_engine::{
    Context, Endpoint, EndpointError, EndpointId, Event, Format, Interactive, Kind, Selection,
    Start, Subscription, Track, TrackSpec,
};
use tympan_media::AudioReader;
use tympan_rtp::FrameWriter;

use crate::speaker::Speaker;
use crate::{RATE, Recognizer};

/// How often it says that it is behind, at most.
const COMPLAIN_EVERY: Duration = Duration::from_secs(30);

/// An endpoint that publishes a text track for each audio track of its room.
///
/// Each is derived from its audio, so it has the same audience, and its stream is the speaker's id.
/// A cue's speaker is the `name` in that endpoint's metadata, or else its id.
/// In an offline room there are no partial cues, and each text track ends after its audio.
#[derive(Debug)]
#[must_use]
pub struct Captions<R> {
    recognizer: Arc<R>,
    selection: Selection,
}

/// What [`Captions`] tells the application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// The recogniser is busy, so partial cues are being left out.
    Behind,
    /// Speech has no captions.
    #[non_exhaustive]
    LeftOut {
        /// One line that says whose, and why.
        reason: String,
    },
}

impl<R: Recognizer> Captions<R> {
    /// Captions all audio that is not derived.
    pub fn new(recognizer: R) -> Self {
        Self { recognizer: Arc::new(recognizer), selection: Selection::everything() }
    }

    /// Captions only the audio of this selection.
    pub fn selection(self, selection: Selection) -> Self {
        Self { selection, ..self }
    }

    fn listen(
        &self,
        audio: &Track,
        name: watch::Receiver<String>,
        notices: mpsc::Sender<Notice>,
        room: &Context,
    ) -> Result<Speaker<R>, EndpointError> {
        let start = if room.clock().is_offline() { Start::Oldest } else { Start::Recent };
        let reader = room.subscribe_with(audio.id(), Subscription::new().start(start))?;
        let format = Format::text().with_language(self.recognizer.language().map(Into::into));
        let spec = TrackSpec::new(format).stream(audio.origin().as_str()).derived_from([audio]);
        Ok(Speaker {
            recognizer: self.recognizer.clone(),
            audio: AudioReader::new(reader, RATE, 1)?.keep_holes(),
            text: FrameWriter::new(room.publish(spec)?),
            name,
            notices,
        })
    }
}

impl<R: Recognizer> Endpoint for Captions<R> {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let mut names = HashMap::<EndpointId, watch::Sender<String>>::new();
        let (mut speakers, (notices, mut noticed)) = (JoinSet::new(), mpsc::channel(16));
        let (selection, mut quiet_until) =
            (self.selection.clone().only(Kind::Audio), Instant::now());
        loop {
            tokio::select! {
                event = room.next_event() => match event {
                    Some(Event::EndpointAdded(it) | Event::EndpointMetadataChanged(it)) => {
                        let name = it.metadata()["name"].as_str().unwrap_or(it.id().as_str());
                        names.entry(it.id().clone()).or_default().send_replace(name.into());
                    }
                    Some(Event::EndpointRemoved(id)) => drop(names.remove(&id)),
                    Some(Event::TrackAdded(audio) | Event::DerivedTrackAdded(audio)) if selection.includes(&audio) => {
                        let name = names.entry(audio.origin().clone()).or_default().subscribe();
                        // It fails only for a track that has gone, or once this endpoint has.
                        if let Ok(speaker) = self.listen(&audio, name, notices.clone(), &room) {
                            speakers.spawn(speaker.run());
                        }
                    }
                    Some(_) => {}
                    None => return Ok(()),
                },
                Some(ended) = speakers.join_next() => match ended? {
                    Err(error) if room.clock().is_offline() => return Err(error),
                    Err(error) => tell(&room, Notice::LeftOut { reason: format!("a track has no more captions: {error}") }),
                    Ok(()) => {}
                },
                Some(notice) = noticed.recv() => if notice != Notice::Behind {
                    tell(&room, notice);
                } else if quiet_until <= Instant::now() {
                    quiet_until = Instant::now() + COMPLAIN_EVERY;
                    tell(&room, notice);
                },
            }
        }
    }

    fn kind(&self) -> &str {
        "captions"
    }
}

impl<R: Recognizer> Interactive for Captions<R> {
    type Command = std::convert::Infallible;
    type Notice = Notice;
}

fn tell(room: &Context, notice: Notice) {
    match &notice {
        Notice::Behind => room.report_left_out("partial cues are left out: the recogniser is busy"),
        Notice::LeftOut { reason } => room.report_left_out(reason),
    }
    room.notify(notice);
}
