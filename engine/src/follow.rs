//! Reading many tracks as they come and go.

use std::collections::{BTreeSet, VecDeque};
use std::future::poll_fn;
use std::task::{self, Poll, ready};

use crate::{
    Context, EndpointId, Event, Item, SubscribeError, Subscription, Track, TrackId, TrackReader,
};

/// Whose tracks an endpoint reads.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selection {
    named: Option<BTreeSet<EndpointId>>,
}

impl Selection {
    /// Every track that is not derived from others. This is the default.
    pub fn everything() -> Self {
        Self::default()
    }

    /// Every track of these endpoints, derived ones too. They need not have joined yet.
    pub fn endpoints(ids: impl IntoIterator<Item: Into<EndpointId>>) -> Self {
        Self { named: Some(ids.into_iter().map(Into::into).collect()) }
    }

    /// Whether `track` is selected.
    pub fn includes(&self, track: &Track) -> bool {
        self.named.as_ref().map_or(!track.is_derived(), |named| named.contains(track.origin()))
    }
}

/// What a [`Follower`] found.
#[derive(Debug)]
#[non_exhaustive]
pub enum Followed {
    /// A selected track is now being read.
    Began(Track),
    /// The next packet or change on one.
    Item(TrackId, Item),
    /// One has been read to its end, or is no longer selected.
    Ended(Track),
    /// A selected track cannot be read.
    Refused(Track, SubscribeError),
    /// An event of the room. The announcement of a selected track comes before its `Began`.
    Event(Event),
}

/// Subscribes to the present and later tracks of a [`Selection`], and reads them all in turn.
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
#[derive(Debug)]
pub struct Follower {
    selection: Selection,
    subscription: Subscription,
    announced: Vec<Track>,
    /// The one that was read last goes to the back.
    reading: VecDeque<(Track, TrackReader)>,
    found: VecDeque<Followed>,
}

impl Follower {
    /// Follows `selection`.
    pub fn new(selection: Selection) -> Self {
        Self {
            selection,
            subscription: Subscription::new(),
            announced: Vec::new(),
            reading: VecDeque::new(),
            found: VecDeque::new(),
        }
    }

    /// Subscribes to each track in this way.
    #[must_use]
    pub fn subscription(self, subscription: Subscription) -> Self {
        Self { subscription, ..self }
    }

    /// Follows another selection from now on.
    pub fn select(&mut self, selection: Selection, room: &Context) {
        let before = std::mem::replace(&mut self.selection, selection);
        self.reading.retain(|(track, _)| {
            let stays = self.selection.includes(track);
            self.found.extend((!stays).then(|| Followed::Ended(track.clone())));
            stays
        });
        for track in self.announced.clone() {
            if !before.includes(&track) {
                self.begin_if_selected(track, room);
            }
        }
    }

    /// The next thing that happens; `None` once the endpoint has been removed and all that was
    /// written until then has been read. It takes the place of [`Context::next_event`]. Safe to
    /// cancel.
    pub async fn next(&mut self, room: &mut Context) -> Option<Followed> {
        poll_fn(|cx| {
            let budget = ready!(tokio::task::coop::poll_proceed(cx));
            let followed = ready!(self.poll_next(room, cx));
            budget.made_progress();
            Poll::Ready(followed)
        })
        .await
    }

    fn poll_next(
        &mut self,
        room: &mut Context,
        cx: &mut task::Context<'_>,
    ) -> Poll<Option<Followed>> {
        if let Some(found) = self.found.pop_front() {
            return Poll::Ready(Some(found));
        }
        let event = room.poll_next_event(cx);
        if let Poll::Ready(Some(event)) = event {
            self.note(&event, room);
            return Poll::Ready(Some(Followed::Event(event)));
        }
        for _ in 0..self.reading.len() {
            let Some((track, mut reader)) = self.reading.pop_front() else { break };
            let (id, item) = (track.id(), reader.poll_next(cx));
            if item == Poll::Ready(None) {
                return Poll::Ready(Some(Followed::Ended(track)));
            }
            self.reading.push_back((track, reader));
            if let Poll::Ready(Some(item)) = item {
                return Poll::Ready(Some(Followed::Item(id, item)));
            }
        }
        if event.is_ready() && self.reading.is_empty() { Poll::Ready(None) } else { Poll::Pending }
    }

    fn note(&mut self, event: &Event, room: &Context) {
        match event {
            Event::TrackAdded(track) | Event::DerivedTrackAdded(track) => {
                self.announced.push(track.clone());
                self.begin_if_selected(track.clone(), room);
            }
            Event::TrackRemoved(track) => self.announced.retain(|each| each != track),
            _ => {}
        }
    }

    fn begin_if_selected(&mut self, track: Track, room: &Context) {
        if !self.selection.includes(&track) {
            return;
        }
        match room.subscribe_with(track.id(), self.subscription.clone()) {
            Ok(reader) => {
                self.reading.push_back((track.clone(), reader));
                self.found.push_back(Followed::Began(track));
            }
            Err(SubscribeError::Gone(_)) => {}
            Err(error) => self.found.push_back(Followed::Refused(track, error)),
        }
    }
}
