//! The playlists of one pipeline, and their way to the router or a store.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use tympan_cmaf::{Event, OutputId};
use tympan_engine::{Clock, ColourSpace, RoomTime};
use tympan_rtp::Cue;

use crate::hls::target_duration;
use crate::playlist::{
    Changes, Chunk, Header, LEAST_LISTED, Multivariant, Playlist, PlaylistBuilder, PlaylistError,
    VideoRange, View,
};
use crate::serve::{MediaPage, SegmentCache};
use crate::storage::Object;
use crate::subtitles::{self, CueCutter};
use crate::upload::{Backlog, Batch};
use crate::{Hls, Notice, names};

/// Where playlists and media go.
#[derive(Clone)]
pub(crate) enum Sink {
    SegmentCache(Arc<SegmentCache>),
    Storage(Arc<Backlog>),
}

struct Rendition {
    playlist: Playlist,
    /// Those that have yet to be published.
    changes: Changes,
    files: Files,
    i_frame_files: Files,
    /// The sequence number that was open when the I-frame playlist was last published. It lists no
    /// parts, so it changes only with that.
    i_frames_published: Option<u64>,
}

impl Rendition {
    /// One whose playlist `build` makes, and that begins with `chunk`.
    fn new(
        settings: &Hls,
        sink: &Sink,
        chunk: &tympan_cmaf::Chunk,
        build: fn(PlaylistBuilder) -> Playlist,
    ) -> Self {
        let name = names::new_rendition();
        // The lead-in has the numbers before it, from 1: hls.js mishandles a segment 0.
        let first = if let Sink::Storage(_) = sink { 0 } else { LEAST_LISTED as u64 };
        Self {
            playlist: build(
                settings.playlist(&name).starting_at(first + chunk.segment(), chunk.epoch()),
            ),
            changes: Changes::default(),
            files: Files::new(&name),
            i_frame_files: Files::new(&(name + names::I_FRAMES)),
            i_frames_published: None,
        }
    }
}

/// The names of a media playlist.
struct Files {
    live: String,
    /// It lists an ended stream from its beginning, and without a tail.
    whole: String,
}

impl Files {
    fn new(stem: &str) -> Self {
        Self { live: format!("{stem}.m3u8"), whole: format!("{stem}{}.m3u8", names::WHOLE) }
    }

    fn listed(&self, restore: bool) -> &str {
        if restore { &self.whole } else { &self.live }
    }
}

/// Turns a muxer's output into playlists, and publishes them.
pub(crate) struct Presentation {
    settings: Arc<Hls>,
    clock: Clock,
    sink: Sink,
    /// The names of its multivariant playlist.
    index_names: Vec<String>,
    renditions: BTreeMap<OutputId, Rendition>,
    /// Where the media's timeline begins in the room's.
    origin: Option<RoomTime>,
    /// Both are there once its stream has had a text track.
    cues: Option<CueCutter>,
    subtitles: Option<Rendition>,
    language: Option<String>,
    /// Each is listed with its output's next chunk.
    headers: BTreeMap<OutputId, Header>,
    /// As the packager has chosen it.
    pub(crate) longest_segment: Duration,
    changed: bool,
    is_disk_failing: bool,
    published_index: Option<String>,
}

impl Presentation {
    pub(crate) fn new(settings: Arc<Hls>, clock: Clock, sink: Sink, names: Vec<String>) -> Self {
        Self {
            longest_segment: settings.longest_segment(),
            settings,
            clock,
            sink,
            index_names: names,
            renditions: BTreeMap::new(),
            origin: None,
            cues: None,
            subtitles: None,
            language: None,
            headers: BTreeMap::new(),
            changed: false,
            is_disk_failing: false,
            published_index: None,
        }
    }

    pub(crate) fn add(&mut self, event: Event) -> Result<(), PlaylistError> {
        match event {
            Event::Header(header) => _ = self.headers.insert(header.output(), describe(&header)),
            Event::Chunk(chunk) => self.add_chunk(&chunk)?,
            _ => {}
        }
        Ok(())
    }

    pub(crate) fn set_frame_rate(&mut self, output: OutputId, rate: f64) {
        if let Some(rendition) = self.renditions.get_mut(&output) {
            rendition.playlist.set_frame_rate(rate);
        }
    }

