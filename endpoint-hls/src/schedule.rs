//! Which pipelines there are, what each shows, and when each ends.

use std::sync::Arc;
use std::task::{self, Poll, Waker};
use std::time::Duration;

use tokio::time::Instant;
use tympan_engine::{
    Clock, Context, EndpointError, Event, Followed, Follower, Item, Kind, Pause, Start,
    SubscribeError, Track,
};
use tympan_rtp::CueReader;

use crate::Hls;
use crate::names::{INDEX, stream_playlist};
use crate::pipeline::{Shows, StreamPipeline};
use crate::presentation::Sink;
use crate::serve::{IDLE_TIMEOUT, Origin};
use crate::streams::Streams;
use crate::upload::Backlog;

/// What HLS carries of a stream.
const KINDS: [Kind; 2] = [Kind::Video, Kind::Audio];

/// Where an endpoint's output goes.
#[derive(Clone)]
pub(crate) enum Destination {
    Router(Arc<Origin>),
    Storage(Arc<Backlog>),
}

/// In a live room, `index.m3u8` is a pipeline of its own, which outlasts its streams. In an
/// offline room it is a second name of one stream's pipeline.
pub(crate) struct Schedule {
    settings: Arc<Hls>,
    destination: Destination,
    clock: Clock,
    streams: Streams,
    texts: Follower<CueReader>,
    pipelines: Vec<StreamPipeline>,
    choice: Option<String>,
    index_made: bool,
    /// Since when the index, having started, has had no stream.
    vacant_since: Option<Instant>,
    /// Refusals that have been reported, while their tracks are being tried again.
    reported: Vec<String>,
    any_started: bool,
    any_seen: bool,
    lingered: bool,
}

impl Schedule {
    pub(crate) fn new(
        settings: Hls,
        destination: Destination,
        clock: Clock,
    ) -> Result<Self, EndpointError> {
        let mut schedule = Self {
            choice: settings.choice.clone(),
            texts: CueReader::follower(settings.selection.clone()),
            settings: Arc::new(settings),
            destination,
            clock,
            streams: Streams::default(),
            pipelines: Vec::new(),
            index_made: false,
            vacant_since: None,
            reported: Vec::new(),
            any_started: false,
            any_seen: false,
            lingered: false,
        };
        if !schedule.clock.is_offline() {
            schedule.add(Shows::Index(None), vec![INDEX.into()])?;
            schedule.index_made = true;
        }
        Ok(schedule)
    }

    pub(crate) fn pipelines(&mut self) -> impl Iterator<Item = &mut StreamPipeline> {
        self.pipelines.iter_mut()
    }

    /// Whether `index.m3u8` shows a publisher who is sending, and how far back it reaches.
    pub(crate) fn index_state(&self) -> (bool, Duration) {
        let index = self.pipelines.iter().find(|it| matches!(it.shows, Shows::Index(_)));
        let shown = index.and_then(|index| self.streams.named(index.stream()?));
        let is_sent = |track: &Track| track.paused() != Some(Pause::Inactive);
        let window = index.and_then(|index| index.cache.as_ref()).map(|cache| cache.window());
        (shown.is_some_and(|stream| stream.tracks.iter().any(is_sent)), window.unwrap_or_default())
    }

    pub(crate) fn show(&mut self, stream: String) {
        self.choice = Some(stream);
    }

    pub(crate) fn hear(&mut self, event: Event, room: &Context) {
        self.texts.hear(&event, room);
        match event {
            Event::TrackAdded(track) | Event::DerivedTrackAdded(track)
                if self.settings.selection.includes(&track) && KINDS.contains(&track.kind()) =>
            {
                self.any_seen = true;
                self.streams.add(track);
            }
            Event::TrackRemoved(track) => self.streams.remove(track.id()),
            // It may be a converter.
            Event::EndpointAdded(_) => self.reported.extend(self.streams.forget_refusals()),
            _ => {}
        }
    }

    /// Brings the pipelines into line with the streams. Returns why tracks were newly refused.
    pub(crate) fn update(&mut self, room: &Context) -> Result<Vec<String>, EndpointError> {
        self.add_stream_pipelines()?;
        let mut refusals = Vec::new();
        for pipeline in &mut self.pipelines {
            if let Shows::Index(shown) = &mut pipeline.shows {
                let next =
                    self.streams.choose(&room.shared(), self.choice.as_deref(), shown.as_deref());
                *shown = next.map(str::to_owned);
                let vacant = shown.is_none() && pipeline.has_started();
                self.vacant_since = vacant.then(|| self.vacant_since.unwrap_or_else(Instant::now));
                let is_up = |since: Instant| since.elapsed() >= self.settings.linger;
                self.lingered |= self.vacant_since.is_some_and(is_up);
                pipeline.finishing |= self.lingered;
            }
            if is_wanted(pipeline) {
                refusals.extend(follow(pipeline, &mut self.streams, room));
            } else {
                pipeline.finishing |= pipeline.is_busy();
            }
            if let Shows::Stream(name) = &pipeline.shows {
                pipeline.finishing |= self.lingered
                    || self.streams.named(name).is_none() && pipeline.reader.is_drained();
            }
        }
        self.hand_out_cues();
        let reported = std::mem::take(&mut self.reported);
        refusals.retain(|reason| !reported.contains(reason));
        Ok(refusals)
    }

