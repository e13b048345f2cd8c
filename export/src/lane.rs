//! Reading a track in batches.

use std::sync::Arc;
use std::task::{self, Poll};

use tympan_engine::{Context, Format, Item, Kind, RoomTime, Track};
use tympan_rtp::FrameReader;

use crate::Error;
use crate::mp4::Batch;

/// The most frames of a track that are handed on at once.
const BATCH: usize = 256;

/// A track that is being read.
pub(crate) struct Lane {
    pub(crate) kind: Kind,
    /// `None` once it has ended.
    pub(crate) frames: Option<FrameReader>,
    format: Arc<Format>,
    pub(crate) reached: Option<RoomTime>,
}

impl Lane {
    pub(crate) fn new(track: &Track, room: &Context) -> Result<Self, Error> {
        let reader = room.subscribe(track.id()).map_err(|it| Error::Failed(it.to_string()))?;
        let frames = Some(FrameReader::new(reader));
        Ok(Self { kind: track.kind(), frames, format: track.format(), reached: None })
    }

    /// `None` if it has no news.
    pub(crate) fn read(&mut self, cx: &mut task::Context<'_>) -> Option<Batch> {
        let mut batch = Batch::new();
        while batch.len() < BATCH
            && let Poll::Ready(item) = self.frames.as_mut()?.poll_next(cx)
        {
            match item {
                Some(Item::Format(format)) => self.format = format,
                Some(Item::Media(frame)) => {
                    self.reached = Some(frame.room_decode_time);
                    batch.push((self.format.clone(), frame));
                }
                Some(_) => {}
                None => {
                    self.frames = None;
                    return Some(batch);
                }
            }
        }
        Some(batch).filter(|batch| !batch.is_empty())
    }
}
