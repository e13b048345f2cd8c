//! Reading the tracks of one pipeline.

use std::sync::Arc;
use std::task::{self, Poll, Waker};

use tympan_engine::{
    Accept, Codec, Context, Format, Item, Kind, Pause, Rotation, Start, SubscribeError,
    Subscription, Track, TrackId,
};
use tympan_rtp::{Frame, FrameReader};

const CODECS: [Codec; 7] =
    [Codec::H264, Codec::H265, Codec::Av1, Codec::Vp9, Codec::Aac, Codec::Opus, Codec::Pcm];

/// One reader's place in a pipeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
    Audio,
    /// The video's variant of this index.
    Video(usize),
}

/// Whether media is to be expected on a lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    Running,
    /// It may go on at any moment.
    Quiet,
    /// It is muted, or has ended.
    Stopped,
}

/// What a reader hands to the packager.
#[derive(Debug)]
pub(crate) enum Input {
    /// What follows of this kind is from another track, with this many lanes, or from none.
    Source(Kind, usize),
    Format(Lane, Arc<Format>),
    Frame(Lane, Frame),
    Flow(Lane, Flow),
}

struct Reading {
    track: TrackId,
    kind: Kind,
    /// Each goes when it has ended.
    readers: Vec<(Lane, FrameReader)>,
}

impl Reading {
    /// Whether `track` has changed to a format that HLS cannot take, or that a transcoded track
    /// improves on.
    fn is_outgrown(&mut self, room: &Context, track: &Track) -> bool {
        let reads_original = |(_, first): &mut (_, FrameReader)| first.reader().track() == track;
        // In an offline room the track's format is far ahead of what has been read.
        if room.clock().is_offline() || !self.readers.first_mut().is_some_and(reads_original) {
            return false;
        }
        let (usable, format) = (Accept::codecs(CODECS), track.format());
        usable.check(&format).is_err()
            || format.rotation != Rotation::Upright && room.can_read(track.id(), &usable.upright())
    }
}

/// The readers of one video and one audio track, and what they have read.
#[derive(Default)]
pub(crate) struct StreamReader {
    readings: Vec<Reading>,
    inputs: Vec<Input>,
}

impl StreamReader {
    /// Reads `track`, and no longer any other of its kind.
    pub(crate) fn follow(
        &mut self,
        room: &Context,
        track: &Track,
        start: Start,
    ) -> Result<(), SubscribeError> {
        if let Some(reading) = self.readings.iter_mut().find(|reading| reading.track == track.id())
        {
            if !reading.is_outgrown(room, track) {
                return Ok(());
            }
            // What it has not read yet is of no use.
            reading.readers.clear();
            self.leave(track.kind());
        }
        let (kind, readers) = (track.kind(), subscribe(room, track, start)?);
        self.leave(kind);
        self.inputs.push(Input::Source(kind, readers.len()));
        self.readings.push(Reading { track: track.id(), kind, readers });
        Ok(())
    }

    /// Reads what there is of the track of this kind, and then no more.
    pub(crate) fn leave(&mut self, kind: Kind) {
        if self.readings.iter().any(|reading| reading.kind == kind) {
            self.read_available();
            self.readings.retain(|reading| reading.kind != kind);
            self.inputs.push(Input::Source(kind, 0));
        }
    }

    pub(crate) fn read_available(&mut self) {
        self.read(&mut task::Context::from_waker(Waker::noop()), usize::MAX);
    }

    /// Reads up to `most` items from each lane.
    pub(crate) fn read(&mut self, cx: &mut task::Context<'_>, most: usize) {
        for reading in &mut self.readings {
            reading.readers.retain_mut(|(lane, reader)| {
                for _ in 0..most {
                    match reader.poll_next(cx) {
                        Poll::Pending => break,
                        Poll::Ready(Some(item)) => self.inputs.extend(input_of(*lane, item)),
                        Poll::Ready(None) => {
                            self.inputs.push(Input::Flow(*lane, Flow::Stopped));
                            return false;
                        }
                    }
                }
                true
            });
        }
    }

    pub(crate) fn has_inputs(&self) -> bool {
        !self.inputs.is_empty()
    }

    pub(crate) fn take_inputs(&mut self) -> Vec<Input> {
        std::mem::take(&mut self.inputs)
    }

    /// Whether there is nothing more to read.
    pub(crate) fn is_drained(&self) -> bool {
        self.readings.iter().all(|reading| reading.readers.is_empty())
    }

    pub(crate) fn request_keyframe(&mut self, layer: usize) {
        let mut readers = self.readings.iter_mut().flat_map(|reading| &mut reading.readers);
        if let Some((_, reader)) = readers.find(|(lane, _)| *lane == Lane::Video(layer)) {
            reader.reader().request_keyframe();
        }
    }
}

fn subscribe(
    room: &Context,
    track: &Track,
    start: Start,
) -> Result<Vec<(Lane, FrameReader)>, SubscribeError> {
    let subscribe = |accept, variant| {
        let subscription = Subscription::new().accept(accept).variant(variant).start(start);
        room.subscribe_with(track.id(), subscription)
    };
    // Not every player turns a picture as its header says, so an upright transcoded track is
    // better.
    let (usable, first) = (Accept::codecs(CODECS), track.variants()[0].id());
    let first =
        subscribe(usable.clone().upright(), first).or_else(|_| subscribe(usable.clone(), first))?;
    if track.kind() == Kind::Audio {
        return Ok(vec![(Lane::Audio, FrameReader::new(first))]);
    }
    let is_transcoded = first.track() != track;
    let others = track.variants()[1..].iter().filter(|_| !is_transcoded);
    let others = others.filter_map(|variant| subscribe(usable.clone(), variant.id()).ok());
    let readers = [first].into_iter().chain(others).map(FrameReader::new);
    Ok((0..).map(Lane::Video).zip(readers).collect())
}

fn input_of(lane: Lane, item: Item<Frame>) -> Option<Input> {
    Some(match item {
        Item::Media(frame) => Input::Frame(lane, frame),
        Item::Format(format) => Input::Format(lane, format),
        // What was paused for want of readers resumes, now that it has one.
        Item::Paused(Pause::Inactive | Pause::Unread) => Input::Flow(lane, Flow::Quiet),
        Item::Paused(_) => Input::Flow(lane, Flow::Stopped),
        Item::Resumed => Input::Flow(lane, Flow::Running),
        // Room time runs on through a discontinuity, and video resumes at a keyframe after a loss.
        _ => return None,
    })
}
