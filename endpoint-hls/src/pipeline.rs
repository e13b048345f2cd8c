//! One multivariant playlist's worth of work: a reader, its packager and its presentation.

use std::collections::HashSet;
use std::sync::Arc;

use tympan_cmaf::Event;
use tympan_engine::{Clock, EndpointError, RoomTime};
use tympan_media::unblock;

use crate::packager::Packager;
use crate::presentation::{Presentation, Sink};
use crate::reader::{Input, StreamReader};
use crate::serve::SegmentCache;
use crate::{Hls, Notice};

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
    /// Whether its next step is its last.
    pub(crate) finishing: bool,
    started: bool,
    offline: bool,
    /// `None` while it is away on a blocking thread.
    worker: Option<Box<Worker>>,
}

struct Worker {
    packager: Packager,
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
        let offline = clock.is_offline();
        let cache = if let Sink::SegmentCache(cache) = &sink { Some(cache.clone()) } else { None };
        let worker = Some(Box::new(Worker {
            packager: Packager::new(settings.clone(), offline)?,
            presentation: Presentation::new(settings.clone(), clock.clone(), sink, index_names),
        }));
        let reader = StreamReader::default();
        Ok(Self { shows, reader, cache, finishing: false, started: false, offline, worker })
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

    /// Whether it needs a step at every tick.
    pub(crate) fn is_busy(&self) -> bool {
        self.started || !self.reader.is_drained()
    }

    /// Packages and publishes what has been read, on a blocking thread.
    pub(crate) async fn step(&mut self, now: RoomTime) -> Result<Vec<Notice>, EndpointError> {
        if !self.is_busy() && !self.reader.has_inputs() {
            return Ok(Vec::new());
        }
        let mut worker = self.worker.take().ok_or("the packager was interrupted")?;
        let (inputs, finish) = (self.reader.take_inputs(), self.finishing);
        let work = move || (worker.step(inputs, now, finish), worker);
        let (notices, mut worker) = unblock(work).await;

        let name =
            self.stream().map_or("the last stream".into(), |name| format!("stream {name:?}"));
        let mut notices = notices.map_err(|error| format!("{name}: {error}"))?;
        if let Some(trouble) = worker.packager.take_trouble() {
            let reason = format!("{name}: {trouble}");
            if self.offline {
                return Err(reason.into());
            }
            if let Some(cache) = &self.cache {
                cache.explain(&reason, true);
            }
            notices.push(Notice::LeftOut { reason });
        }
        for layer in worker.packager.take_keyframe_requests() {
            self.reader.request_keyframe(layer);
        }
        self.started = worker.packager.has_started();
        self.worker = Some(worker);
        Ok(notices)
    }
}

impl Worker {
    fn step(
        &mut self,
        inputs: Vec<Input>,
        now: RoomTime,
        finish: bool,
    ) -> Result<Vec<Notice>, EndpointError> {
        self.packager.process(inputs, now);
        if finish {
            self.packager.finish(now);
        }
        let mut events: Vec<_> = std::iter::from_fn(|| self.packager.pop()).collect();
        if finish {
            drop_trailing_gaps(&mut events);
        }
        events.into_iter().try_for_each(|event| self.presentation.add(event))?;
        for (output, rate) in self.packager.frame_rates() {
            self.presentation.set_frame_rate(output, rate);
        }
        Ok(self.presentation.publish(finish, self.packager.tail()))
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
