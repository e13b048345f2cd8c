//! Reading one track in batches.

use std::sync::Arc;
use std::task::{self, Poll};

use tympan_engine::{Context, Event, Followed, Follower, Format, Item, RoomTime, Selection};
use tympan_rtp::FrameReader;

use crate::mp4::Batch;

/// The most frames that are handed on at once.
const BATCH: usize = 256;

/// Reads the first track of a selection, and no other.
pub(crate) struct FirstTrack {
    follower: Follower<FrameReader>,
    format: Option<Arc<Format>>,
    pub(crate) reached: Option<RoomTime>,
}

impl FirstTrack {
    pub(crate) fn new(selection: Selection) -> Self {
        let mut first = Some(());
        let follower = Follower::opening(selection, move |track, room| {
            let reader = first.take().map(|()| room.subscribe(track.id()));
            Ok(reader.transpose()?.map(FrameReader::new))
        });
        Self { follower, format: None, reached: None }
    }

    pub(crate) fn hear(&mut self, event: &Event, room: &Context) {
        self.follower.hear(event, room);
    }

    /// Whether the track has begun, and has not been read to its end.
    pub(crate) fn is_flowing(&self) -> bool {
        self.follower.readers().next().is_some()
    }

    /// `None` if it has no news.
    pub(crate) fn read(&mut self, cx: &mut task::Context<'_>) -> Option<Batch> {
        let mut batch = Batch::new();
        while batch.len() < BATCH
            && let Poll::Ready(followed) = self.follower.poll_tracks(cx)
        {
            match followed {
                Followed::Item(_, Item::Format(format)) => self.format = Some(format),
                Followed::Item(_, Item::Media(frame)) => {
                    self.reached = Some(frame.room_decode_time);
                    batch.extend(self.format.clone().map(|format| (format, frame)));
                }
                Followed::Ended(_) => return Some(batch),
                _ => {}
            }
        }
        Some(batch).filter(|batch| !batch.is_empty())
    }
}
