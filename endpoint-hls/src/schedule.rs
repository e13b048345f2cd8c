//! Which programmes there are, what each shows, and when each ends.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tympan_engine::{
    Clock, Context, EndpointError, Event, Kind, Pause, Start, SubscribeError, Track,
};

use crate::Hls;
use crate::names::{INDEX, stream_playlist};
use crate::presentation::Sink;
use crate::programme::{Programme, Role};
use crate::serve::{IDLE_TIMEOUT, Origin};
use crate::streams::Streams;
use crate::upload::Backlog;

/// Where an endpoint's output goes.
#[derive(Clone)]
pub(crate) enum Destination {
    Router(Arc<Origin>),
    Storage(Arc<Backlog>),
}

/// In a live room, `index.m3u8` is a programme of its own, which outlasts its streams. In an
/// offline room it is a second name of one stream's programme.
pub(crate) struct Schedule {
    settings: Arc<Hls>,
    destination: Destination,
    clock: Clock,
    streams: Streams,
    programmes: Vec<Programme>,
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
            settings: Arc::new(settings),
            destination,
            clock,
            streams: Streams::default(),
            programmes: Vec::new(),
            index_made: false,
            vacant_since: None,
            reported: Vec::new(),
            any_started: false,
            any_seen: false,
            lingered: false,
        };
        if !schedule.clock.is_offline() {
            schedule.add(Role::Index(None), vec![INDEX.into()])?;
            schedule.index_made = true;
        }
        Ok(schedule)
    }

    pub(crate) fn programmes(&mut self) -> impl Iterator<Item = &mut Programme> {
        self.programmes.iter_mut()
    }

    /// Whether `index.m3u8` shows a publisher who is sending, and how far back it reaches.
    pub(crate) fn index_state(&self) -> (bool, Duration) {
        let index = self.programmes.iter().find(|it| matches!(it.role, Role::Index(_)));
        let shown = index.and_then(|index| self.streams.named(index.stream()?));
        let is_sent = |track: &Track| track.paused() != Some(Pause::Inactive);
        let window = index.and_then(|index| index.shelf.as_ref()).map(|shelf| shelf.window());
        (shown.is_some_and(|stream| stream.tracks.iter().any(is_sent)), window.unwrap_or_default())
    }

    pub(crate) fn show(&mut self, stream: String) {
        self.choice = Some(stream);
    }

    pub(crate) fn hear(&mut self, event: Event) {
        match event {
            Event::TrackAdded(track) | Event::DerivedTrackAdded(track)
                if self.settings.selection.includes(&track) =>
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

    /// Brings the programmes into line with the streams. Returns why tracks were newly refused.
    pub(crate) fn update(&mut self, room: &Context) -> Result<Vec<String>, EndpointError> {
        self.add_stream_programmes()?;
        let mut refusals = Vec::new();
        for programme in &mut self.programmes {
            if let Role::Index(shown) = &mut programme.role {
                let next =
                    self.streams.choose(&room.shared(), self.choice.as_deref(), shown.as_deref());
                *shown = next.map(str::to_owned);
                let vacant = shown.is_none() && programme.has_started();
                self.vacant_since = vacant.then(|| self.vacant_since.unwrap_or_else(Instant::now));
                let is_up = |since: Instant| since.elapsed() >= self.settings.linger;
                self.lingered |= self.vacant_since.is_some_and(is_up);
                programme.finishing |= self.lingered;
            }
            if is_wanted(programme) {
                refusals.extend(follow(programme, &mut self.streams, room));
            } else {
                programme.finishing |= programme.is_busy();
            }
            if let Role::Stream(name) = &programme.role {
                programme.finishing |= self.lingered
                    || self.streams.named(name).is_none() && programme.feed.is_drained();
            }
        }
        let reported = std::mem::take(&mut self.reported);
        refusals.retain(|reason| !reported.contains(reason));
        Ok(refusals)
    }

    fn add_stream_programmes(&mut self) -> Result<(), EndpointError> {
        let has_one = |name: &str| {
            self.programmes.iter().any(|p| matches!(&p.role, Role::Stream(own) if own == name))
        };
        let new = self.streams.iter().filter(|stream| !has_one(&stream.name));
        for stream in new.map(|stream| stream.name.clone()).collect::<Vec<_>>() {
            let own = self.settings.stream_playlists.then(|| stream_playlist(&stream));
            let is_index = !self.index_made && self.choice.as_ref().is_none_or(|of| *of == stream);
            self.index_made |= is_index;
            let names: Vec<_> = own.into_iter().chain(is_index.then(|| INDEX.into())).collect();
            if !names.is_empty() {
                self.add(Role::Stream(stream), names)?;
            }
        }
        Ok(())
    }

    fn add(&mut self, role: Role, names: Vec<String>) -> Result<(), EndpointError> {
        let sink = match &self.destination {
            Destination::Router(origin) => {
                let source =
                    if let Role::Stream(name) = &role { self.streams.named(name) } else { None };
                Sink::Shelf(
                    origin.add_shelf(names[0].clone(), source.map(|it| it.tracks[0].clone())),
                )
            }
            Destination::Storage(backlog) => Sink::Storage(backlog.clone()),
        };
        self.programmes.push(Programme::new(&self.settings, &self.clock, role, sink, names)?);
        Ok(())
    }

    pub(crate) fn remove_finished(&mut self) {
        for finished in self.programmes.extract_if(.., |programme| programme.finishing) {
            self.any_started |= finished.has_started();
            if let (Destination::Router(origin), Some(shelf)) = (&self.destination, finished.shelf)
            {
                origin.retire(shelf);
            }
        }
    }

    pub(crate) fn is_over(&self) -> bool {
        let all_read =
            self.clock.is_offline() && self.any_seen && self.streams.iter().next().is_none();
        (self.lingered || all_read) && self.programmes.is_empty()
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
fn is_wanted(programme: &Programme) -> bool {
    match (&programme.role, &programme.shelf) {
        (Role::Stream(_), Some(shelf)) => {
            shelf.unasked_for().is_some_and(|time| time < IDLE_TIMEOUT)
        }
        _ => true,
    }
}

/// Points a programme's feed at the tracks of its stream. Returns why any were refused.
fn follow(programme: &mut Programme, streams: &mut Streams, room: &Context) -> Vec<String> {
    let name = programme.stream().map(str::to_owned);
    let start = if programme.has_started() { Start::Recent } else { Start::Oldest };
    let (mut refusals, mut readable) = (Vec::new(), false);
    for kind in [Kind::Video, Kind::Audio] {
        let Some((name, track)) = name.as_ref().and_then(|n| Some((n, streams.track(n, kind)?)))
        else {
            // In an offline room a converter may still be busy with a track that has ended.
            if !room.clock().is_offline() {
                programme.feed.leave(kind);
            }
            continue;
        };
        readable = true;
        if let Err(SubscribeError::Unacceptable { mismatch, .. }) =
            programme.feed.follow(room, track, start)
        {
            let kind = if kind == Kind::Video { "video" } else { "audio" };
            let reason = format!(
                "the {kind} of stream {name:?} cannot go into HLS: {mismatch}, \
                 and no endpoint in the room converts it (the `transcode` feature has one)"
            );
            streams.refuse(track.id(), reason.clone());
            refusals.push(reason);
        }
    }
    if let Some(shelf) = programme.shelf.as_ref().filter(|_| !programme.has_started()) {
        match streams.refusal(name.as_deref()) {
            Some(reason) => shelf.explain(reason, readable),
            None if name.is_none() => shelf.explain("nothing is being published", true),
            None if programme.feed.has_inputs() => shelf.explain("no media has come yet", true),
            None => {}
        }
    }
    refusals
}
