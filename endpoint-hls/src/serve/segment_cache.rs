//! The playlists and media of one pipeline, and the requests that wait for them.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use axum::response::Response;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};
use tympan_engine::Track;

use super::media_store::{Entry, MediaStore};
use super::reply::{self, HttpError, MediaRequest, Text};
use super::viewers::{Asked, ViewerCount};
use crate::playlist::{Changes, Edge, Playlist, Readiness, View};
use crate::storage::PLAYLIST_CACHING;

/// How long a request waits for the first media: less than hls.js's 20 s for a manifest, and more
/// than the usual longest GOP of 10 s.
const START_TIMEOUT: Duration = Duration::from_secs(12);
/// The URL of a blocking reload names one moment of one playlist, so a cache may keep its answer
/// for the six target durations that RFC 8216bis §B.1 suggests, of the shortest there is.
const BLOCKING_CACHING: &str = "max-age=6";
const ENDED_CACHING: &str = "max-age=3600";

/// A media playlist as it is at one moment, ready to send.
#[derive(Debug)]
pub(crate) struct MediaPage {
    name: String,
    full: Text,
    delta: Text,
    /// While there is a lead-in: without it, for GStreamer, whose `hlsdemux2` fails at a gap.
    without_lead_in: Option<Text>,
    edge: Edge,
    hint: Option<String>,
    window: Duration,
    /// A player asks for subtitles beside its media, and is counted by that.
    counts_viewers: bool,
}

impl MediaPage {
    pub(crate) fn new(name: &str, playlist: &Playlist, view: View<'_>) -> Self {
        let (full, lists_parts) = (Text::new(view.to_string()), view.lists_parts());
        let without_lead_in = view.without_lead_in().map(|view| Text::new(view.to_string()));
        let delta = view.skips().then(|| Text::new(view.delta().to_string()));
        Self {
            name: name.into(),
            delta: delta.unwrap_or_else(|| full.clone()),
            full,
            without_lead_in,
            edge: if lists_parts { playlist.edge() } else { playlist.edge().without_parts() },
            hint: playlist.preload_hint().filter(|_| lists_parts),
            window: playlist.listed_duration(),
            counts_viewers: !playlist.is_of_subtitles(),
        }
    }
}

#[derive(Debug)]
enum Index {
    /// Not there yet, for this reason.
    Awaited(String),
    /// Not coming, for this reason.
    Refused(String),
    Ready(Text),
}

#[derive(Debug)]
struct Pages {
    index: Index,
    media: Vec<Arc<MediaPage>>,
    closed: bool,
}

impl Pages {
    fn named(&self, name: &str) -> Option<&Arc<MediaPage>> {
        self.media.iter().find(|page| page.name == name)
    }

    fn hints(&self, name: &str) -> bool {
        self.media.iter().any(|page| page.hint.as_deref() == Some(name))
    }
}

/// One multivariant playlist and all that it names.
#[derive(Debug)]
pub(crate) struct SegmentCache {
    pub(super) index_name: String,
    /// A track of the one stream that it shows, unless it shows the chosen one.
    pub(super) source: Option<Track>,
    pages: watch::Sender<Pages>,
    media: MediaStore,
    viewers: Mutex<ViewerCount>,
    last_asked: Mutex<Option<Instant>>,
}

impl SegmentCache {
    pub(super) fn new(index_name: String, source: Option<Track>, folder: Option<PathBuf>) -> Self {
        let index = Index::Awaited("no media has come yet".into());
        Self {
            index_name,
            source,
            pages: watch::Sender::new(Pages { index, media: Vec::new(), closed: false }),
            media: MediaStore::new(folder),
            viewers: Mutex::new(ViewerCount::new()),
            last_asked: Mutex::default(),
        }
    }

    /// How long ago anything here was asked for, if it ever was.
    pub(crate) fn unasked_for(&self) -> Option<Duration> {
        self.last_asked.lock().map(|at| at.elapsed())
    }

    pub(super) fn viewers(&self) -> usize {
        let target = self.pages.borrow().media.first().map(|page| page.edge.target_duration);
        // A segment may be half a second longer than the target, and a player polls for it.
        self.viewers.lock().count(target.unwrap_or_default() + Duration::from_secs(1))
    }

    /// How far back its playlists reach.
    pub(crate) fn window(&self) -> Duration {
        self.pages.borrow().media.first().map(|page| page.window).unwrap_or_default()
    }

