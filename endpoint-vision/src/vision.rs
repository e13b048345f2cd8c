//! The endpoint.

use std::collections::HashMap;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;

use serde_json::Value;
use tokio::sync::mpsc;
use tokio::task::{JoinError, JoinSet};
use tympan_engine::{
    Accept, Codec, Context, Endpoint, EndpointError, Event, Followed, Follower, Format,
    Interactive, Kind, Selection, Start, SubscribeError, Subscription, Track, TrackId, TrackReader,
    TrackSpec,
};
use tympan_media::{VideoReader, VideoSettings, VideoWriter, unblock};

use crate::examiner::{Examiner, Trouble};
use crate::video::FilteredVideo;
use crate::{Notice, VideoFilter, audio};

/// H.264's `profile_idc`.
const BASELINE: u8 = 66;

type SetUp<F> = Pin<Box<dyn Future<Output = Result<F, EndpointError>> + Send>>;

/// An endpoint that runs a [`VideoFilter`] on each video of its selection.
///
/// It publishes each result as a derived track in H.264, with the source's times, and beside it the
/// source's audio as it is. In a live room the video never waits for the filter, which examines the
/// newest frame whenever it is free. In an offline room each frame waits for its own findings.
pub struct Vision<F> {
    set_up: SetUp<F>,
    settings: Settings,
}

#[derive(Debug)]
struct Settings {
    selection: Selection,
    every: u32,
    video: VideoSettings,
}

impl<F: VideoFilter> Vision<F> {
    /// Runs a filter that is ready.
    pub fn new(filter: F) -> Self {
        Self::awaiting(async { Ok(filter) })
    }

    /// Runs the filter that `set_up` makes, once the endpoint has joined and on a thread that may
    /// block. Its error is the endpoint's.
    pub fn with_set_up(set_up: impl FnOnce() -> Result<F, EndpointError> + Send + 'static) -> Self {
        Self::awaiting(unblock(set_up))
    }

    pub(crate) fn awaiting(
        set_up: impl Future<Output = Result<F, EndpointError>> + Send + 'static,
    ) -> Self {
        let settings =
            Settings { selection: Selection::everything(), every: 1, video: VideoSettings::new() };
        Self { set_up: Box::pin(set_up), settings }
    }

    /// Reads only these tracks. The default is all that are not derived from others.
    #[must_use]
    pub fn selection(mut self, selection: Selection) -> Self {
        self.settings.selection = selection;
        self
    }

    /// Examines only one frame in this many, or fewer if a live filter cannot keep up. Those
    /// between are drawn with the latest findings.
    #[must_use]
    pub fn every(mut self, frames: u32) -> Self {
        self.settings.every = frames.max(1);
        self
    }

    /// Encodes with these settings.
    #[must_use]
    pub fn video(mut self, video: VideoSettings) -> Self {
        self.settings.video = video;
        self
    }
}

impl<F: VideoFilter> Endpoint for Vision<F> {
    async fn run(mut self, mut room: Context) -> Result<(), EndpointError> {
        let (sender, mut notices) = mpsc::channel(1);
        let open = |source: &Track, room: &Context| Ok(Some(read(source, room)?));
        let mut follower = Follower::opening(self.settings.selection.clone(), open);
        let mut work = Work {
            settings: self.settings,
            examiner: Arc::new(Examiner::<F>::new(sender)),
            tasks: JoinSet::new(),
            results: HashMap::new(),
        };
        loop {
            tokio::select! {
                // What was found is told before anything that follows it.
                biased;
                Some(notice) = notices.recv() => room.notify(notice),
                filter = &mut self.set_up, if !work.examiner.is_set_up() => {
                    work.examiner.set_up(filter?);
                    room.notify(Notice::<F::Findings>::Ready);
                }
                Some(ended) = work.tasks.join_next() => work.conclude(ended, &room)?,
                followed = follower.next(&mut room) => match followed {
                    Some(Followed::Began(source)) => {
                        let reader = follower.take(source.id());
                        reader.into_iter().for_each(|reader| work.begin(reader, &room));
                    }
                    Some(Followed::Event(Event::TrackMetadataChanged(source, metadata))) => {
                        work.pass_on_metadata(&source, &metadata, &room);
                    }
                    Some(_) => {}
                    None => break,
                },
            }
        }
        // Its tracks have ended with it. One that ended before may have a failure to report.
        work.tasks.abort_all();
        while let Some(ended) = work.tasks.join_next().await {
            work.conclude(ended, &room)?;
        }
        Ok(())
    }

