//! Everyone else in the room, as one mix.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{self, Poll, ready};
use std::time::Duration;

use tokio::time::{Sleep, sleep};
use tympan_engine::{Clock, Context, Item, Kind, Selection, Track, TrackId};
use tympan_media::{AudioFrame, AudioMixer, AudioReader, Error};

const FRAME: Duration = Duration::from_millis(20);
/// From the start of a frame until it is mixed: its own length, that of the speaker's frame which
/// it ends in, and as much again for jitter. The mixer allows a slower speaker more.
const DELAY: Duration = Duration::from_millis(80);
/// After a longer stall of ours, what was missed is passed over and not sent in a burst.
const LONGEST_BURST: Duration = Duration::from_millis(200);

/// An endpoint is never told of its own tracks, so the caller is not in this mix.
pub(super) struct RoomSound {
    rate: u32,
    selection: Selection,
    clock: Clock,
    readers: Vec<(TrackId, AudioReader)>,
    mixer: AudioMixer<TrackId>,
    alarm: Pin<Box<Sleep>>,
}

impl RoomSound {
    pub(super) fn new(rate: u32, selection: Selection, room: &Context) -> Result<Self, Error> {
        let clock = room.clock().clone();
        let (mixer, alarm) =
            (AudioMixer::new(rate, 1, clock.now() - DELAY)?, Box::pin(sleep(FRAME)));
        let mut sound = Self { rate, selection, clock, readers: Vec::new(), mixer, alarm };
        room.tracks().iter().for_each(|track| sound.follow(track, room));
        Ok(sound)
    }

    pub(super) fn follow(&mut self, track: &Track, room: &Context) {
        let is_new = self.readers.iter().all(|(id, _)| *id != track.id());
        if is_new
            && track.kind() == Kind::Audio
            && self.selection.includes(track)
            && let Ok(reader) = room.subscribe(track.id())
            && let Ok(reader) = AudioReader::new(reader, self.rate, 1)
        {
            self.readers.push((track.id(), reader.keep_holes()));
        }
    }

    /// The next 20 ms, when they are due. Safe to cancel.
    pub(super) async fn next(&mut self) -> AudioFrame {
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
        let mixer = &mut self.mixer;
        self.readers.retain_mut(|(id, reader)| {
            while let Poll::Ready(item) = reader.poll_next(cx) {
                let goes_on = item.and_then(|item| match item {
                    Some(Item::Media(frame)) => mixer.push(*id, &frame).map(|()| true),
                    other => Ok(other.is_some()),
                });
                let goes_on = goes_on.unwrap_or_else(|error| {
                    tracing::warn!(%error, "a phone cannot hear track {id}");
                    false
                });
                // A track that has ended is polled again until the mix has caught up with it.
                if !goes_on {
                    let is_playing = mixer.end_of(id).is_some_and(|end| end > mixer.time());
                    if !is_playing {
                        mixer.remove(id);
                    }
                    return is_playing;
                }
            }
            true
        });
    }
}