    /// Says why there is no playlist yet, and whether one is `coming`.
    pub(crate) fn explain(&self, reason: &str, coming: bool) {
        self.pages.send_if_modified(|pages| {
            if matches!(pages.index, Index::Ready(_)) {
                return false;
            }
            pages.index = if coming { Index::Awaited } else { Index::Refused }(reason.into());
            !coming
        });
    }

    /// `changes` are those of each rendition. A playlist that is not among `media` stays as it is.
    pub(crate) fn publish(&self, changes: &[Changes], media: Vec<MediaPage>, index: &str) {
        changes.iter().enumerate().for_each(|(rendition, its)| self.media.store(rendition, its));
        let same = matches!(&self.pages.borrow().index, Index::Ready(old) if old.is(index));
        let index = (!same).then(|| Text::new(index.into()));
        self.pages.send_modify(|pages| {
            for page in media.into_iter().map(Arc::new) {
                match pages.media.iter_mut().find(|old| old.name == page.name) {
                    Some(old) => *old = page,
                    None => pages.media.push(page),
                }
            }
            if let Some(text) = index {
                pages.index = Index::Ready(text);
            }
        });
        changes.iter().for_each(|changes| self.media.delete(changes));
    }

    pub(crate) fn uses_disk(&self) -> bool {
        self.media.uses_disk()
    }

    /// Moves old segments to disk, and says whether there were any. This blocks.
    pub(crate) fn spill(&self) -> io::Result<bool> {
        self.media.spill()
    }

    /// Tells all who wait that nothing more will come.
    pub(crate) fn close(&self) {
        self.pages.send_modify(|pages| pages.closed = true);
    }

    pub(super) fn has(&self, name: &str) -> bool {
        let pages = self.pages.borrow();
        name == self.index_name
            || pages.hints(name)
            || pages.named(name).is_some()
            || self.media.get(name).is_some()
    }

    pub(super) async fn serve(
        &self,
        name: &str,
        query: &str,
        request: &MediaRequest,
    ) -> Result<Response, HttpError> {
        *self.last_asked.lock() = Some(Instant::now());
        let page = self.pages.borrow().named(name).cloned();
        match page {
            Some(page) => self.serve_playlist(page, Directives::parse(query)?, request).await,
            None if name == self.index_name => self.serve_index(request).await,
            None => self.serve_media(name, request).await,
        }
    }

    /// Waits until `done`, for at most `limit` and only while more may come.
    async fn wait(&self, limit: Duration, mut done: impl FnMut(&Pages) -> bool) {
        let mut pages = self.pages.subscribe();
        _ = timeout(limit, pages.wait_for(|pages| pages.closed || done(pages))).await;
    }

    async fn serve_index(&self, request: &MediaRequest) -> Result<Response, HttpError> {
        self.wait(START_TIMEOUT, |pages| !matches!(pages.index, Index::Awaited(_))).await;
        let text = match &self.pages.borrow().index {
            Index::Ready(text) => text.clone(),
            Index::Awaited(reason) => return Err(HttpError::unavailable(reason)),
            Index::Refused(reason) => return Err(HttpError(StatusCode::CONFLICT, reason.clone())),
        };
        Ok(text.reply(request, PLAYLIST_CACHING).await)
    }

    async fn serve_playlist(
        &self,
        page: Arc<MediaPage>,
        asked: Directives,
        request: &MediaRequest,
    ) -> Result<Response, HttpError> {
        let readiness = |page: &MediaPage| match asked.sequence {
            Some(sequence) => page.edge.readiness(sequence, asked.part),
            // Chromium's own player gives up on fewer. GStreamer loses its place, and may hang.
            None if request.is_chromiums && !page.edge.has_segments(3) => Readiness::Soon,
            None if request.is_gstreamers && !page.edge.has_segments(2) => Readiness::Soon,
            None if page.edge.welcomes => Readiness::Ready,
            None => Readiness::Soon,
        };
        if asked.part.is_some() && asked.sequence.is_none() && !page.edge.finished {
            return Err(HttpError::bad_request("_HLS_part needs _HLS_msn"));
        }
        let ready = |page: &MediaPage| readiness(page) == Readiness::Ready;
        let page = match readiness(&page) {
            Readiness::Ready => page,
            Readiness::TooFarAhead => {
                return Err(HttpError::bad_request("_HLS_msn or _HLS_part is too far ahead"));
            }
            Readiness::Soon => {
                if let Some(sequence) = asked.sequence.filter(|_| page.counts_viewers) {
                    self.viewers.lock().note(Asked::Reload(sequence, asked.part), 1);
                }
                let newer = |pages: &Pages| pages.named(&page.name).filter(|p| ready(p)).cloned();
                self.wait(3 * page.edge.target_duration, |pages| newer(pages).is_some()).await;
                newer(&self.pages.borrow())
                    .ok_or_else(|| HttpError::unavailable("the stream has stalled"))?
            }
        };
        if let Some(text) = page.without_lead_in.clone().filter(|_| request.is_gstreamers) {
            return Ok(text.reply(request, "no-store").await);
        }
        let caching = match asked.sequence {
            _ if page.edge.finished => ENDED_CACHING,
            Some(_) => BLOCKING_CACHING,
            None => PLAYLIST_CACHING,
        };
        Ok(if asked.skip { &page.delta } else { &page.full }.clone().reply(request, caching).await)
    }

