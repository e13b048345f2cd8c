//! A room with a transcoder, and ways to read from it.

use std::process::Command;
use std::task::{self, Poll, Waker};
use std::time::Duration;

use tokio::time::sleep;
use tympan_endpoint_transcode::Transcoder;
use tympan_engine::testing::join;
use tympan_engine::{Accept, Context, Engine, Handle, Item, Subscription, Track};
use tympan_rtp::{Frame, FrameReader};

pub(crate) struct Room {
    pub(crate) engine: Engine,
    pub(crate) transcoder: Handle<Transcoder>,
    pub(crate) publisher: Context,
    pub(crate) viewer: Context,
}

impl Room {
    pub(crate) async fn live() -> Self {
        let engine = Engine::new();
        let transcoder = engine.add_endpoint("transcoder", Transcoder::new()).unwrap();
        let (publisher, viewer) = (join(&engine, "publisher").await, join(&engine, "viewer").await);
        Self { engine, transcoder, publisher, viewer }
    }

    pub(crate) fn read(&self, track: &Track, accept: Accept) -> FrameReader {
        let subscription = Subscription::new().accept(accept);
        FrameReader::new(self.viewer.subscribe_with(track.id(), subscription).unwrap())
    }
}

/// A paused clock moves only when no task or codec has anything left to do.
pub(crate) async fn settle() {
    sleep(Duration::from_millis(1)).await;
}

pub(crate) async fn items(reader: &mut FrameReader) -> Vec<Item<Frame>> {
    settle().await;
    let next = || match reader.poll_next(&mut task::Context::from_waker(Waker::noop())) {
        Poll::Ready(item) => item,
        Poll::Pending => None,
    };
    std::iter::from_fn(next).collect()
}

pub(crate) fn media(items: Vec<Item<Frame>>) -> Vec<Frame> {
    items.into_iter().filter_map(|item| item.into_media::<()>().ok()).collect()
}

pub(crate) async fn frames(reader: &mut FrameReader) -> Vec<Frame> {
    media(items(reader).await)
}

/// Runs ffmpeg with `input` as the file `IN`, fails on any complaint, and gives its output.
pub(crate) fn ffmpeg(options: &str, input: &[u8]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("IN"), input).unwrap();
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.current_dir(&folder).args(["-v", "error"]).args(options.split_whitespace()).arg("-");
    let output = ffmpeg.output().expect("ffmpeg is needed");
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && complaints.is_empty(), "{complaints}");
    output.stdout
}
