//! Reading the tracks of one stream.

use std::task::{self, Poll, Waker};

use tympan_engine::{
    Accept, Context, Item, Kind, Mismatch, Pause, Start, SubscribeError, Subscription, Track,
    TrackId,
};
use tympan_rtp::{Frame, FrameReader};

use super::input::{Batch, Change, Flow, Input};

/// Reads one audio track, and one video track with all its simulcast layers.
#[derive(Debug)]
pub struct StreamReader {
    accept: Accept,
    reads_all_layers: bool,
    /// The video track that is to be transcoded whatever its format.
    transcoded: Option<TrackId>,
    readings: Vec<Reading>,
    inputs: Vec<Input>,
}

#[derive(Debug)]
struct Reading {
    track: TrackId,
    kind: Kind,
    /// By layer. Each goes when it has ended.
    readers: Vec<(usize, FrameReader)>,
    /// Whether a layer of a live track has changed to a format that is not read as it is.
    is_outgrown: bool,
    is_transcoded: bool,
}

impl StreamReader {
    /// Reads the formats that `accept` takes, and others as transcoded tracks. Not every player
    /// copes with rotation, mirroring, interlacing or intra refresh, so such video is transcoded too
    /// where the room can do that.
    pub fn new(accept: Accept) -> Self {
        Self {
            accept,
            reads_all_layers: true,
            transcoded: None,
            readings: Vec::new(),
            inputs: Vec::new(),
        }
    }

    /// Reads only the largest layer that flows, so that the stream has one rendition.
    #[must_use]
    pub fn largest_layer(self) -> Self {
        Self { reads_all_layers: false, ..self }
    }

    /// Has the present video track transcoded from the next [`follow`](Self::follow) on, if the room
    /// can do that: for a publisher that takes no keyframe requests.
    pub fn transcode_video(&mut self) {
        if let Some(video) = self.readings.iter().find(|it| it.kind == Kind::Video) {
            self.transcoded = Some(video.track);
        }
    }

    /// Reads `track`, and no longer any other of its kind. Call it before each read: it fails when
    /// the track has changed to a format that cannot be had.
    pub fn follow(
        &mut self,
        room: &Context,
        track: &Track,
        start: Start,
    ) -> Result<(), SubscribeError> {
        let kind = track.kind();
        match self.readings.iter().find(|reading| reading.track == track.id()) {
            Some(reading) if reading.is_outgrown => self.leave(kind),
            Some(reading)
                if self.transcoded == Some(reading.track)
                    && !reading.is_transcoded
                    && room.can_read(track.id(), &self.accept.clone().transcoded()) => {}
            Some(_) => return Ok(()),
            None => {}
        }
        let mut readers = self.subscribe(room, track, start)?;
        let is_transcoded = readers[0].1.reader().track() != track;
        self.leave(kind);
        self.inputs.push(Input { kind, layer: 0, change: Change::Source(readers.len()) });
        self.readings.push(Reading {
            track: track.id(),
            kind,
            readers,
            is_outgrown: false,
            is_transcoded,
        });
        Ok(())
    }

    /// Reads what there is of the track of this kind, and then no more.
    pub fn leave(&mut self, kind: Kind) {
        if self.readings.iter().any(|reading| reading.kind == kind) {
            self.read_available();
            self.readings.retain(|reading| reading.kind != kind);
            self.inputs.push(Input { kind, layer: 0, change: Change::Source(0) });
        }
    }

    /// Reads all that there is, and waits for nothing.
    pub fn read_available(&mut self) {
        self.read(&mut task::Context::from_waker(Waker::noop()), usize::MAX);
    }

    /// Reads up to `most` items of the audio and of each layer.
    pub fn read(&mut self, cx: &mut task::Context<'_>, most: usize) {
        for Reading { kind, readers, is_outgrown, .. } in &mut self.readings {
            readers.retain_mut(|(layer, frames)| {
                let (is_live, kind, layer) = (!frames.reader().clock().is_offline(), *kind, *layer);
                for _ in 0..most {
                    if *is_outgrown {
                        break;
                    }
                    let Poll::Ready(item) = frames.poll_next(cx) else { break };
                    let Some(item) = item else {
                        self.inputs.push(Input {
                            kind,
                            layer,
                            change: Change::Flow(Flow::Stopped),
                        });
                        return false;
                    };
                    *is_outgrown = match &item {
                        Item::Format(format) => is_live && self.accept.check(format).is_err(),
                        // One transcoded track takes the place of all layers.
                        item => self.reads_all_layers && matches!(item, Item::Switched(_)),
                    };
                    let change = change_of(item).filter(|_| !*is_outgrown);
                    self.inputs.extend(change.map(|change| Input { kind, layer, change }));
                }
                true
            });
        }
    }

    /// Whether it has read anything since the last batch.
    pub fn has_batch(&self) -> bool {
        !self.inputs.is_empty()
    }

    /// What it has read since the last batch.
    pub fn take_batch(&mut self) -> Batch {
        Batch(std::mem::take(&mut self.inputs))
    }

    /// Whether there is nothing more to read.
    pub fn is_drained(&self) -> bool {
        self.readings.iter().all(|reading| reading.is_outgrown || reading.readers.is_empty())
    }

    /// Asks the publisher for a keyframe on this layer.
    pub fn request_keyframe(&mut self, layer: usize) {
        let video = self.readings.iter_mut().filter(|reading| reading.kind == Kind::Video);
        let mut readers = video.flat_map(|reading| &mut reading.readers);
        if let Some((_, frames)) = readers.find(|(each, _)| *each == layer) {
            frames.reader().request_keyframe();
        }
    }

    fn subscribe(
        &self,
        room: &Context,
        track: &Track,
        start: Start,
    ) -> Result<Vec<(usize, FrameReader)>, SubscribeError> {
        let plain =
            self.accept.clone().upright().refusing([Mismatch::Interlaced, Mismatch::IntraRefresh]);
        let plain = match self.reads_all_layers {
            _ if self.transcoded == Some(track.id()) => plain.transcoded(),
            true => plain.adaptive(),
            false => plain,
        };
        let subscription =
            Subscription::new().start(start).accept(self.accept.clone()).prefer(plain);
        if !self.reads_all_layers {
            let largest = room.subscribe_with(track.id(), subscription.largest_variant())?;
            return Ok(vec![(0, FrameReader::new(largest))]);
        }
        let mut readers = vec![room.subscribe_with(track.id(), subscription.clone())?];
        // A transcoded track has layers of its own.
        let read = readers[0].track().clone();
        let subscription =
            if read == *track { subscription } else { Subscription::new().start(start) };
        let others = read.variants()[1..].iter().filter(|_| track.kind() == Kind::Video);
        for variant in others {
            match room.subscribe_with(read.id(), subscription.clone().variant(variant.id())) {
                Ok(reader) if *reader.track() != read => {
                    return Ok(vec![(0, FrameReader::new(reader))]);
                }
                reader => readers.extend(reader),
            }
        }
        Ok(readers.into_iter().map(FrameReader::new).enumerate().collect())
    }
}

fn change_of(item: Item<Frame>) -> Option<Change> {
    Some(match item {
        Item::Media(frame) => Change::Frame(frame),
        Item::Format(format) => Change::Format(format),
        // What was paused for want of readers resumes, now that it has one.
        Item::Paused(Pause::Inactive | Pause::Unread) => Change::Flow(Flow::Quiet),
        Item::Paused(_) => Change::Flow(Flow::Stopped),
        Item::Resumed => Change::Flow(Flow::Running),
        // Room time runs on through a discontinuity, and video resumes at a keyframe after a loss.
        _ => return None,
    })
}
