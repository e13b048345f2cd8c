//! The kinds of work that are measured.

mod calls;
mod cameras;
mod capacity;
mod clip;
mod convert;
mod delay;
mod fanout;
mod floor;
mod hls;
mod idle;
mod listeners;
mod mix;
mod overload;
pub(crate) mod speech;
mod streams;

use clap::ValueEnum;

use self::fanout::Network;
use self::streams::Protocol;
use crate::Bench;
use crate::load::Pacing;

/// The bits a second of a broadcast's video.
const BITRATE: u32 = 2_500_000;

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(crate) enum Work {
    /// One stream to 200 WebRTC viewers, each frame sent at once
    AtOnce,
    /// The same, to viewers that take their packets one at a time
    NoGro,
    /// The same, with 2% loss and a round trip of 50 ms
    Lossy,
    /// The same, with packets spread over the frame
    Spread,
    /// As many viewers as one core carries
    Capacity,
    /// The cipher and the kernel's send alone
    Floor,
    /// 40 and 400 viewers
    Growth,
    /// 200 viewers on two forwarding threads
    Threads,
    /// 10 rooms of 6
    Calls,
    /// 2,000 viewers come to one core
    Overload,
    /// 1,000 peers join a call, hidden or announced
    Listeners,
    /// A server with 10 and with 100 empty rooms
    Idle,
    /// 500 LL-HLS viewers
    Hls,
    /// 50 RTMP streams to HLS
    Rtmp,
    /// 50 SRT streams to HLS
    Srt,
    /// One stream to 200 RTSP readers
    Rtsp,
    /// From a camera to the picture in hls.js
    Delay,
    /// Four 720p inputs mixed
    Mix,
    /// A ten-minute MP4 to HLS
    Convert,
    /// The same for six hours
    ConvertLong,
    /// 30 cameras of 720p are recorded
    Cameras,
    /// 30 s from a recording of a day
    Clip,
    /// A caller in Chromium interrupts a Python agent
    Interruption,
    /// Four people speak at once, and are captioned
    Captions,
}

impl Work {
    /// Runs each subject once.
    pub(crate) async fn measure(self, bench: &mut Bench) {
        match self {
            Self::AtOnce => fanout::compare(bench, Pacing::AtOnce, Network::Batching).await,
            Self::NoGro => fanout::compare(bench, Pacing::AtOnce, Network::WithoutGro).await,
            Self::Lossy => fanout::compare(bench, Pacing::AtOnce, Network::Lossy).await,
            Self::Spread => fanout::compare(bench, Pacing::Spread, Network::Batching).await,
            Self::Capacity => capacity::compare(bench).await,
            Self::Floor => floor::measure(bench).await,
            Self::Growth => fanout::grow(bench).await,
            Self::Threads => fanout::share(bench).await,
            Self::Calls => calls::compare(bench).await,
            Self::Overload => overload::measure(bench).await,
            Self::Listeners => listeners::measure(bench).await,
            Self::Idle => idle::measure(bench).await,
            Self::Hls => hls::compare(bench).await,
            Self::Rtmp => streams::compare_ingest(bench, Protocol::Rtmp).await,
            Self::Srt => streams::compare_ingest(bench, Protocol::Srt).await,
            Self::Rtsp => streams::compare_readers(bench).await,
            Self::Delay => delay::compare(bench).await,
            Self::Mix => mix::compare(bench).await,
            Self::Cameras => cameras::compare(bench).await,
            Self::Clip => clip::measure(bench).await,
            Self::Interruption => speech::interruption(bench).await,
            Self::Captions => speech::captions(bench).await,
            Self::Convert => convert::compare(bench, 600).await,
            Self::ConvertLong => convert::compare(bench, 6 * 3_600).await,
        }
    }
}