    fn kind(&self) -> &str {
        "vision"
    }
}

/// What the application tells a [`Vision`], which takes no command in this version.
#[derive(Debug)]
#[non_exhaustive]
pub enum Command {}

impl<F: VideoFilter> Interactive for Vision<F> {
    type Command = Command;
    type Notice = Notice<F::Findings>;
}

impl<F> fmt::Debug for Vision<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Vision").field(&self.settings).finish()
    }
}

type Ended = (Track, Result<(), Trouble>);

struct Work<F: VideoFilter> {
    settings: Settings,
    examiner: Arc<Examiner<F>>,
    tasks: JoinSet<Ended>,
    /// The track that is published for each source.
    results: HashMap<TrackId, TrackId>,
}

impl<F: VideoFilter> Work<F> {
    fn pass_on_metadata(&self, source: &Track, metadata: &Value, room: &Context) {
        if let Some(result) = self.results.get(&source.id()) {
            room.set_track_metadata(*result, metadata.clone());
        }
    }

    fn begin(&mut self, reader: TrackReader, room: &Context) {
        let source = reader.track().clone();
        if self.has_been_here(&source, room) {
            return;
        }
        // It fails only if the endpoint has just gone.
        let Ok(writer) = room.publish(spec_of_result(&source)) else { return };
        self.results.insert(source.id(), writer.track().id());

        let (examiner, id) = (self.examiner.clone(), source.id());
        let (every, video) = (self.settings.every, self.settings.video.clone());
        let work = async move {
            if reader.track().kind() != Kind::Video {
                return Ok(audio::pass(reader, writer).await?);
            }
            let reader = VideoReader::new(reader)?;
            let writer = VideoWriter::with_settings(writer, video)?;
            FilteredVideo { source: id, reader, writer, examiner, every }.run().await
        };
        self.tasks.spawn(async { (source, work.await) });
    }

    /// Whether `track` is made from one of ours. Two endpoints that select each other would else
    /// publish without end.
    fn has_been_here(&self, track: &Track, room: &Context) -> bool {
        let mut ancestors = track.sources().to_vec();
        // A track is newer than its sources.
        for each in room.tracks().iter().rev() {
            if ancestors.contains(&each.id()) {
                ancestors.extend(each.sources());
            }
        }
        self.results.values().any(|result| ancestors.contains(result))
    }

    fn conclude(
        &mut self,
        ended: Result<Ended, JoinError>,
        room: &Context,
    ) -> Result<(), EndpointError> {
        let (source, result) = match ended.map_err(JoinError::try_into_panic) {
            Ok(ended) => ended,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            Err(Err(_aborted)) => return Ok(()),
        };
        self.results.remove(&source.id());
        match result {
            Ok(()) => {}
            Err(Trouble::Media(error)) if error.is_ended() => {}
            Err(Trouble::Filter(error)) => return Err(error),
            Err(Trouble::Media(error)) => {
                let (codec, origin) = (source.format().codec, source.origin());
                let reason = format!("the {codec} of {origin:?} cannot be filtered: {error}");
                room.report_left_out(&reason);
                room.notify(Notice::<F::Findings>::Failed { track: source.id(), reason });
            }
        }
        Ok(())
    }
}

/// A tap's reader stands alone. Else an offline room would take the endpoint to be waiting for
/// audio while the filter is slow, and buffer ever more video. Only a subscription, though, reaches
/// an offline track that has ended.
fn read(source: &Track, room: &Context) -> Result<TrackReader, SubscribeError> {
    let start = if room.clock().is_offline() { Start::Oldest } else { Start::Recent };
    let tapped = room.tap(source.id(), &Accept::default()).and_then(|tap| tap.open_largest(start));
    tapped.or_else(|_| room.subscribe_with(source.id(), Subscription::new().largest_variant()))
}

fn spec_of_result(source: &Track) -> TrackSpec {
    let mut format = Format::clone(&source.format());
    if source.kind() == Kind::Video {
        format = Format::video(Codec::H264);
        format.profile = Some(BASELINE);
    }
    // Streams of two endpoints may have the same name, and here they get the same origin.
    let stream = match (source.origin(), source.stream()) {
        (origin, stream) if origin == stream => stream.to_owned(),
        (origin, stream) => format!("{origin}/{stream}"),
    };
    let metadata = Value::clone(&source.metadata());
    TrackSpec::new(format).stream(stream).metadata(metadata).derived_from([source])
}
