//! What an agent says: its voice, the marks in that, and its cues.

use std::collections::VecDeque;
use std::future::pending;
use std::time::Duration;

use tokio::time::sleep;
use tympan_engine::{Codec, Context, EndpointError, EndpointId, Format, Kind, TrackSpec};
use tympan_media::{AudioWriter, SampleType, Voice};
use tympan_rooms::Rights;
use tympan_rtp::{Cue, FrameWriter};

use crate::outbox::Outbox;
use crate::protocol::Reply;

/// That of a browser's microphone, so that pages show an agent as they do a person.
const STREAM: &str = "camera";
const MOST_MARKS: usize = 256;
const SILENCED: &str = "you are muted, or may not publish";

pub(crate) struct Speaking {
    rate: u32,
    /// `None` while it may not speak.
    tracks: Option<Tracks>,
    /// Half of a sample, from the end of the last message.
    odd_byte: Option<u8>,
    /// How many samples have been queued since the last `clear`, and how many before each mark.
    queued: u64,
    marks: VecDeque<(u64, String)>,
}

struct Tracks {
    audience: Option<Vec<EndpointId>>,
    voice: Voice,
    /// Published with the first cue.
    text: Option<FrameWriter>,
}

impl Speaking {
    pub(crate) fn new(rate: u32) -> Self {
        Self { rate, tracks: None, odd_byte: None, queued: 0, marks: VecDeque::new() }
    }

    /// A mute or another audience ends the tracks, and what was queued with them.
    pub(crate) fn follow(
        &mut self,
        rights: &Rights,
        room: &Context,
        outbox: &mut Outbox,
    ) -> Result<(), EndpointError> {
        let may_speak = rights.may_publish() && !rights.muted().contains(&Kind::Audio);
        let audience = rights.audience_of(STREAM).map(<[_]>::to_vec);
        if self.tracks.as_ref().is_some_and(|it| !may_speak || it.audience != audience) {
            self.clear(outbox);
            self.tracks = None;
        }
        if may_speak && self.tracks.is_none() {
            let track = room.publish(spec(Format::audio(Codec::Opus, 48_000, 1), &audience))?;
            let voice = Voice::new(AudioWriter::new(track)?, self.rate, 1)?;
            self.tracks = Some(Tracks { audience, voice, text: None });
        }
        Ok(())
    }

    /// What a muted agent says is dropped, as a muted microphone's is.
    pub(crate) fn say(&mut self, pcm: &[u8]) -> Result<(), EndpointError> {
        let mut bytes = Vec::from_iter(self.odd_byte.take().into_iter().chain(pcm.iter().copied()));
        self.odd_byte = if bytes.len() % 2 == 1 { bytes.pop() } else { None };
        if let Some(Tracks { voice, .. }) = &self.tracks {
            let samples = SampleType::S16LE.decode(&bytes)?;
            voice.say(&samples)?;
            self.queued += samples.len() as u64;
        }
        Ok(())
    }

    pub(crate) fn clear(&mut self, outbox: &mut Outbox) {
        let dropped = self.tracks.as_ref().map(|it| it.voice.interrupt()).unwrap_or_default();
        let heard = self.queued.saturating_sub(self.samples_in(dropped));
        for (place, name) in self.marks.drain(..) {
            outbox.tell(&Reply::Mark { name, played: place <= heard });
        }
        let heard = heard as f64 / f64::from(self.rate);
        outbox.tell(&Reply::Cleared { heard, dropped: dropped.as_secs_f64() });
        (self.queued, self.odd_byte) = (0, None);
    }

    pub(crate) fn mark(&mut self, name: String, outbox: &mut Outbox) -> Result<(), EndpointError> {
        if self.tracks.is_none() {
            outbox.tell(&Reply::Mark { name, played: false });
        } else if self.marks.len() < MOST_MARKS {
            self.marks.push_back((self.queued, name));
        } else {
            return Err(format!("{MOST_MARKS} marks are waiting already").into());
        }
        Ok(())
    }

    /// Waits until all before the oldest mark has been played, and gives its name. Safe to cancel.
    pub(crate) async fn next_mark(&mut self) -> String {
        loop {
            let (Some((place, _)), Some(tracks)) = (self.marks.front(), &self.tracks) else {
                return pending().await;
            };
            let left = self.samples_in(tracks.voice.queued()).saturating_sub(self.queued - place);
            if let Some((_, name)) = self.marks.pop_front_if(|_| left == 0) {
                return name;
            }
            sleep(Duration::from_secs(left) / self.rate).await;
        }
    }

    /// Shows `cue` with the audio that is sent next.
    pub(crate) fn show(&mut self, mut cue: Cue, room: &Context) -> Result<(), EndpointError> {
        let Tracks { audience, voice, text } = self.tracks.as_mut().ok_or(SILENCED)?;
        let text = match text {
            Some(text) => text,
            None => text.insert(FrameWriter::new(room.publish(spec(Format::text(), audience))?)),
        };
        cue.start = cue.start + voice.queued();
        Ok(text.write(&cue.to_frame())?)
    }

    fn samples_in(&self, time: Duration) -> u64 {
        (time.as_secs_f64() * f64::from(self.rate)).round() as u64
    }
}

fn spec(format: Format, audience: &Option<Vec<EndpointId>>) -> TrackSpec {
    audience.iter().fold(TrackSpec::new(format).stream(STREAM), TrackSpec::audience)
}
