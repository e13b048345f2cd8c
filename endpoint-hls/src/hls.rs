//! The endpoint and its settings.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tympan_engine::{
    Context, Endpoint, EndpointError, Engine, Identity, Interactive, Role, Selection,
};

use crate::playlist::{Naming, Piece, Playlist, PlaylistBuilder};
use crate::serve::Configured;
use crate::storage::{Directory, Storage};
use crate::upload::{AnyStorage, DEFAULT_BACKLOG};
use crate::{Command, Notice, session};

/// Holds a GOP and a segment at the longest, so that a player can always start.
const DEFAULT_WINDOW: Duration = Duration::from_secs(20);
/// A longer one goes to disk. Segments are kept for twice their window (RFC 8216 §6.2.2).
const LONGEST_WINDOW_IN_MEMORY: Duration = Duration::from_secs(30);
/// Players stay three parts behind, which with packaging and fetching comes to under a second.
const DEFAULT_PART: Duration = Duration::from_millis(150);
/// Time for a publisher to reload its page, or for an encoder to reconnect.
const DEFAULT_LINGER: Duration = Duration::from_secs(20);
/// An offline conversion has no live edge to keep moving, and cuts only to bound its memory.
const LONGEST_OFFLINE_SEGMENT: Duration = Duration::from_secs(60);
/// Durations are rounded before they are compared with the target duration (RFC 8216 §4.3.3.1), so
/// this much is free.
const ROUNDING_ROOM: Duration = Duration::from_millis(400);

/// Holds x264's default GOP of 250 frames, at 24 a second.
const LONGEST_GOP: Duration = Duration::from_millis(11_400);

/// An endpoint that packages its room as HLS.
///
/// `index.m3u8` shows the stream that the room's [`Stage`](tympan_rooms::Stage) chooses, and each stream has a
/// [playlist of its own](crate::stream_playlist). In a live room the endpoint ends once there has
/// been nothing to show for its [`linger`](Self::linger) time; before the first publisher it waits
/// for ever. In an offline room it writes VOD playlists, and ends when the tracks have.
///
/// Settings that contradict each other fail the endpoint as soon as it is added.
#[derive(Clone)]
#[must_use]
pub struct Hls {
    pub(crate) storage: Option<Arc<dyn AnyStorage>>,
    pub(crate) selection: Selection,
    pub(crate) choice: Option<String>,
    pub(crate) stream_playlists: bool,
    pub(crate) segment: Duration,
    pub(crate) audio_bitrate: u32,
    pub(crate) linger: Duration,
    pub(crate) idle_timeout: Option<Duration>,
    pub(crate) clean_up: Option<Duration>,
    pub(crate) backlog: usize,
    pub(crate) persistent: bool,
    pub(crate) window: Option<Duration>,
    pub(crate) identity: Identity,
    /// For one that the router adds: the generation of the room's settings that it stands for.
    pub(crate) on_demand: Option<u64>,
    cache_folder: Option<PathBuf>,
    max_segment: Option<Duration>,
    part: Option<Duration>,
    is_vod: bool,
    naming: Naming,
}

impl Hls {
    /// Low-latency HLS in memory, for [`router`](crate::router) to serve.
    pub fn new() -> Self {
        Self {
            storage: None,
            selection: Selection::everything(),
            choice: None,
            stream_playlists: true,
            segment: Duration::from_secs(2),
            audio_bitrate: 128_000,
            linger: DEFAULT_LINGER,
            idle_timeout: None,
            clean_up: None,
            backlog: DEFAULT_BACKLOG,
            persistent: false,
            window: Some(DEFAULT_WINDOW),
            identity: Identity::Id,
            on_demand: None,
            cache_folder: None,
            max_segment: None,
            part: Some(DEFAULT_PART),
            is_vod: false,
            naming: Naming::default(),
        }
    }

    /// Plain HLS in a folder, which is made if need be. Every segment is kept and listed.
    pub fn to_directory(path: impl Into<PathBuf>) -> Self {
        Self::to_storage(Directory::new(path))
    }

