//! An endpoint that hands the frames of one track out of its room.

use std::future::poll_fn;
use std::task::Poll;

use tokio::sync::{mpsc, watch};
use tympan_engine::{Context, Endpoint, EndpointError, Event, Kind, RoomTime, Selection};

use crate::Error;
use crate::lane::Lane;
use crate::mp4::Batch;

pub(super) struct Outlet {
    pub(super) kind: Kind,
    pub(super) selection: Selection,
    pub(super) frames: mpsc::Sender<Result<Batch, Error>>,
    /// How far they have been taken.
    pub(super) reached: watch::Sender<RoomTime>,
}

impl Outlet {
    async fn hand_out(&self, mut lane: Lane) {
        while lane.frames.is_some() {
            let batch = poll_fn(|cx| lane.read(cx).map_or(Poll::Pending, Poll::Ready)).await;
            // A room whose frames nobody takes is being shut down.
            _ = self.frames.send(Ok(batch)).await;
            self.reached.send_replace(lane.reached.unwrap_or_default());
        }
    }
}

impl Endpoint for Outlet {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        while let Some(event) = room.next_event().await {
            if let Event::TrackAdded(track) | Event::DerivedTrackAdded(track) = event
                && track.kind() == self.kind
                && self.selection.includes(&track)
            {
                let lane = Lane::new(&track, &room)?;
                tokio::select! {
                    () = room.stopped() => break,
                    () = self.hand_out(lane) => break,
                }
            }
        }
        Ok(())
    }
}
