//! Collects the frames that a file puts into a room.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures::future::join_all;
use tympan::file::FileSource;
use tympan::rtp::{Frame, FrameReader};
use tympan::testing::join;
use tympan::{Codec, Context, Engine, Event, Format, Item, Outcome};
use tympan_integration::within;

use super::{Scratch, matroska};

#[derive(Debug, Default, PartialEq)]
pub(super) struct Captured {
    pub(super) formats: Vec<Arc<Format>>,
    pub(super) frames: Vec<Frame>,
    pub(super) discontinuities: usize,
}

impl Captured {
    /// Reads to the end of the track, or until this room time.
    pub(super) async fn read(mut reader: FrameReader, seconds: f64) -> Self {
        let mut captured = Self::default();
        while let Some(item) = reader.next().await {
            match item {
                Item::Media(frame) if frame.room_decode_time.as_secs_f64() >= seconds => break,
                item => captured.push(item),
            }
        }
        captured
    }

    pub(super) fn push(&mut self, item: Item<Frame>) {
        match item {
            Item::Format(format) => self.formats.push(format),
            Item::Media(frame) => {
                let in_order = |last: &Frame| last.room_decode_time < frame.room_decode_time;
                assert!(self.frames.last().is_none_or(in_order), "{}", frame.decode_time);
                assert!(frame.decode_time <= frame.time && !frame.after_loss);
                self.frames.push(frame);
            }
            Item::Discontinuity => self.discontinuities += 1,
            other => panic!("a file should play without {other:?}"),
        }
    }

    /// The track's one format.
    #[track_caller]
    pub(super) fn format(&self) -> &Format {
        assert_eq!(self.formats.len(), 1, "{:?}", self.formats);
        &self.formats[0]
    }

    /// The steps from each frame to the one that is shown next, in ticks.
    pub(super) fn steps(&self) -> Vec<i64> {
        let mut times: Vec<_> = self.frames.iter().map(|frame| frame.time).collect();
        times.sort();
        times.windows(2).map(|pair| pair[1] - pair[0]).collect()
    }

    /// Asserts that each frame of audio starts where the one before it ends.
    #[track_caller]
    pub(super) fn assert_contiguous(&self) {
        for (frame, step) in self.frames.iter().zip(self.steps()) {
            let length = match self.format().codec {
                Codec::Aac => 1_024,
                Codec::Opus => tympan::rtp::bitstream::opus_ticks(&frame.data).unwrap().into(),
                _ => frame.data.len() as i64 / 2 / i64::from(self.format().channels),
            };
            assert_eq!(step, length, "at {:?}", frame.room_time);
        }
    }
}

/// A file's tracks, video first, and the same in a file for FFmpeg.
pub(super) struct Capture {
    pub(super) tracks: Vec<Captured>,
    pub(super) file: PathBuf,
    _scratch: Scratch,
}

impl Capture {
    pub(super) fn new(tracks: Vec<Captured>) -> Self {
        let scratch = Scratch::new();
        let file = scratch.write("capture.mkv", matroska::write(&tracks));
        Self { tracks, file, _scratch: scratch }
    }

    pub(super) async fn once(path: &Path) -> Self {
        Self::of(FileSource::new(path), f64::INFINITY).await
    }

    pub(super) async fn looped(path: &Path, seconds: f64) -> Self {
        Self::of(FileSource::new(path).looped(true), seconds).await
    }

    async fn of(source: FileSource, seconds: f64) -> Self {
        let info = source.check().await.unwrap();
        let engine = Engine::offline();
        let mut room = join(&engine, "reader").await;
        let file = engine.add_endpoint("file", source).unwrap();
        let readers = subscribe(&mut room, info.formats().len()).await;
        engine.start();
        let tracks = join_all(readers.into_iter().map(|reader| Captured::read(reader, seconds)));
        let tracks = within("the file to play", tracks).await;
        _ = engine.remove_endpoint("file");
        assert_eq!(file.ended().await, Outcome::Finished);
        for (track, announced) in tracks.iter().zip(info.formats()) {
            assert_eq!(*track.formats[0], *announced);
            let new_rates =
                track.formats.windows(2).filter(|pair| pair[0].clock_rate != pair[1].clock_rate);
            assert_eq!(track.discontinuities, new_rates.count());
        }
        Self::new(tracks)
    }
}

/// Subscribes to the next `count` tracks.
pub(super) async fn subscribe(room: &mut Context, count: usize) -> Vec<FrameReader> {
    let mut readers = Vec::new();
    while readers.len() < count {
        if let Event::TrackAdded(track) = within("a track", room.next_event()).await.unwrap() {
            readers.push(FrameReader::new(room.subscribe(track.id()).unwrap()));
        }
    }
    // An offline room holds a track's media back until its announcement has been dealt with.
    _ = futures::FutureExt::now_or_never(room.next_event());
    readers
}
