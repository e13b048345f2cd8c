//! The subscribing side of a track.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{self, Poll, Waker, ready};

use crate::buffer::{Buffer, Condition, Cursor};
use crate::id::Seat;
use crate::largest::{Scouts, largest};
use crate::{Accept, Clock, Item, Packet, SubscribeError, Track, VariantId};

/// Where a reader begins in a live room. Video always begins with a keyframe, and one is asked
/// for if none is kept. In an offline room every reader begins at the oldest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// Video at the newest keyframe that is kept, and audio a tenth of a second ago.
    #[default]
    Recent,
    /// As far back as is kept: ten seconds of audio, and of video two seconds or the newest GOP.
    Oldest,
    /// With what is written next.
    Next,
}

/// How to read a track.
#[derive(Clone, Debug, Default)]
pub struct Subscription {
    pub(crate) accept: Accept,
    variant: VariantId,
    follows_largest: bool,
    pub(crate) start: Start,
}

impl Subscription {
    /// Reads the first variant, in any format, from [`Start::Recent`].
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads the original if `accept` takes its present format, and else a transcoded track from a
    /// converter in the room. A reader should check later formats too, and subscribe again if one
    /// fails.
    #[must_use]
    pub fn accept(self, accept: Accept) -> Self {
        Self { accept, ..self }
    }

    /// Begins with this variant.
    #[must_use]
    pub fn variant(self, variant: VariantId) -> Self {
        Self { variant, follows_largest: false, ..self }
    }

    /// Reads the variant with the largest picture that flows, and switches as variants stop and
    /// start, until [`TrackReader::select_variant`] is called. An offline room chooses only once.
    #[must_use]
    pub fn largest_variant(self) -> Self {
        Self { variant: VariantId::default(), follows_largest: true, ..self }
    }

    /// Begins here.
    #[must_use]
    pub fn start(self, start: Start) -> Self {
        Self { start, ..self }
    }

    pub(crate) fn first_variant(&self, track: &Track) -> VariantId {
        if self.follows_largest { largest(track, self.variant) } else { self.variant }
    }

    pub(crate) fn follows_largest(&self) -> bool {
        self.follows_largest
    }
}

/// Reads a track, one variant at a time, from any thread.
pub struct TrackReader {
    track: Track,
    owner: Seat,
    clock: Clock,
    variant: VariantId,
    cursor: Cursor,
    switch: Option<Switch>,
    /// There while the reader follows the largest variant.
    scouts: Option<Scouts>,
    is_within_frame: bool,
    ready: VecDeque<Item>,
    /// What the caller has been told, so that it hears only of real changes.
    told: Option<Condition>,
}

/// A variant that has been selected, until its keyframe is due.
struct Switch {
    variant: VariantId,
    cursor: Cursor,
    condition: Condition,
    keyframe: Option<Packet>,
}

impl TrackReader {
    pub(crate) fn new(
        track: Track,
        variant: VariantId,
        start: Start,
        owner: Seat,
        clock: Clock,
    ) -> Result<Self, SubscribeError> {
        let cursor = Cursor::new(buffer_of(&track, variant)?, owner, start);
        let ready = VecDeque::new();
        Ok(Self {
            track,
            owner,
            clock,
            variant,
            cursor,
            switch: None,
            scouts: None,
            is_within_frame: false,
            ready,
            told: None,
        })
    }

    pub(crate) fn following_largest(self, follows: bool) -> Self {
        let has_choice = self.track.variants().len() > 1 && !self.clock.is_offline();
        Self { scouts: (follows && has_choice).then(Scouts::default), ..self }
    }

    /// The track that this reads: the one subscribed to, or its transcoded track.
    pub fn track(&self) -> &Track {
        &self.track
    }

    /// The variant that is being read.
    pub fn variant(&self) -> VariantId {
        self.variant
    }

    /// The room's clock.
    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// The next packet or change; `None` at the end of the track, or once the reader's endpoint
    /// has been removed. Safe to cancel.
    pub async fn next(&mut self) -> Option<Item> {
        poll_fn(|cx| {
            // A reader that always finds media must still let other tasks run.
            let budget = ready!(tokio::task::coop::poll_proceed(cx));
            let item = ready!(self.poll_next(cx));
            budget.made_progress();
            Poll::Ready(item)
        })
        .await
    }

