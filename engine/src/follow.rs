//! Reading many tracks as they come and go.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::task::{self, Poll};

use tokio::task::coop;

use crate::{
    Context, EndpointError, Event, Item, Packet, Selection, SubscribeError, Subscription, Track,
    TrackId, TrackReader,
};

/// How many items are taken from one track before the others have their turn.
const TURN: u8 = 16;

/// A reader of one track that a [`Follower`] can drive: of packets, frames or decoded media.
pub trait ReadTrack {
    /// What it reads.
    type Media;

    /// The next media or change; `None` at the end of the track. It is not read after an error.
    fn poll_item(
        &mut self,
        cx: &mut task::Context<'_>,
    ) -> Poll<Result<Option<Item<Self::Media>>, EndpointError>>;
}

impl ReadTrack for TrackReader {
    type Media = Packet;

    fn poll_item(
        &mut self,
        cx: &mut task::Context<'_>,
    ) -> Poll<Result<Option<Item>, EndpointError>> {
        self.poll_next(cx).map(Ok)
    }
}

/// What a [`Follower`] found.
#[derive(Debug)]
#[non_exhaustive]
pub enum Followed<M = Packet> {
    /// A selected track is now being read.
    Began(Track),
    /// The next media or change on one.
    Item(TrackId, Item<M>),
    /// One has been read to its end, or is no longer selected.
    Ended(Track),
    /// A selected track cannot be read, or has changed to a format that is not accepted. It begins
    /// anew if a converter joins the room.
    Refused(Track, SubscribeError),
    /// An event of the room. The announcement of a selected track comes before its `Began`.
    Event(Event),
    /// The reader of a track has failed, as a decoder may, and has been dropped.
    Failed(Track, EndpointError),
}

type Open<R> = Box<dyn FnMut(&Track, &Context) -> Result<Option<R>, EndpointError> + Send + Sync>;

/// Subscribes to the present and later tracks of a [`Selection`], and reads them all in turn.
///
/// It reads packets, or with [`read_with`](Self::read_with) frames or decoded media.
///
/// ```
/// use tympan_engine::{Context, Endpoint, EndpointError, Followed, Follower, Item, Selection};
///
/// struct ByteCounter;
///
/// impl Endpoint for ByteCounter {
///     async fn run(self, mut room: Context) -> Result<(), EndpointError> {
///         let mut follower = Follower::new(Selection::everything());
///         let mut bytes = 0;
///         while let Some(followed) = follower.next(&mut room).await {
///             if let Followed::Item(_, Item::Media(packet)) = followed {
///                 bytes += packet.payload.len();
///             }
///         }
///         room.notify(bytes);
///         Ok(())
///     }
/// }
/// ```
pub struct Follower<R: ReadTrack = TrackReader> {
    selection: Selection,
    subscription: Subscription,
    open: Open<R>,
    announced: Vec<Track>,
    refused: Vec<Track>,
    /// The first has the turn.
    reading: VecDeque<(Track, R)>,
    taken_in_turn: u8,
    found: VecDeque<Followed<R::Media>>,
}

impl Follower {
    /// Follows `selection`.
    pub fn new(selection: Selection) -> Self {
        Self::opening(selection, |track, room| Ok(Some(room.subscribe(track.id())?)))
    }

    /// Subscribes to each track in this way.
    #[must_use]
    pub fn subscription(self, subscription: Subscription) -> Self {
        let own = subscription.clone();
        let open = move |track: &Track, room: &Context| {
            Ok(Some(room.subscribe_with(track.id(), own.clone())?))
        };
        Self { subscription, open: Box::new(open), ..self }
    }

    /// Reads each track through what `wrap` makes of its reader, such as a `FrameReader` or an
    /// `AudioReader`. Call it before the first read.
    pub fn read_with<R: ReadTrack>(
        self,
        mut wrap: impl FnMut(TrackReader) -> Result<R, EndpointError> + Send + Sync + 'static,
    ) -> Follower<R> {
        let Self { selection, subscription, mut open, .. } = self;
        let open =
            move |track: &Track, room: &Context| open(track, room)?.map(&mut wrap).transpose();
        Follower { subscription, ..Follower::opening(selection, open) }
    }
}

impl<R: ReadTrack> Follower<R> {
    /// Follows `selection`, with a reader from `open` for each track. `None` passes a track over.
    pub fn opening(
        selection: Selection,
        open: impl FnMut(&Track, &Context) -> Result<Option<R>, EndpointError> + Send + Sync + 'static,
    ) -> Self {
        Self {
            selection,
            subscription: Subscription::new(),
            open: Box::new(open),
            announced: Vec::new(),
            refused: Vec::new(),
            reading: VecDeque::new(),
            taken_in_turn: 0,
            found: VecDeque::new(),
        }
    }

    /// Follows another selection from now on.
    pub fn select(&mut self, selection: Selection, room: &Context) {
        let before = std::mem::replace(&mut self.selection, selection);
        self.reading.retain(|(track, _)| {
            let stays = self.selection.includes(track);
            self.found.extend((!stays).then(|| Followed::Ended(track.clone())));
            stays
        });
        self.refused.retain(|track| self.selection.includes(track));
        for track in self.announced.clone() {
            if !before.includes(&track) {
                let outcome = self.begin(track, room);
                self.found.extend(outcome);
            }
        }
    }

