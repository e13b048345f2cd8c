//! An endpoint that hands the frames of one track out of its room.

use std::future::poll_fn;
use std::task::Poll;

use tokio::sync::{mpsc, watch};
use tympan_engine::{Context, Endpoint, EndpointError, Kind, RoomTime, Selection};

use crate::Error;
use crate::first_track::FirstTrack;
use crate::mp4::Batch;

pub(super) struct Outlet {
    pub(super) kind: Kind,
    pub(super) selection: Selection,
    pub(super) frames: mpsc::Sender<Result<Batch, Error>>,
    /// How far they have been taken.
    pub(super) reached: watch::Sender<RoomTime>,
}

impl Outlet {
    async fn hand_out(&self, mut track: FirstTrack) {
        while track.is_flowing() {
            let batch = poll_fn(|cx| track.read(cx).map_or(Poll::Pending, Poll::Ready)).await;
            // A room whose frames nobody takes is being shut down.
            _ = self.frames.send(Ok(batch)).await;
            self.reached.send_replace(track.reached.unwrap_or_default());
        }
    }
}

impl Endpoint for Outlet {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let mut track = FirstTrack::new(self.selection.clone().only(self.kind));
        while !track.is_flowing() {
            let Some(event) = room.next_event().await else { return Ok(()) };
            track.hear(&event, &room);
        }
        tokio::select! {
            () = room.stopped() => {}
            () = self.hand_out(track) => {}
        }
        Ok(())
    }
}
