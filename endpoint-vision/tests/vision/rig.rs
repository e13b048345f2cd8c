//! A filter that tests can hold up, and video whose frames can be told apart.

use std::sync::{Mutex, mpsc};
use std::time::Duration;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tympan_endpoint_vision::{Notice, RgbFrame, VideoFilter, VideoFrame, Vision};
use tympan_engine::{
    Codec, Context, EndpointError, Event, Format, Handle, Kind, RoomTime, Track, TrackReader,
    TrackSpec,
};
use tympan_media::{Plane, VideoReader, VideoWriter};

const SIDE: u32 = 32;
/// The brightness between one frame's number and the next, which coding does not blur.
const STEP: u8 = 10;
/// The half of a picture that [`Stamp`] leaves alone.
const UPPER_HALF: usize = (SIDE * SIDE / 2) as usize;

/// Finds a frame's number, and stamps the number that it found on the lower half of each frame.
#[derive(Default)]
pub(crate) struct Stamp(Option<(UnboundedSender<u8>, Mutex<mpsc::Receiver<()>>)>);

/// Sees which frame a [`Stamp`] has begun to examine, and lets it finish. Dropping it lets all.
pub(crate) struct Gate {
    begun: UnboundedReceiver<u8>,
    finish: mpsc::Sender<()>,
}

impl Stamp {
    pub(crate) fn gated() -> (Self, Gate) {
        let ((tell, begun), (finish, wait)) = (unbounded_channel(), mpsc::channel());
        (Self(Some((tell, Mutex::new(wait)))), Gate { begun, finish })
    }
}

impl Gate {
    pub(crate) async fn begun(&mut self) -> u8 {
        soon(self.begun.recv()).await.unwrap()
    }

    pub(crate) fn finish(&self) {
        self.finish.send(()).unwrap();
    }
}

impl VideoFilter for Stamp {
    type Findings = u8;

    fn examine(&self, frame: &RgbFrame) -> Result<u8, EndpointError> {
        let number = number_at(&VideoFrame::from(frame), 0);
        if let Some((tell, wait)) = &self.0 {
            _ = tell.send(number);
            _ = wait.lock().unwrap().recv();
        }
        Ok(number)
    }

    fn draw(&self, frame: &mut VideoFrame, number: &u8) -> Result<(), EndpointError> {
        frame.plane_mut(Plane::Y)[UPPER_HALF..].fill(brightness(*number));
        // The endpoint has to put this right.
        *frame = frame.clone().with_time(RoomTime::ZERO);
        Ok(())
    }
}

fn brightness(number: u8) -> u8 {
    20 + number * STEP
}

fn number_at(frame: &VideoFrame, place: usize) -> u8 {
    (frame.plane(Plane::Y)[place] + STEP / 2).saturating_sub(brightness(0)) / STEP
}

pub(crate) fn numbered(number: u8, time: RoomTime) -> VideoFrame {
    let mut frame = VideoFrame::black(SIDE, SIDE, time);
    frame.plane_mut(Plane::Y).fill(brightness(number));
    frame
}

/// A frame's own number, and the one stamped on it.
pub(crate) fn numbers(frame: &VideoFrame) -> (u8, u8) {
    (number_at(frame, 0), number_at(frame, 2 * UPPER_HALF - 1))
}

pub(crate) fn camera(room: &Context) -> VideoWriter {
    VideoWriter::new(room.publish(TrackSpec::new(Format::video(Codec::H264))).unwrap()).unwrap()
}

/// The next track of this kind that is derived from another.
pub(crate) async fn result(viewer: &mut Context, kind: Kind) -> Track {
    loop {
        if let Event::DerivedTrackAdded(track) = soon(viewer.next_event()).await.unwrap()
            && track.kind() == kind
        {
            return track;
        }
    }
}

pub(crate) async fn read_result(viewer: &mut Context, kind: Kind) -> TrackReader {
    let track = result(viewer, kind).await;
    viewer.subscribe(track.id()).unwrap()
}

pub(crate) async fn watch(viewer: &mut Context) -> VideoReader {
    VideoReader::new(read_result(viewer, Kind::Video).await).unwrap()
}

/// The next examined frame's time and number.
pub(crate) async fn examined(vision: &mut Handle<Vision<Stamp>>) -> (RoomTime, u8) {
    loop {
        if let Notice::Examined { time, findings, .. } = soon(vision.next_notice()).await.unwrap() {
            return (time, *findings);
        }
    }
}

pub(crate) async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), future).await.expect("it should not take long")
}