    fn hand_out_cues(&mut self) {
        for pipeline in &mut self.pipelines {
            // The text of a stream that has just ended may have more to say.
            if let Some(name) = pipeline.stream().filter(|name| self.streams.named(name).is_some())
            {
                let texts = self.texts.readers().map(|(text, _)| text);
                pipeline.texts =
                    texts.filter(|it| self.streams.is_subtitle(it, name)).cloned().collect();
            }
        }
        let cx = &mut task::Context::from_waker(Waker::noop());
        while let Poll::Ready(followed) = self.texts.poll_tracks(cx) {
            if let Followed::Item(text, Item::Media(cue)) = followed
                && !cue.is_partial
            {
                let has_it = |texts: &[Track]| texts.iter().any(|it| it.id() == text);
                let showing = self.pipelines.iter_mut().filter(|it| has_it(&it.texts));
                showing.for_each(|pipeline| pipeline.cues.push(cue.clone()));
            }
        }
    }

    fn add_stream_pipelines(&mut self) -> Result<(), EndpointError> {
        let has_one = |name: &str| {
            self.pipelines.iter().any(|p| matches!(&p.shows, Shows::Stream(own) if own == name))
        };
        let new = self.streams.iter().filter(|stream| !has_one(&stream.name));
        for stream in new.map(|stream| stream.name.clone()).collect::<Vec<_>>() {
            let own = self.settings.stream_playlists.then(|| stream_playlist(&stream));
            let is_index = !self.index_made && self.choice.as_ref().is_none_or(|of| *of == stream);
            self.index_made |= is_index;
            let names: Vec<_> = own.into_iter().chain(is_index.then(|| INDEX.into())).collect();
            if !names.is_empty() {
                self.add(Shows::Stream(stream), names)?;
            }
        }
        Ok(())
    }

    fn add(&mut self, shows: Shows, names: Vec<String>) -> Result<(), EndpointError> {
        let sink = match &self.destination {
            Destination::Router(origin) => {
                let source =
                    if let Shows::Stream(name) = &shows { self.streams.named(name) } else { None };
                Sink::SegmentCache(
                    origin.add_cache(names[0].clone(), source.map(|it| it.tracks[0].clone())),
                )
            }
            Destination::Storage(backlog) => Sink::Storage(backlog.clone()),
        };
        self.pipelines.push(StreamPipeline::new(&self.settings, &self.clock, shows, sink, names)?);
        Ok(())
    }

    pub(crate) fn remove_finished(&mut self) {
        for finished in self.pipelines.extract_if(.., |pipeline| pipeline.finishing) {
            self.any_started |= finished.has_started();
            if let (Destination::Router(origin), Some(cache)) = (&self.destination, finished.cache)
            {
                origin.retire(cache);
            }
        }
    }

    pub(crate) fn is_over(&self) -> bool {
        let all_read =
            self.clock.is_offline() && self.any_seen && self.streams.iter().next().is_none();
        (self.lingered || all_read) && self.pipelines.is_empty()
    }

    /// Whether the run did its job: an offline room that gave no `index.m3u8` did not.
    pub(crate) fn verdict(&self) -> Result<(), EndpointError> {
        match &self.choice {
            _ if !self.clock.is_offline() || self.index_made && self.any_started => Ok(()),
            Some(choice) if !self.index_made => {
                Err(format!("there is no stream {choice:?}").into())
            }
            _ => Err("there was no audio or video to package".into()),
        }
    }
}

/// In memory, a live stream's own playlist costs nothing while nobody asks for it.
fn is_wanted(pipeline: &StreamPipeline) -> bool {
    match (&pipeline.shows, &pipeline.cache) {
        (Shows::Stream(_), Some(cache)) => {
            cache.unasked_for().is_some_and(|time| time < IDLE_TIMEOUT)
        }
        _ => true,
    }
}

/// Points a pipeline's reader at the tracks of its stream. Returns why any were refused.
fn follow(pipeline: &mut StreamPipeline, streams: &mut Streams, room: &Context) -> Vec<String> {
    let name = pipeline.stream().map(str::to_owned);
    let start = if pipeline.has_started() { Start::Recent } else { Start::Oldest };
    let (mut refusals, mut readable) = (Vec::new(), false);
    for kind in KINDS {
        let Some((name, track)) = name.as_ref().and_then(|n| Some((n, streams.track(n, kind)?)))
        else {
            // In an offline room a converter may still be busy with a track that has ended.
            if !room.clock().is_offline() {
                pipeline.reader.leave(kind);
            }
            continue;
        };
        readable = true;
        if let Err(SubscribeError::Unacceptable { mismatch, .. }) =
            pipeline.reader.follow(room, track, start)
        {
            let reason = format!(
                "the {kind} of stream {name:?} cannot go into HLS: {mismatch}, \
                 and no endpoint in the room converts it (the `transcode` feature has one)"
            );
            streams.refuse(track.id(), reason.clone());
            refusals.push(reason);
        }
    }
    if let Some(cache) = pipeline.cache.as_ref().filter(|_| !pipeline.has_started()) {
        match streams.refusal(name.as_deref()) {
            Some(reason) => cache.explain(reason, readable),
            None if name.is_none() => cache.explain("nothing is being published", true),
            None if pipeline.reader.has_batch() => cache.explain("no media has come yet", true),
            None => {}
        }
    }
    refusals
}