    /// Plain HLS in any storage. Every segment is kept and listed.
    pub fn to_storage(storage: impl Storage) -> Self {
        Self { storage: Some(Arc::new(storage)), window: None, ..Self::new() }
    }

    /// Reads only these endpoints' tracks, instead of all that are not derived.
    pub fn selection(self, selection: Selection) -> Self {
        Self { selection, ..self }
    }

    /// Makes `index.m3u8` show this stream whenever the room has it. See also [`Command::show`].
    pub fn show(self, stream: impl Into<String>) -> Self {
        Self { choice: Some(stream.into()), ..self }
    }

    /// Leaves out the streams' own playlists.
    pub fn index_only(self) -> Self {
        Self { stream_playlists: false, ..self }
    }

    /// Sets how long segments should be; 2 s by default. Keyframes are asked for this often.
    pub fn segment_duration(self, segment: Duration) -> Self {
        Self { segment, ..self }
    }

    /// Sets where a segment is cut if no keyframe has come, and with that the target duration. In
    /// a live room the default is twice the segment duration and 0.4 s, or 11.4 s if the first GOP
    /// is longer than that and the publisher does not end it when asked.
    pub fn max_segment_duration(self, longest: Duration) -> Self {
        Self { max_segment: Some(longest), ..self }
    }

    /// Sets the part target of low-latency HLS: 150 ms by default, and at least 50 ms.
    pub fn part_duration(self, part: Duration) -> Self {
        Self { part: Some(part), ..self }
    }

    /// Serves plain HLS, without parts. What goes to storage is always plain.
    pub fn plain(self) -> Self {
        Self { part: None, ..self }
    }

    /// Lists only this much of a live stream, and deletes what is older; with `None`, lists all.
    /// The default is 20 s in memory and `None` in storage.
    pub fn window(self, window: impl Into<Option<Duration>>) -> Self {
        Self { window: window.into(), ..self }
    }