    /// [`next`](Self::next), for any waker.
    pub fn poll_next(&mut self, cx: &mut task::Context<'_>) -> Poll<Option<Item>> {
        loop {
            if !self.is_within_frame {
                self.follow_largest(cx.waker());
            }
            let Some(item) = ready!(self.poll_unfiltered(cx.waker())) else {
                self.scouts = None;
                return Poll::Ready(None);
            };
            self.is_within_frame = matches!(&item, Item::Media(packet) if !packet.frame_end);
            let is_news = match (&mut self.told, &item) {
                (Some(told), _) => told.apply(&item),
                (told, Item::Format(format)) => {
                    *told = Some(Condition::new(format.clone()));
                    true
                }
                (None, _) => true,
            };
            if is_news {
                return Poll::Ready(Some(item));
            }
        }
    }

    /// Asks the publisher for a keyframe on the variant that is being read.
    pub fn request_keyframe(&self) {
        self.cursor.request_keyframe();
    }

    /// Changes to `variant` at its next keyframe, and asks for one. Until then the present variant
    /// goes on; [`Item::Switched`] marks the change.
    pub fn select_variant(&mut self, variant: VariantId) -> Result<(), SubscribeError> {
        buffer_of(&self.track, variant)?;
        self.scouts = None;
        self.head_for(variant);
        Ok(())
    }

    fn follow_largest(&mut self, waker: &Waker) {
        self.scouts.take_if(|_| self.cursor.is_dismissed());
        if let Some(scouts) = &mut self.scouts {
            let largest = scouts.choose(&self.track, self.variant, self.owner, waker);
            self.head_for(largest);
        }
    }

    fn head_for(&mut self, variant: VariantId) {
        let buffer = &self.track.variants()[variant.0].buffer;
        if variant == self.variant || self.cursor.is_dismissed() {
            self.switch = None;
        } else if self.switch.as_ref().is_none_or(|switch| switch.variant != variant) {
            let cursor = Cursor::new(buffer, self.owner, Start::Next);
            self.switch =
                Some(Switch { variant, cursor, condition: buffer.condition(), keyframe: None });
        }
    }

    fn poll_unfiltered(&mut self, waker: &Waker) -> Poll<Option<Item>> {
        if let Some(item) = self.ready.pop_front() {
            return Poll::Ready(Some(item));
        }
        let keyframe = self.switch.as_mut().and_then(|switch| switch.seek_keyframe(waker));
        let due = keyframe.map(|keyframe| keyframe.room_time);
        let next = self.cursor.poll_next(waker);
        // A reader that is behind first gets what the old variant has from before the keyframe.
        let switch_now = due.is_some_and(|due| match &next {
            Poll::Ready(Some(Item::Media(packet))) => packet.room_time >= due,
            Poll::Ready(Some(_)) => false,
            Poll::Ready(None) | Poll::Pending => true,
        });
        let Some(switch) = self.switch.take_if(|_| switch_now) else {
            return next;
        };
        (self.variant, self.cursor) = (switch.variant, switch.cursor);
        self.ready.extend(switch.condition.items());
        self.ready.extend(switch.keyframe.map(Item::Media));
        Poll::Ready(Some(Item::Switched(switch.variant)))
    }
}

impl Switch {
    fn seek_keyframe(&mut self, waker: &Waker) -> Option<&Packet> {
        while self.keyframe.is_none()
            && let Poll::Ready(Some(item)) = self.cursor.poll_next(waker)
        {
            match item {
                Item::Media(packet) => self.keyframe = Some(packet),
                change => _ = self.condition.apply(&change),
            }
        }
        self.keyframe.as_ref()
    }
}

pub(crate) fn buffer_of(track: &Track, variant: VariantId) -> Result<&Arc<Buffer>, SubscribeError> {
    let found = track.variants().get(variant.0).map(|variant| &variant.buffer);
    found.ok_or(SubscribeError::NoSuchVariant { track: track.id(), variant })
}

impl fmt::Debug for TrackReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TrackReader").field(&self.track).field(&self.variant).finish()
    }
}