    /// The next thing that happens; `None` once the endpoint has been removed and all that was
    /// written until then has been read. It takes the place of [`Context::next_event`]. Safe to
    /// cancel.
    pub async fn next(&mut self, room: &mut Context) -> Option<Followed<R::Media>> {
        coop::cooperative(poll_fn(|cx| self.poll_next(room, cx))).await
    }

    fn poll_next(
        &mut self,
        room: &mut Context,
        cx: &mut task::Context<'_>,
    ) -> Poll<Option<Followed<R::Media>>> {
        if let Some(found) = self.found.pop_front() {
            return Poll::Ready(Some(found));
        }
        let event = room.poll_next_event(cx);
        if let Poll::Ready(Some(event)) = event {
            self.found = self.hear(&event, room).into();
            return Poll::Ready(Some(Followed::Event(event)));
        }
        match self.poll_tracks(cx) {
            Poll::Pending if event.is_ready() && self.reading.is_empty() => Poll::Ready(None),
            found => found.map(Some),
        }
    }

    /// For an endpoint that takes the room's events itself, and reads with
    /// [`poll_tracks`](Self::poll_tracks). Returns the tracks that began, or could not.
    pub fn hear(&mut self, event: &Event, room: &Context) -> Vec<Followed<R::Media>> {
        match event {
            Event::TrackAdded(track) | Event::DerivedTrackAdded(track) => {
                return self.announce(track.clone(), room).into_iter().collect();
            }
            Event::TrackRemoved(track) => {
                self.announced.retain(|each| each != track);
                self.refused.retain(|each| each != track);
            }
            // It may be a converter.
            Event::EndpointAdded(_) => {
                let refused = std::mem::take(&mut self.refused).into_iter();
                let retried = refused.filter_map(|track| self.begin(track, room));
                return retried
                    .filter(|outcome| !matches!(outcome, Followed::Refused(..)))
                    .collect();
            }
            _ => {}
        }
        Vec::new()
    }

    /// Begins the tracks that the endpoint heard of before it made this follower.
    pub fn catch_up(&mut self, room: &Context) {
        for track in room.tracks() {
            let outcome = self.announce(track, room);
            self.found.extend(outcome);
        }
    }

    /// The next thing that happens on a track, for any waker.
    pub fn poll_tracks(&mut self, cx: &mut task::Context<'_>) -> Poll<Followed<R::Media>> {
        if let Some(found) = self.found.pop_front() {
            return Poll::Ready(found);
        }
        if self.taken_in_turn == TURN {
            self.pass_turn();
        }
        for _ in 0..self.reading.len() {
            if let Poll::Ready(read) = self.reading[0].1.poll_item(cx) {
                self.taken_in_turn += 1;
                return Poll::Ready(self.judge(read));
            }
            self.pass_turn();
        }
        Poll::Pending
    }

    /// The tracks that are being read, with their readers.
    pub fn readers(&self) -> impl Iterator<Item = (&Track, &R)> {
        self.reading.iter().map(|(track, reader)| (track, reader))
    }

    /// The same, to ask for a keyframe or select a variant.
    pub fn readers_mut(&mut self) -> impl Iterator<Item = (&Track, &mut R)> {
        self.reading.iter_mut().map(|(track, reader)| (&*track, reader))
    }

    /// Gives up the reader of a track, as to a task of its own.
    pub fn take(&mut self, track: TrackId) -> Option<R> {
        let place = self.reading.iter().position(|(each, _)| each.id() == track)?;
        self.reading.remove(place).map(|(_, reader)| reader)
    }

    fn pass_turn(&mut self) {
        self.taken_in_turn = 0;
        self.reading.rotate_left(self.reading.len().min(1));
    }

    /// Takes what the reader that has the turn gave, and drops it unless that is an item.
    fn judge(&mut self, read: Result<Option<Item<R::Media>>, EndpointError>) -> Followed<R::Media> {
        let track = &self.reading[0].0;
        let last = match read {
            Ok(Some(item)) => match self.subscription.mismatch_of(&item) {
                None => return Followed::Item(track.id(), item),
                Some(mismatch) => {
                    self.refused.push(track.clone());
                    let error = SubscribeError::Unacceptable { track: track.id(), mismatch };
                    Followed::Refused(track.clone(), error)
                }
            },
            Ok(None) => Followed::Ended(track.clone()),
            Err(error) => Followed::Failed(track.clone(), error),
        };
        self.reading.pop_front();
        last
    }

    fn announce(&mut self, track: Track, room: &Context) -> Option<Followed<R::Media>> {
        if self.announced.contains(&track) {
            return None;
        }
        self.announced.push(track.clone());
        self.begin(track, room)
    }

    fn begin(&mut self, track: Track, room: &Context) -> Option<Followed<R::Media>> {
        if !self.selection.includes(&track) {
            return None;
        }
        match (self.open)(&track, room).map_err(|error| error.downcast::<SubscribeError>()) {
            Ok(reader) => {
                self.reading.push_back((track.clone(), reader?));
                Some(Followed::Began(track))
            }
            Err(Ok(error)) if matches!(*error, SubscribeError::Gone(_)) => None,
            Err(Ok(error)) => {
                self.refused.push(track.clone());
                Some(Followed::Refused(track, *error))
            }
            Err(Err(error)) => Some(Followed::Failed(track, error)),
        }
    }
}

impl<R: ReadTrack> fmt::Debug for Follower<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Follower").field(&self.selection).finish_non_exhaustive()
    }
}
