//! The endpoint.

use std::collections::{BTreeSet, HashMap};
use std::panic::AssertUnwindSafe;

use futures::FutureExt;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tympan_engine::{
    Codec, Context, Conversion, Endpoint, EndpointError, Event, Format, Interactive, Kind, Track,
    TrackId, TrackWriter,
};
use tympan_media::{AudioWriter, Error, LadderWriter, VideoEncoder, VideoSettings};

use crate::source::Source;
use crate::transcoding;

const AUDIO: [Codec; 3] = [Codec::Aac, Codec::Pcm, Codec::Opus];
const VIDEO: [Codec; 6] =
    [Codec::H264, Codec::H265, Codec::Vp8, Codec::Vp9, Codec::Av1, Codec::Jpeg];
const MAX_RUNGS: usize = 7;
/// H.264's `profile_idc`.
const BASELINE: u8 = 66;

/// Offers a transcoded track of every track: in Opus, in upright H.264 without B-frames, or in
/// upright VP8.
///
/// It costs nothing until a reader needs one. A track that cannot be converted loses its own
/// transcoded track, with a [`Notice::Failed`], and the others go on.
#[derive(Clone, Debug)]
pub struct Transcoder {
    video: VideoSettings,
    ladder: Vec<u32>,
    audio_bitrate: u32,
}

/// What a [`Transcoder`] tells the application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// A transcoded track has ended before its source. The next reader who needs one gets a new
    /// try.
    #[non_exhaustive]
    Failed {
        /// The source.
        track: TrackId,
        /// One line that names it and the cause.
        reason: String,
    },
}

impl Transcoder {
    /// A transcoder with the default [`VideoSettings`], and Opus at 128 kbit/s.
    pub fn new() -> Self {
        Self { video: VideoSettings::new(), ladder: Vec::new(), audio_bitrate: 128_000 }
    }

    /// Encodes video with these settings.
    #[must_use]
    pub fn video(self, video: VideoSettings) -> Self {
        Self { video, ..self }
    }

    /// Makes video as a ladder: in its own size, and in each of these heights that is smaller, such as
    /// `[720, 360]`. HLS and WebRTC viewers then get that in place of a broadcaster's one layer, and
    /// each rendition is made only while it is read. A picture that stands has the height as its width.
    #[must_use]
    pub fn ladder(self, heights: impl IntoIterator<Item = u32>) -> Self {
        let heights = BTreeSet::from_iter(heights.into_iter().map(|height| height.max(16) & !1));
        Self { ladder: heights.into_iter().rev().take(MAX_RUNGS).collect(), ..self }
    }

    /// Encodes audio at this many bits a second.
    #[must_use]
    pub fn audio_bitrate(self, audio_bitrate: u32) -> Self {
        Self { audio_bitrate, ..self }
    }

    async fn make_transcoded(
        self,
        source: Source,
        transcoded: TrackWriter,
        smaller: Vec<TrackWriter>,
    ) -> Result<(), Error> {
        match transcoded.track().kind() {
            Kind::Audio => {
                transcoding::keep(
                    source,
                    AudioWriter::with_bitrate(transcoded, self.audio_bitrate)?,
                )
                .await
            }
            _ => {
                let mut ladder = LadderWriter::new(
                    transcoded,
                    smaller.into_iter().zip(self.ladder),
                    self.video,
                )?;
                let sizes = source.track().variants().iter().map(|it| it.format().upright_size());
                if let Some(size) = sizes.max().filter(|(width, height)| *width.min(height) > 0) {
                    ladder.set_size(size).await?;
                }
                transcoding::keep(source, ladder).await
            }
        }
    }

    /// Makes a transcoded track to its end, and gives the notice of its failure.
    async fn watch_over(
        self,
        source: Source,
        transcoded: TrackWriter,
        smaller: Vec<TrackWriter>,
    ) -> Option<Notice> {
        let (track, to) = (source.track().clone(), transcoded.format().codec);
        let made = AssertUnwindSafe(self.make_transcoded(source, transcoded, smaller))
            .catch_unwind()
            .await;
        match made.unwrap_or(Err(Error::Stopped)) {
            Ok(()) => None,
            Err(error) if error.is_ended() => None,
            Err(error) => Some(failure(&track, to, &error)),
        }
    }
}

fn failure(track: &Track, to: Codec, error: &Error) -> Notice {
    let (from, origin) = (track.format().codec, track.origin());
    let reason = format!("the {from} of {origin:?} cannot be converted to {to}: {error}");
    Notice::Failed { track: track.id(), reason }
}

impl Default for Transcoder {
    fn default() -> Self {
        Self::new()
    }
}

impl Endpoint for Transcoder {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let mut transcoded_tracks = JoinSet::new();
        // Dropping a source's sender tells its transcoded tracks that it has left the room.
        let mut present = HashMap::<TrackId, watch::Sender<()>>::new();
        loop {
            tokio::select! {
                event = room.next_event() => match event {
                    Some(Event::ConversionWanted { source, twin: transcoded, ladder, .. }) => {
                        let presence = present.entry(source.id()).or_default().subscribe();
                        match Source::open(&room, source.clone(), presence) {
                            Some(source) => _ = transcoded_tracks.spawn(self.clone().watch_over(source, transcoded, ladder)),
                            None => _ = present.remove(&source.id()),
                        }
                    }
                    Some(Event::TrackRemoved(track)) => _ = present.remove(&track.id()),
                    Some(_) => {}
                    None => break,
                },
                Some(ended) = transcoded_tracks.join_next() => report(&room, ended?),
            }
        }
        // Its transcoded tracks have ended with it, so each task stops at its next step.
        while let Some(ended) = transcoded_tracks.join_next().await {
            report(&room, ended?);
        }
        Ok(())
    }

    fn kind(&self) -> &str {
        "transcode"
    }

    fn conversions(&self) -> Vec<Conversion> {
        let mut h264 = Format::video(Codec::H264);
        h264.profile = Some(BASELINE);
        // An FFmpeg without x264 or libvpx must not promise what it cannot make.
        let video = [h264, Format::video(Codec::Vp8)].into_iter();
        let video = video.filter(|to| VideoEncoder::new(to.codec, self.video.clone()).is_ok());
        let opus = Conversion::new(AUDIO, Format::audio(Codec::Opus, 48_000, 2));
        video
            .map(|to| {
                Conversion::new(VIDEO, to).ladder(self.ladder.iter().map(|it| format!("{it}p")))
            })
            .chain([opus])
            .collect()
    }
}

fn report(room: &Context, notice: Option<Notice>) {
    if let Some(notice) = notice {
        let Notice::Failed { reason, .. } = &notice;
        room.report_left_out(reason);
        room.notify(notice);
    }
}

/// What the application tells a [`Transcoder`], which takes no command in this version.
#[derive(Debug)]
#[non_exhaustive]
pub enum Command {}

impl Interactive for Transcoder {
    type Command = Command;
    type Notice = Notice;
}