    fn add_chunk(&mut self, chunk: &tympan_cmaf::Chunk) -> Result<(), PlaylistError> {
        let (output, offline) = (chunk.output(), self.clock.is_offline());
        // A layer that joins a live ladder late is listed from where it can be played.
        let joins_late = !self.renditions.is_empty() && !self.renditions.contains_key(&output);
        if joins_late && !offline && !chunk.is_independent() {
            return Ok(());
        }
        let Rendition { playlist, changes, .. } =
            self.renditions.entry(output).or_insert_with(|| {
                Rendition::new(&self.settings, &self.sink, chunk, PlaylistBuilder::build)
            });
        playlist.set_target_duration(target_duration(self.longest_segment));
        if let Some(header) = self.headers.remove(&output) {
            changes.append(playlist.set_header(header)?);
        } else if playlist.discontinuity_sequence() < chunk.epoch() {
            changes.append(playlist.discontinuity()?);
        }

        let no_room = matches!(&self.sink, Sink::Storage(backlog) if !offline && backlog.is_full());
        let mut listed = if chunk.is_gap() || no_room {
            Chunk::gap(chunk.duration())
        } else {
            Chunk::new(chunk.data().clone(), chunk.duration())
                .independent(chunk.is_independent())
                .keyframe_end(chunk.keyframe_end())
        };
        if !offline {
            let start = RoomTime::from_nanos(chunk.start().as_nanos());
            listed = listed.date(self.clock.wall_time_of(start));
        }
        changes.append(playlist.add(listed.ends_segment(chunk.ends_segment()))?);
        self.changed = true;
        let leads = self.renditions.keys().next() == Some(&output);
        if leads { self.subtitle(chunk) } else { Ok(()) }
    }

    /// Gives it subtitles from the next chunk on, if it has none yet.
    pub(crate) fn add_cues(&mut self, cues: Vec<Cue>, language: Option<String>) {
        self.language = language.or(self.language.take());
        let is_low_latency = self.settings.part_target().is_some();
        self.cues.get_or_insert_with(|| CueCutter::new(is_low_latency)).add(cues);
    }

    /// Has the subtitles keep step with a chunk of the first rendition.
    fn subtitle(&mut self, chunk: &tympan_cmaf::Chunk) -> Result<(), PlaylistError> {
        let start = RoomTime::from_nanos(chunk.start().as_nanos());
        let origin = *self.origin.get_or_insert(start);
        let Some(cues) = &mut self.cues else { return Ok(()) };
        let needs_header = self.subtitles.is_none() && self.settings.part_target().is_some();
        let Rendition { playlist, changes, .. } = self.subtitles.get_or_insert_with(|| {
            Rendition::new(&self.settings, &self.sink, chunk, PlaylistBuilder::build_for_subtitles)
        });
        playlist.set_target_duration(target_duration(self.longest_segment));
        if needs_header {
            changes.append(playlist.set_header(Header::new(subtitles::HEADER, [""; 0]))?);
        } else if playlist.discontinuity_sequence() < chunk.epoch() {
            changes.append(playlist.discontinuity()?);
        }
        if let Sink::Storage(_) = self.sink {
            cues.amend(origin)
                .for_each(|(segment, text)| changes.append(playlist.amend(segment, text)));
        }
        let text = cues.cut(chunk.segment(), start..start + chunk.duration(), origin);
        // Playlists have steps of 10 µs, and hls.js 1.7 loads no more subtitles after a segment whose
        // parts add up to less than it.
        let duration = Duration::from_micros(chunk.duration().as_micros() as u64 / 10 * 10);
        let listed =
            Chunk::new(text, duration).independent(true).ends_segment(chunk.ends_segment());
        let date = (!self.clock.is_offline()).then(|| self.clock.wall_time_of(start));
        changes.append(playlist.add(date.into_iter().fold(listed, Chunk::date))?);
        Ok(())
    }