    /// Sets where an endpoint for the router keeps a window of over 30 s; by default the system's
    /// temporary folder. Its files have no names, so none is ever left behind.
    pub fn cache_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { cache_folder: Some(folder.into()), ..self }
    }

    /// Keeps the segments that leave the window. At the end, the multivariant playlists change to
    /// the whole stream from its beginning.
    pub fn persistent(self) -> Self {
        Self { persistent: true, ..self }
    }

    /// Sets the bit rate of AAC that is made from Opus or PCM, from 32,000 to 512,000;
    /// 128,000 by default.
    pub fn audio_bitrate(self, bits_per_second: u32) -> Self {
        Self { audio_bitrate: bits_per_second, ..self }
    }

    /// Sets how long `index.m3u8` waits for another publisher when the last has left; 20 s by
    /// default.
    pub fn linger(self, linger: Duration) -> Self {
        Self { linger, ..self }
    }

    /// Ends an endpoint in memory when no player has asked for anything for this long.
    pub fn idle_timeout(self, timeout: Duration) -> Self {
        Self { idle_timeout: Some(timeout), ..self }
    }

    /// Deletes all that the endpoint stored, this long after its playlists have ended, or as soon
    /// as it is removed.
    pub fn clean_up_after(self, delay: Duration) -> Self {
        Self { clean_up: Some(delay), ..self }
    }

    /// Sets how many bytes may wait for a slow store; 128 MiB by default. Beyond that, a live
    /// room's segments become gaps, and an offline room waits.
    pub fn max_backlog(self, bytes: usize) -> Self {
        Self { backlog: bytes, ..self }
    }

    /// Names init segments, segments and parts, as paths relative to the playlists. The function
    /// gets the rendition's name, which is new for each rendition and run. Caches keep media for a
    /// year, so a name should include it.
    pub fn naming(self, name: impl Fn(&str, Piece) -> String + Send + Sync + 'static) -> Self {
        Self { naming: Naming(Arc::new(name)), ..self }
    }

    /// Has the [router](crate::router) start a room's HLS with these settings, in memory, without
    /// adding an endpoint now.
    pub fn configure(self, room: &Engine) {
        room.shared::<Configured>().set(Self { storage: None, ..self });
    }

    /// Like [`configure`](Self::configure), but only for as long as the room has had no other
    /// settings, so it never widens a [`selection`](Self::selection).
    pub fn configure_default(self, room: &Engine) {
        room.shared::<Configured>().set_default(Self { storage: None, ..self });
    }

    /// Starts what a first request would, unless the room's HLS is running. A viewer can rewind
    /// only to when that began.
    pub async fn start_on_demand(room: &Engine) {
        crate::serve::start_on_demand(room).await;
    }

    pub(crate) fn keeps_all(&self) -> bool {
        self.window.is_none() || self.persistent
    }

    /// Where old segments go, if they would take too much memory.
    pub(crate) fn disk_cache(&self) -> Option<PathBuf> {
        let is_long = self.keeps_all() || self.window > Some(LONGEST_WINDOW_IN_MEMORY);
        is_long.then(|| self.cache_folder.clone().unwrap_or_else(std::env::temp_dir))
    }

    /// These settings as an offline room uses them.
    pub(crate) fn for_vod(self) -> Self {
        let longest =
            self.max_segment.unwrap_or(self.longest_segment().max(LONGEST_OFFLINE_SEGMENT));
        Self { part: None, max_segment: Some(longest), is_vod: true, ..self }
    }

    pub(crate) fn part_target(&self) -> Option<Duration> {
        self.part.filter(|_| self.storage.is_none())
    }

    pub(crate) fn longest_segment(&self) -> Duration {
        self.max_segment.unwrap_or(self.segment.saturating_mul(2).saturating_add(ROUNDING_ROOM))
    }

    /// The same for a stream whose keyframes are further apart than that, and cannot be asked for.
    pub(crate) fn longest_segment_of_long_gops(&self) -> Duration {
        self.max_segment.unwrap_or(self.longest_segment().max(LONGEST_GOP))
    }

    pub(crate) fn muxer_config(&self) -> tympan_cmaf::Config {
        let config = tympan_cmaf::Config::new()
            .min_segment(self.segment)
            // How early a keyframe may come and still end its segment.
            .tolerance(self.segment / 10)
            .max_segment(self.longest_segment())
            // The packager decides how long a track is waited for.
            .max_wait(Duration::MAX);
        self.part_target().into_iter().fold(config, tympan_cmaf::Config::chunks)
    }

    pub(crate) fn playlist(&self, name: &str) -> PlaylistBuilder {
        let naming = self.naming.0.clone();
        let builder = Playlist::builder(name)
            .target_duration(target_duration(self.longest_segment()))
            .naming(move |rendition, piece| naming(rendition, piece));
        let builder = if self.persistent { builder.persistent() } else { builder };
        if self.is_vod {
            return builder.vod();
        }
        let builder = self.window.into_iter().fold(builder, PlaylistBuilder::window);
        let builder = builder.for_apples_players(self.storage.is_none());
        self.part_target().into_iter().fold(builder, PlaylistBuilder::part_duration).leave_joining()
    }
}

/// The least that allows segments of this length.
pub(crate) fn target_duration(longest_segment: Duration) -> Duration {
    Duration::from_secs(longest_segment.saturating_add(Duration::from_millis(550)).as_secs().max(1))
}

impl Default for Hls {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Hls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let storage = self.storage.as_ref().map(ToString::to_string);
        f.debug_struct("Hls").field("storage", &storage).finish_non_exhaustive()
    }
}

impl Endpoint for Hls {
    async fn run(self, room: Context) -> Result<(), EndpointError> {
        session::run(self, room).await
    }

    fn kind(&self) -> &str {
        "hls"
    }

    fn role(&self) -> Role {
        if self.storage.is_some() && self.keeps_all() { Role::Recorder } else { Role::Broadcast }
    }

    fn identity(&self) -> Identity {
        self.identity.clone()
    }
}

impl Interactive for Hls {
    type Command = Command;
    type Notice = Notice;
}
