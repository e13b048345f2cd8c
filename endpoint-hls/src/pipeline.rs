//! One multivariant playlist's worth of work: a reader, its packager and its presentation.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tympan_cmaf::Event;
use tympan_engine::{Accept, Clock, Codec, EndpointError, RoomTime, Track};
use tympan_media::stream::{Batch, StreamReader};
use tympan_media::unblock;
use tympan_rtp::Cue;

use crate::packager::{LivePackager, OfflinePackager, Packaged, Packager};
use crate::presentation::{Presentation, Sink};
use crate::serve::SegmentCache;
use crate::{Hls, Notice};

const CODECS: [Codec; 7] =
    [Codec::H264, Codec::H265, Codec::Av1, Codec::Vp9, Codec::Aac, Codec::Opus, Codec::Pcm];

/// Which stream a pipeline shows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Shows {
    /// The chosen one, which changes; `None` while there is none.
    Index(Option<String>),
    /// Always this one, and it ends with it.
    Stream(String),
}

pub(crate) struct StreamPipeline {
    pub(crate) shows: Shows,
    pub(crate) reader: StreamReader,
    pub(crate) cache: Option<Arc<SegmentCache>>,
    /// The text tracks of its stream, and their cues since its last step.
    pub(crate) texts: Vec<Track>,
    pub(crate) cues: Vec<Cue>,
    /// Whether its next step is its last.
    pub(crate) finishing: bool,
    started: bool,
    rest: Duration,
    /// `None` while it is away on a blocking thread.
    worker: Option<Box<Worker>>,
}

struct Worker {
    packager: Box<dyn Packager>,
    presentation: Presentation,
}

impl StreamPipeline {
    pub(crate) fn new(
        settings: &Arc<Hls>,
        clock: &Clock,
        shows: Shows,
        sink: Sink,
        index_names: Vec<String>,
    ) -> Result<Self, EndpointError> {
        let packager: Box<dyn Packager> = match clock.is_offline() {
            true => Box::new(OfflinePackager::new(settings)?),
            false => Box::new(LivePackager::new(settings)?),
        };
        let cache = if let Sink::SegmentCache(cache) = &sink { Some(cache.clone()) } else { None };
        let worker = Some(Box::new(Worker {
            packager,
            presentation: Presentation::new(settings.clone(), clock.clone(), sink, index_names),
        }));
        let reader = StreamReader::new(Accept::codecs(CODECS).common_profiles());
        Ok(Self {
            texts: Vec::new(),
            cues: Vec::new(),
            shows,
            reader,
            cache,
            finishing: false,
            started: false,
            rest: Duration::ZERO,
            worker,
        })
    }

    pub(crate) fn stream(&self) -> Option<&str> {
        match &self.shows {
            Shows::Index(shown) => shown.as_deref(),
            Shows::Stream(name) => Some(name),
        }
    }

    /// Whether its timeline has begun.
    pub(crate) fn has_started(&self) -> bool {
        self.started
    }

    /// How long its next step can wait; `None` unless it is busy.
    pub(crate) fn rest(&self) -> Option<Duration> {
        self.is_busy().then_some(self.rest)
    }

    /// Whether it has a timeline to keep moving, or tracks to read.
    pub(crate) fn is_busy(&self) -> bool {
        self.started || !self.reader.is_drained()
    }

    /// Packages and publishes what has been read, on a blocking thread unless that is quick.
    pub(crate) async fn step(&mut self, now: RoomTime) -> Result<Vec<Notice>, EndpointError> {
        let cues = std::mem::take(&mut self.cues);
        if !self.is_busy() && !self.reader.has_batch() {
            return Ok(Vec::new());
        }
        let mut worker = self.worker.take().ok_or("the packager was interrupted")?;
        if !self.texts.is_empty() || !cues.is_empty() {
            let language = |text: &Track| text.format().language.clone();
            worker.presentation.add_cues(cues, self.texts.iter().find_map(language));
        }
        let (batch, finish) = (self.reader.take_batch(), self.finishing);
        let is_in_memory = self.cache.as_ref().is_some_and(|cache| !cache.uses_disk());
        let is_quick = is_in_memory && worker.packager.is_quick(&batch);
        let step = move || (worker.step(batch, now, finish), worker);
        let (stepped, worker) = if is_quick { step() } else { unblock(step).await };
        self.worker = Some(worker);

        let name =
            self.stream().map_or("the last stream".into(), |name| format!("stream {name:?}"));
        let (packaged, mut notices) = stepped.map_err(|error| format!("{name}: {error}"))?;
        if let Some(trouble) = packaged.trouble {
            let reason = format!("{name}: {trouble}");
            if let Some(cache) = &self.cache {
                cache.explain(&reason, true);
            }
            notices.push(Notice::LeftOut { reason });
        }
        for layer in packaged.keyframe_requests {
            self.reader.request_keyframe(layer);
        }
        (self.started, self.rest) = (packaged.has_started, packaged.rest);
        Ok(notices)
    }
}

impl Worker {
    fn step(
        &mut self,
        batch: Batch,
        now: RoomTime,
        finish: bool,
    ) -> Result<(Packaged, Vec<Notice>), EndpointError> {
        let mut packaged = self.packager.package(batch, now, finish)?;
        if finish {
            drop_trailing_gaps(&mut packaged.events);
        }
        self.presentation.longest_segment = packaged.longest_segment;
        packaged.events.drain(..).try_for_each(|event| self.presentation.add(event))?;
        for &(output, rate) in &packaged.frame_rates {
            self.presentation.set_frame_rate(output, rate);
        }
        let notices = self.presentation.publish(finish, packaged.tail);
        Ok((packaged, notices))
    }
}

/// How long a last frame lasts is a guess, which can reach into chunks that hold nothing.
fn drop_trailing_gaps(events: &mut Vec<Event>) {
    let mut followed = HashSet::new();
    events.reverse();
    events.retain(|event| {
        if !event.data().is_empty() {
            followed.insert(event.output());
        }
        followed.contains(&event.output())
    });
    events.reverse();
}