    /// Publishes what has been added. Returns the notices that are due now; those that must wait
    /// for a store go with the backlog. The `tail` is where only a wait for a publisher began.
    pub(crate) fn publish(&mut self, finish: bool, tail: Option<RoomTime>) -> Vec<Notice> {
        if self.renditions.is_empty() || !(mem::take(&mut self.changed) || finish) {
            return Vec::new();
        }
        if finish {
            for rendition in self.renditions.values_mut().chain(&mut self.subtitles) {
                rendition.changes.append(rendition.playlist.finish());
            }
        }
        // Each keeps its place as others join.
        let all =
            [self.subtitles.as_mut()].into_iter().chain(self.renditions.values_mut().map(Some));
        let each = Vec::from_iter(
            all.map(|it| it.map(|it| mem::take(&mut it.changes)).unwrap_or_default()),
        );
        if let Sink::Storage(backlog) = &self.sink
            && self.clock.is_offline()
            && !finish
        {
            backlog.add(Batch { media: together(each).store, ..Batch::default() });
            return Vec::new();
        }

        let mut notices = Vec::new();
        let index_names = || self.index_names.iter().cloned();
        if self.published_index.is_none() {
            notices.extend(index_names().map(|playlist| Notice::Playable { playlist }));
        }
        if finish {
            notices.extend(index_names().map(|playlist| Notice::Ended { playlist }));
        }

        let has_unlisted = self.settings.persistent && self.settings.window.is_some();
        let restore = finish && (has_unlisted || tail.is_some());
        let (index, views) = (self.index(restore), self.views(finish, restore, tail));
        match &self.sink {
            Sink::SegmentCache(cache) => {
                let page = |(file, playlist, view)| MediaPage::new(file, playlist, view);
                cache.publish(&each, views.into_iter().map(page).collect(), &index);
                match cache.spill() {
                    Err(error) if !mem::replace(&mut self.is_disk_failing, true) => {
                        let reason = format!("the rewind window: {error}");
                        notices.push(Notice::StorageFailing { reason });
                    }
                    Ok(true) if mem::take(&mut self.is_disk_failing) => {
                        notices.push(Notice::StorageRecovered)
                    }
                    _ => {}
                }
            }
            Sink::Storage(backlog) => {
                let changes = together(each);
                let is_new = self.published_index.as_ref() != Some(&index);
                let indexes = index_names().filter(|_| is_new);
                backlog.add(Batch {
                    media: changes.store,
                    playlists: views
                        .into_iter()
                        .map(|(file, _, view)| Object::playlist(file, view.to_string()))
                        .collect(),
                    indexes: indexes.map(|name| Object::playlist(name, index.clone())).collect(),
                    notices: mem::take(&mut notices),
                    deletes: changes.delete,
                });
            }
        }
        self.published_index = Some(index);
        for rendition in self.renditions.values_mut().filter(|it| it.playlist.has_video()) {
            rendition.i_frames_published = Some(rendition.playlist.open_sequence());
        }
        notices
    }

    fn index(&self, restore: bool) -> String {
        let mut index = Multivariant::new();
        for Rendition { playlist, files, i_frame_files, .. } in self.renditions.values() {
            index = index.variant(files.listed(restore), playlist);
            if playlist.has_video() {
                index = index.i_frames(i_frame_files.listed(restore), playlist);
            }
        }
        let subtitles = self.subtitles.iter().map(|it| it.files.listed(restore));
        subtitles
            .fold(index, |index, name| index.subtitles(name, self.language.as_deref()))
            .render()
    }

    /// Every media playlist that has changed, with its name.
    fn views(
        &self,
        finish: bool,
        restore: bool,
        tail: Option<RoomTime>,
    ) -> Vec<(&str, &Playlist, View<'_>)> {
        let tail = tail.map(|time| self.clock.wall_time_of(time));
        let mut views = Vec::new();
        for own @ Rendition { playlist, files, i_frame_files, .. } in
            self.renditions.values().chain(&self.subtitles)
        {
            let others = self.renditions.values().filter(|other| other.files.live != files.live);
            let live =
                others.fold(playlist.view(), |view, of| view.report(&of.files.live, &of.playlist));
            let has_i_frames = match own.i_frames_published {
                Some(sequence) => finish || sequence != playlist.open_sequence(),
                None => playlist.has_video(),
            };
            let i_frames = has_i_frames.then(|| (i_frame_files, playlist.view().i_frames()));
            for (files, view) in [(files, live)].into_iter().chain(i_frames) {
                let whole = || tail.into_iter().fold(view.clone().since_start(), View::until);
                views.extend(restore.then(|| (&*files.whole, playlist, whole())));
                views.push((&*files.live, playlist, view));
            }
        }
        views
    }
}

fn together(each: Vec<Changes>) -> Changes {
    let mut all = Changes::default();
    each.into_iter().for_each(|changes| all.append(changes));
    all
}

fn describe(header: &tympan_cmaf::Header) -> Header {
    let codecs = header.formats().iter().map(tympan_cmaf::Format::codec_string);
    let range = match header.formats().iter().find_map(tympan_cmaf::Format::transfer) {
        Some(ColourSpace::PQ) => VideoRange::Pq,
        Some(ColourSpace::HLG) => VideoRange::Hlg,
        _ => VideoRange::Sdr,
    };
    let described = Header::new(header.data().clone(), codecs).video_range(range);
    match header.formats().iter().find_map(tympan_cmaf::Format::display_size) {
        Some((width, height)) => described.resolution(width.into(), height.into()),
        None => described,
    }
}
