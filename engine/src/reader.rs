//! The subscribing side of a track.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Weak};
use std::task::{self, Poll, Waker, ready};

use crate::buffer::{Buffer, Condition, Cursor};
use crate::id::Seat;
use crate::largest::Scouts;
use crate::room::Room;
use crate::{Clock, Format, Item, Packet, Start, SubscribeError, Subscription, Track, VariantId};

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
    /// There while the reader has the original of a live track, and does not take every format.
    format_check: Option<Box<FormatCheck>>,
}

struct FormatCheck {
    room: Weak<Room>,
    subscription: Subscription,
    /// The present format, if a transcoded track would be better.
    unwanted: Option<Arc<Format>>,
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
            format_check: None,
        })
    }

    pub(crate) fn following_largest(self, follows: bool) -> Self {
        let has_choice = self.track.variants().len() > 1 && !self.clock.is_offline();
        Self { scouts: (follows && has_choice).then(Scouts::default), ..self }
    }

    pub(crate) fn checking_formats(self, room: &Arc<Room>, subscription: Subscription) -> Self {
        let check = FormatCheck { room: Arc::downgrade(room), subscription, unwanted: None };
        Self { format_check: Some(Box::new(check)), ..self }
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
            if let Some(transcoded) = self.transcoded_from(&item) {
                *self = Self { told: self.told.take(), ..transcoded };
                return Poll::Ready(Some(Item::Switched(self.variant)));
            }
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

    /// A reader to go on with in place of `item`. It is sought at a format that is not wanted, and
    /// then at each keyframe, since a converter may have joined.
    fn transcoded_from(&mut self, item: &Item) -> Option<Self> {
        let FormatCheck { room, subscription, unwanted } = self.format_check.as_deref_mut()?;
        match item {
            Item::Format(format) => {
                *unwanted = subscription.substitutes_for(format).next().map(|_| format.clone());
            }
            Item::Media(packet) if packet.keyframe => {}
            _ => return None,
        }
        let substitutes = subscription.substitutes_for(unwanted.as_ref()?);
        room.upgrade()?.read_transcoded(self.owner, &self.track, substitutes)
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