    async fn serve_media(&self, name: &str, request: &MediaRequest) -> Result<Response, HttpError> {
        let entry = match self.media.get(name) {
            Some(entry) => entry,
            None => self.hinted_part(name).await?,
        };
        self.count(name, 1);
        let data = self.media.read(name, entry).await;
        let failure = |error| HttpError::unavailable(format!("cannot read the segment: {error}"));
        Ok(reply::media(name, data.map_err(failure)?, request))
    }

    /// Notes that so many viewers have asked for this part or segment.
    pub(super) fn count(&self, name: &str, times: usize) {
        let entry = self.media.get(name).filter(|_| !name.ends_with(".vtt"));
        if let Some(asked) = entry.and_then(|entry| Asked::of(entry.piece)) {
            self.viewers.lock().note(asked, times);
        }
    }

    async fn hinted_part(&self, name: &str) -> Result<Entry, HttpError> {
        let target = self.pages.borrow().media.first().map(|page| page.edge.target_duration);
        self.wait(3 * target.unwrap_or_default(), |pages| !pages.hints(name)).await;
        let pages = self.pages.borrow();
        self.media.get(name).ok_or_else(|| match pages.hints(name) && !pages.closed {
            true => HttpError::unavailable("the stream has stalled"),
            false => HttpError::not_found("that part was never made"),
        })
    }
}

/// The delivery directives of a playlist request.
#[derive(Debug, Default)]
pub(crate) struct Directives {
    sequence: Option<u64>,
    part: Option<u64>,
    skip: bool,
}

impl Directives {
    pub(crate) fn parse(query: &str) -> Result<Self, HttpError> {
        let mut directives = Self::default();
        for (key, value) in query.split('&').filter_map(|pair| pair.split_once('=')) {
            let number =
                || value.parse().map_err(|_| HttpError::bad_request(format!("{key} is no number")));
            match key {
                "_HLS_msn" => directives.sequence = Some(number()?),
                "_HLS_part" => directives.part = Some(number()?),
                "_HLS_skip" => directives.skip = matches!(value, "YES" | "v2"),
                _ => {}
            }
        }
        Ok(directives)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::playlist::{Chunk, Header};

    #[tokio::test(start_paused = true)]
    async fn an_unmet_reload_and_an_abandoned_hint_are_refused() {
        let part = Duration::from_millis(200);
        let mut playlist = Playlist::builder("r")
            .target_duration(Duration::from_secs(4))
            .part_duration(part)
            .build();
        _ = playlist.set_header(Header::new("header", ["mp4a.40.2"])).unwrap();
        let changes = playlist.add(Chunk::segment("media", part)).unwrap();
        let cache = SegmentCache::new("index.m3u8".into(), None, None);
        cache.publish(&[changes], vec![MediaPage::new("r.m3u8", &playlist, playlist.view())], "");

        let asked = Instant::now();
        let refusal =
            cache.serve("r.m3u8", "_HLS_msn=1", &MediaRequest::default()).await.unwrap_err();
        assert_eq!((refusal.0, asked.elapsed().as_secs()), (StatusCode::SERVICE_UNAVAILABLE, 12));

        let (hint, request) = (playlist.preload_hint().unwrap(), MediaRequest::default());
        let (abandoned, ()) =
            tokio::join!(cache.serve(&hint, "", &request), async { cache.close() });
        assert_eq!(abandoned.unwrap_err().0, StatusCode::NOT_FOUND);
    }
}
