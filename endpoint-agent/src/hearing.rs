//! What an agent hears, and who is speaking.

use std::collections::BTreeMap;
use std::future::{pending, poll_fn};
use std::time::Duration;

use tokio::time::Instant;
use tympan_engine::{
    Context, EndpointError, EndpointId, Event, Followed, Follower, Item, RoomTime, Selection,
    Track, TrackId,
};
use tympan_media::{AudioFrame, AudioReader, MixMinus};

use crate::outbox::Outbox;
use crate::protocol::{Hear, Reply};

/// Forty decibels below full scale. Phones and encoders do not say when they carry speech.
const QUIETEST_SPEECH: f32 = 0.01;
/// Longer than the pauses between words.
const HANGOVER: Duration = Duration::from_millis(400);

pub(crate) struct Hearing {
    rate: u32,
    hear: Hear,
    /// The audio tracks that the forward hook has yet to let through, and those that it has.
    proposed: Vec<Track>,
    pub(crate) admitted: Vec<Track>,
    input: Input,
    /// Each with when it was last loud, by our clock and by the room's.
    speakers: BTreeMap<EndpointId, (Instant, RoomTime)>,
}

enum Input {
    Each(Box<Follower<AudioReader>>),
    Mix(Box<MixMinus>),
    Nothing,
}

impl Hearing {
    pub(crate) fn new(rate: u32, hear: Hear) -> Self {
        let (proposed, admitted, speakers) = Default::default();
        Self { rate, hear, proposed, admitted, input: Input::Nothing, speakers }
    }

    pub(crate) fn allow(&mut self, may_hear: bool, room: &Context) -> Result<(), EndpointError> {
        if may_hear && !matches!(self.input, Input::Nothing) {
            return Ok(());
        }
        let rate = self.rate;
        let open = move |reader| Ok(AudioReader::new(reader, rate, 1)?.keep_holes());
        self.input = match if may_hear { self.hear } else { Hear::None } {
            Hear::Each => {
                Input::Each(Follower::new(Selection::everything()).read_with(open).into())
            }
            Hear::Mix => Input::Mix(MixMinus::new(rate, Selection::everything(), room)?.into()),
            Hear::None => Input::Nothing,
        };
        for track in &self.admitted {
            self.input.hear(&Event::TrackAdded(track.clone()), room);
        }
        Ok(())
    }

    pub(crate) fn propose(&mut self, track: Track) {
        self.proposed.push(track);
    }

    /// Says whether the track is still there.
    pub(crate) fn admit(&mut self, id: TrackId, room: &Context) -> bool {
        let Some(track) = self.proposed.extract_if(.., |track| track.id() == id).next() else {
            return false;
        };
        self.input.hear(&Event::TrackAdded(track.clone()), room);
        self.admitted.push(track);
        true
    }

    /// Says whether the agent knew of the track.
    pub(crate) fn remove(&mut self, track: &Track, room: &Context) -> bool {
        self.input.hear(&Event::TrackRemoved(track.clone()), room);
        self.proposed.retain(|other| other != track);
        self.admitted.extract_if(.., |other| other == track).count() > 0
    }

    /// The next frame, with its track unless it is of the mix. Safe to cancel.
    pub(crate) async fn next(&mut self) -> (Option<TrackId>, AudioFrame) {
        match &mut self.input {
            Input::Each(tracks) => loop {
                if let Followed::Item(id, Item::Media(frame)) =
                    poll_fn(|cx| tracks.poll_tracks(cx)).await
                {
                    return (Some(id), frame);
                }
            },
            Input::Mix(mix) => (None, mix.next().await),
            Input::Nothing => pending().await,
        }
    }

    /// Tells of those who have begun to speak, given what [`next`](Self::next) has just returned.
    pub(crate) fn note_speech(
        &mut self,
        id: Option<TrackId>,
        frame: &AudioFrame,
        outbox: &mut Outbox,
    ) {
        let levels = match &mut self.input {
            Input::Mix(mix) => mix.take_levels(),
            _ => id.map(|id| (id, (frame.level(), frame.time()))).into_iter().collect(),
        };
        for track in &self.admitted {
            let (peer, level) = (track.origin(), levels.get(&track.id()));
            if let Some(&(_, time)) = level.filter(|(level, _)| *level > QUIETEST_SPEECH)
                && self.speakers.insert(peer.clone(), (Instant::now(), time)).is_none()
            {
                outbox.tell(&Reply::Speaking { peer, speaking: true, time: time.as_secs_f64() });
            }
        }
    }

    /// Tells of those who have ceased. It goes by the clock, since a silent track may send nothing.
    pub(crate) fn note_silence(&mut self, outbox: &mut Outbox) {
        for (peer, (_, end)) in
            self.speakers.extract_if(.., |_, (heard, _)| heard.elapsed() > HANGOVER)
        {
            outbox.tell(&Reply::Speaking { peer: &peer, speaking: false, time: end.as_secs_f64() });
        }
    }
}

impl Input {
    fn hear(&mut self, event: &Event, room: &Context) {
        match self {
            Self::Each(tracks) => drop(tracks.hear(event, room)),
            Self::Mix(mix) => mix.hear(event, room),
            Self::Nothing => {}
        }
    }
}
