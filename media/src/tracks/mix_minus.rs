//! Everyone else in the room, as one mix.

use std::collections::HashMap;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{self, Poll, ready};
use std::time::Duration;

use crate::{AudioFrame, AudioMixer, AudioReader, Error};
use tokio::time::{Sleep, sleep};
use tympan_engine::{
    Clock, Context, Event, Followed, Follower, Item, Kind, RoomTime, Selection, TrackId,
};

const FRAME: Duration = Duration::from_millis(20);
/// From the start of a frame until it is mixed: its own length, that of the speaker's frame which
/// it ends in, and as much again for jitter. The mixer allows a slower speaker more.
const DELAY: Duration = Duration::from_millis(80);
/// After a longer stall of ours, what was missed is passed over and not sent in a burst.
const LONGEST_BURST: Duration = Duration::from_millis(200);

/// The audio of a live room as one mono mix, in real time. An endpoint is never told of its own
/// tracks, so it is not in its mix.
pub struct MixMinus {
    rate: u32,
    clock: Clock,
    follower: Follower<AudioReader>,
    /// The tracks that are no longer read, until the mix has caught up with them.
    ended: Vec<TrackId>,
    mixer: AudioMixer<TrackId>,
    levels: HashMap<TrackId, (f32, RoomTime)>,
    alarm: Pin<Box<Sleep>>,
}

impl MixMinus {
    /// A mix at `rate` Hz of the selected tracks that it [hears](Self::hear) of.
    pub fn new(rate: u32, selection: Selection, room: &Context) -> Result<Self, Error> {
        let follower = Follower::new(selection.only(Kind::Audio))
            .read_with(move |reader| Ok(AudioReader::new(reader, rate, 1)?.keep_holes()));
        let clock = room.clock().clone();
        let mixer = AudioMixer::new(rate, 1, clock.now() - DELAY)?;
        Ok(Self {
            rate,
            clock,
            follower,
            ended: Vec::new(),
            levels: HashMap::new(),
            mixer,
            alarm: Box::pin(sleep(FRAME)),
        })
    }

    /// Adds the tracks that the endpoint heard of before it made this mix.
    pub fn catch_up(&mut self, room: &Context) {
        self.follower.catch_up(room);
    }

    /// The level and time of each track's newest frame that has not been taken. It is known well
    /// before that frame is mixed.
    pub fn take_levels(&mut self) -> HashMap<TrackId, (f32, RoomTime)> {
        std::mem::take(&mut self.levels)
    }

    /// Takes an event of the room.
    pub fn hear(&mut self, event: &Event, room: &Context) {
        self.follower.hear(event, room);
    }

    /// The next 20 ms, when they are due. Safe to cancel.
    pub async fn next(&mut self) -> AudioFrame {
        poll_fn(|cx| self.poll_next(cx)).await
    }

    fn poll_next(&mut self, cx: &mut task::Context<'_>) -> Poll<AudioFrame> {
        self.read(cx);
        ready!(self.alarm.as_mut().poll(cx));
        let due = self.clock.now() - DELAY;
        if due.since(self.mixer.time()) > LONGEST_BURST
            && let Ok(mixer) = AudioMixer::new(self.rate, 1, due)
        {
            self.mixer = mixer;
        }
        let frame = self.mixer.mix(FRAME);
        self.alarm.as_mut().reset(self.clock.instant_of(self.mixer.time() + DELAY).into());
        Poll::Ready(frame)
    }

    fn read(&mut self, cx: &mut task::Context<'_>) {
        while let Poll::Ready(followed) = self.follower.poll_tracks(cx) {
            let (track, failure) = match followed {
                Followed::Item(track, Item::Media(frame)) => match self.mixer.push(track, &frame) {
                    Ok(()) => {
                        self.levels.insert(track, (frame.level(), frame.time()));
                        continue;
                    }
                    Err(error) => (track, Some(error.into())),
                },
                Followed::Ended(track) => (track.id(), None),
                Followed::Failed(track, error) => (track.id(), Some(error)),
                _ => continue,
            };
            if let Some(error) = failure {
                tracing::warn!(%error, "track {track} is left out of a caller's mix");
            }
            self.follower.take(track);
            self.levels.remove(&track);
            self.ended.push(track);
        }
        let mixer = &mut self.mixer;
        self.ended.retain(|track| {
            let is_playing = mixer.end_of(track).is_some_and(|end| end > mixer.time());
            if !is_playing {
                mixer.remove(track);
            }
            is_playing
        });
    }
}
