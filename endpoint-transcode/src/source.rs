//! The track that a transcoded track is made from.

use tokio::sync::watch;
use tympan_engine::{
    Accept, Activity, Context, Pause, Start, Subscription, Tap, Track, TrackReader, Variant,
};

pub(crate) struct Source {
    track: Track,
    access: Access,
    activity: Activity,
    /// Closes when the track leaves the room.
    presence: watch::Receiver<()>,
}

enum Access {
    /// A live track is read only while its transcoded track is.
    Live(Tap),
    /// An offline track is read once, from its start.
    Offline(Option<Box<TrackReader>>),
}

impl Source {
    /// `None` if the track has gone.
    pub(crate) fn open(
        room: &Context,
        track: Track,
        presence: watch::Receiver<()>,
    ) -> Option<Self> {
        let access = if room.clock().is_offline() {
            let best = Subscription::new().largest_variant();
            Access::Offline(Some(Box::new(room.subscribe_with(track.id(), best).ok()?)))
        } else {
            Access::Live(room.tap(track.id(), &Accept::default()).ok()?)
        };
        Some(Self { track, access, activity: room.activity(), presence })
    }

    pub(crate) fn track(&self) -> &Track {
        &self.track
    }

    pub(crate) fn is_live(&self) -> bool {
        matches!(self.access, Access::Live(_))
    }

    /// A reader of the best layer; `None` if the track cannot be read again.
    pub(crate) fn read(&mut self) -> Option<TrackReader> {
        match &mut self.access {
            Access::Live(tap) => tap.open_largest(Start::Recent).ok(),
            Access::Offline(reader) => reader.take().map(|reader| *reader),
        }
    }

    /// Why there would be nothing to read, even for a reader.
    pub(crate) fn pause(&self) -> Option<Pause> {
        let variants = self.track.variants();
        if variants.iter().any(Variant::is_available) { None } else { variants[0].paused() }
    }

    /// Waits until some track pauses or resumes, and gives `false` once this one has left the room.
    /// Safe to cancel.
    pub(crate) async fn activity_while_present(&mut self) -> bool {
        tokio::select! {
            () = self.activity.changed() => true,
            _ = self.presence.changed() => false,
        }
    }
}
