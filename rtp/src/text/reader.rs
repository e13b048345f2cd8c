//! Subscribing to cues.

use std::future::poll_fn;
use std::task::{self, Poll, ready};
use std::time::Duration;

use tympan_engine::{
    Context, EndpointError, EndpointId, Followed, Follower, Item, ReadTrack, RoomTime, Selection,
    Track, TrackReader,
};

use crate::{Cue, Frame};

/// A new reader of a live track is not given cues that ended longer ago.
const STALE_AFTER: Duration = Duration::from_secs(3);

/// Reads a text track as cues, in a [`Follower`].
#[derive(Debug)]
pub struct CueReader {
    reader: TrackReader,
    not_before: Option<RoomTime>,
}

impl CueReader {
    /// Reads from `reader`, which has not been read yet.
    pub fn new(reader: TrackReader) -> Self {
        let clock = reader.clock();
        Self { not_before: (!clock.is_offline()).then(|| clock.now() - STALE_AFTER), reader }
    }

    /// Follows every text track, for a peer. [`speaker_of`](Self::speaker_of) says which it may be shown.
    pub fn follower_of_all() -> Follower<Self> {
        Follower::new(Selection::text()).read_with(|reader| Ok(Self::new(reader)))
    }

    /// Whose words `text` has, if someone who may hear the `audible` tracks may read them.
    pub fn speaker_of<'a>(
        text: &'a Track,
        audible: impl IntoIterator<Item = &'a Track>,
    ) -> Option<&'a EndpointId> {
        let source = audible.into_iter().find(|track| text.sources().contains(&track.id()));
        source.or((!text.is_derived()).then_some(text)).map(Track::origin)
    }

    /// The next cue that a follower has, with its track. Safe to cancel.
    pub async fn next_of(texts: &mut Follower<Self>) -> (Track, Cue) {
        loop {
            if let Followed::Item(id, Item::Media(cue)) = poll_fn(|cx| texts.poll_tracks(cx)).await
                && let Some((track, _)) = texts.readers().find(|(track, _)| track.id() == id)
            {
                return (track.clone(), cue);
            }
        }
    }

    /// Follows the text that goes with `selection`: its own text tracks, and the captions of its audio.
    pub fn follower(selection: Selection) -> Follower<Self> {
        Follower::opening(Selection::text(), move |text, room: &Context| {
            let is_source =
                |it: &Track| text.sources().contains(&it.id()) && selection.includes(it);
            let is_wanted = selection.includes(text) || room.tracks().iter().any(is_source);
            Ok(is_wanted.then(|| room.subscribe(text.id())).transpose()?.map(Self::new))
        })
    }
}

impl ReadTrack for CueReader {
    type Media = Cue;

    fn poll_item(
        &mut self,
        cx: &mut task::Context<'_>,
    ) -> Poll<Result<Option<Item<Cue>>, EndpointError>> {
        while let Some(item) = ready!(self.reader.poll_next(cx)) {
            if let Item::Media(packet) = item
                && let Ok(cue) = Cue::from_frame(&Frame::new(packet.payload, 0, packet.room_time))
                && Some(cue.end()) >= self.not_before
            {
                return Poll::Ready(Ok(Some(Item::Media(cue))));
            }
        }
        Poll::Ready(Ok(None))
    }
}
