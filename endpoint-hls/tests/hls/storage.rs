//! Live HLS in storage that is slow, fails, or holds other people's files.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fmt, fs, io};

use bytes::Bytes;
use tokio::time::{Instant, resume, sleep};
use tympan_endpoint_hls::playlist::Piece;
use tympan_endpoint_hls::storage::{Memory, Object, Storage};
use tympan_endpoint_hls::{Hls, Notice, stream_playlist};
use tympan_engine::testing::{Probe, Synthetic, join};
use tympan_engine::{Codec, Engine, Format, Handle, Kind, Outcome, Packet, TrackSpec};
use tympan_testkit::secs;

use super::player::decode;
use super::site::all_notices;
use super::text::{Listing, i_frame_playlists, variants};

/// Checks that each playlist names only what is stored.
#[derive(Clone, Default)]
struct Strict {
    memory: Memory,
    delay: Duration,
    down: Arc<AtomicBool>,
}

impl Strict {
    fn text(&self, name: &str) -> String {
        String::from_utf8(self.memory.get(name).expect(name).data().to_vec()).unwrap()
    }

    fn listing(&self, index: &str) -> Listing {
        Listing::parse(&self.text(variants(&self.text(index))[0]))
    }

    async fn wait(&self) -> io::Result<()> {
        sleep(self.delay).await;
        if self.down.load(Ordering::Relaxed) { Err(io::Error::other("no power")) } else { Ok(()) }
    }

    fn check(&self) {
        let names = self.memory.names();
        for text in names.iter().filter(|name| name.ends_with(".m3u8")).map(|name| self.text(name))
        {
            let named = match text.contains("STREAM-INF") {
                true => variants(&text)
                    .into_iter()
                    .chain(i_frame_playlists(&text))
                    .map(String::from)
                    .collect::<Vec<_>>(),
                false => (Listing::parse(&text).segments.into_iter().filter(|s| !s.gap))
                    .flat_map(|segment| [segment.header, segment.uri])
                    .collect(),
            };
            assert!(named.iter().all(|name| names.contains(name)), "{names:?}\n{text}");
        }
    }
}

impl Storage for Strict {
    async fn put(&self, object: &Object) -> io::Result<()> {
        self.wait().await?;
        self.memory.put(object).await.inspect(|()| self.check())
    }

    async fn read(&self, name: &str) -> io::Result<Option<Bytes>> {
        self.wait().await?;
        self.memory.read(name).await
    }

    async fn delete(&self, name: &str) -> io::Result<()> {
        self.wait().await?;
        self.memory.delete(name).await.inspect(|()| self.check())
    }
}

impl fmt::Display for Strict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the strict store")
    }
}

fn record(hls: Hls, seconds: f64) -> (Engine, Handle<Hls>) {
    let room = Engine::new();
    let hls = room.add_endpoint("hls", hls).unwrap();
    room.add_endpoint("camera", Synthetic::new().video().audio().lasting(secs(seconds))).unwrap();
    (room, hls)
}

#[tokio::test(start_paused = true)]
async fn a_slow_store_gets_everything_in_a_safe_order() {
    let store = Strict { delay: secs(3.0), ..Strict::default() };
    let (room, mut hls) = record(Hls::to_storage(store.clone()), 20.0);
    let probe = Probe::new();
    room.add_endpoint("probe", probe.clone()).unwrap();
    let began = Instant::now();
    assert_eq!(probe.ended(Kind::Video).await.frames(), 600);
    assert!(began.elapsed() < secs(20.1), "the room did not wait");

    assert_eq!(all_notices(&mut hls).await.len(), 4);
    assert_eq!(hls.ended().await, Outcome::Finished);
    for index in ["index.m3u8", &stream_playlist("camera")] {
        let listing = store.listing(index);
        assert!(listing.has_ended() && (listing.seconds() - 20.0).abs() < 0.1, "{}", listing.text);
        assert!(!listing.text.contains("PART"));
    }
}

#[tokio::test(start_paused = true)]
async fn an_outage_beyond_the_backlog_leaves_gaps_and_the_playlist_goes_on() {
    let store = Strict::default();
    let hls = Hls::to_storage(store.clone()).index_only().max_backlog(200_000);
    let (_room, mut hls) = record(hls, 40.0);
    for (after, down) in [(5.0, true), (25.0, false)] {
        sleep(secs(after)).await;
        store.down.store(down, Ordering::Relaxed);
    }
    let notices = all_notices(&mut hls).await;
    let [_, Notice::StorageFailing { reason, .. }, Notice::StorageRecovered, Notice::Ended { .. }] =
        &notices[..]
    else {
        panic!("{notices:?}")
    };
    assert_eq!(reason, "cannot write to the strict store: no power");

    let listing = store.listing("index.m3u8");
    let mut gaps: Vec<_> = listing.segments.iter().map(|segment| segment.gap).collect();
    gaps.dedup();
    assert_eq!(gaps, [false, true, false]);
    assert!(!listing.segments[4].gap && (listing.seconds() - 40.0).abs() < 0.1);
}

#[tokio::test(start_paused = true)]
async fn a_store_that_is_still_down_at_the_end_fails_the_endpoint() {
    let store = Strict { down: Arc::new(true.into()), ..Strict::default() };
    let (_room, hls) = record(Hls::to_storage(store), 5.0);
    let reason = "cannot write to the strict store: no power";
    assert_eq!(hls.ended().await, Outcome::Crashed(reason.into()));
}

#[tokio::test(start_paused = true)]
async fn a_window_deletes_old_segments_unless_they_persist() {
    for persistent in [false, true] {
        let store = Strict::default();
        let hls = Hls::to_storage(store.clone()).window(secs(12.0)).linger(Duration::ZERO);
        let (_room, hls) = record(if persistent { hls.persistent() } else { hls }, 50.0);
        sleep(secs(45.0)).await;
        assert!((12.0..14.5).contains(&store.listing("index.m3u8").seconds()));
        assert_eq!(hls.ended().await, Outcome::Finished);

        let has_first = store.memory.names().iter().any(|name| name.ends_with("-s0.m4s"));
        assert_eq!(has_first, persistent);
        for index in ["index.m3u8", &stream_playlist("camera")] {
            assert_eq!(store.listing(index).seconds() > 49.9, persistent);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_playlist_without_a_window_goes_on_between_publishers_and_ends_with_the_last() {
    let store = Strict::default();
    let (room, hls) = record(Hls::to_storage(store.clone()).index_only(), 5.0);
    for second in 1..=20 {
        sleep(secs(1.0)).await;
        let listed = if second > 2 { store.listing("index.m3u8").seconds() } else { 0.0 };
        assert!(f64::from(second) - listed < 6.0, "{listed} s after {second} s");
    }
    room.add_endpoint("camera", Synthetic::new().video().audio().lasting(secs(5.0))).unwrap();
    assert_eq!(hls.ended().await, Outcome::Finished);
    let listing = store.listing("index.m3u8");
    assert!(listing.has_ended() && (listing.seconds() - 25.0).abs() < 0.1, "{}", listing.text);
}

#[tokio::test(start_paused = true)]
async fn segments_return_to_keyframes_that_are_further_apart_than_the_maximum() {
    for (longest, lengths) in [(None, &[50.0][..]), (Some(secs(4.4)), &[44.0, 6.0])] {
        let (store, room) = (Strict::default(), Engine::new());
        let hls =
            longest.into_iter().fold(Hls::to_storage(store.clone()), Hls::max_segment_duration);
        let hls = room.add_endpoint("hls", hls).unwrap();
        let camera = Synthetic::new().video().audio().ignoring_keyframe_requests();
        room.add_endpoint("camera", camera.keyframe_interval(150).lasting(secs(15.0))).unwrap();
        assert_eq!(hls.ended().await, Outcome::Finished);
        let segments = store.listing("index.m3u8").segments;
        let tenths: Vec<_> =
            segments.iter().map(|segment| (segment.seconds * 10.0).round()).collect();
        assert_eq!(tenths, lengths.repeat(3));
    }
}

#[tokio::test(start_paused = true)]
async fn a_clean_up_outlasts_a_failure_and_spares_a_later_run() {
    let store = Strict::default();
    let hls = Hls::to_storage(store.clone()).linger(Duration::ZERO);
    let (first_room, first) = record(hls.clone().clean_up_after(secs(3600.0)), 5.0);
    sleep(secs(10.0)).await;
    let earlier = store.listing("index.m3u8").segments;
    let (_room, second) = record(hls, 5.0);
    assert_eq!(second.ended().await, Outcome::Finished);

    store.down.store(true, Ordering::Relaxed);
    first_room.remove_endpoint("hls").unwrap();
    sleep(secs(1.0)).await;
    store.down.store(false, Ordering::Relaxed);
    assert_eq!(first.ended().await, Outcome::Finished);
    assert!(earlier.iter().all(|segment| store.memory.get(&segment.uri).is_none()));
    for index in ["index.m3u8", &stream_playlist("camera")] {
        assert!((store.listing(index).seconds() - 5.0).abs() < 0.1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_folder_keeps_what_is_not_ours() {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("out");
    fs::create_dir(&folder).unwrap();
    let theirs = ["notes.txt", "old-s0.m4s", "old.m3u8"];
    theirs.iter().for_each(|name| fs::write(folder.join(name), name).unwrap());
    let names = |folder| {
        let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name());
        entries.map(|name| name.into_string().unwrap()).collect::<std::collections::BTreeSet<_>>()
    };

    let room = Engine::new();
    let hls = Hls::to_directory(&folder).linger(Duration::ZERO).clean_up_after(secs(10.0));
    let mut hls = room.add_endpoint("hls", hls).unwrap();
    let peer = join(&room, "peer").await;
    let spec = TrackSpec::new(Format::audio(Codec::Pcm, 8_000, 1)).stream("../../escape");
    let audio = peer.publish(spec).unwrap();
    audio.write(Packet::new(vec![0; 320], 0, 0, peer.clock().now())).unwrap();
    sleep(secs(5.0)).await;
    drop(audio);
    while !matches!(hls.next_notice().await.unwrap(), Notice::Ended { .. }) {}
    assert!(names(&*folder).contains(&stream_playlist("../../escape")));

    assert_eq!(hls.ended().await, Outcome::Finished);
    assert!(names(parent.path()).iter().eq(["out"]) && names(&folder).iter().eq(theirs));
    assert!(theirs.iter().all(|name| fs::read(folder.join(name)).unwrap() == name.as_bytes()));
}

#[tokio::test(start_paused = true)]
async fn a_users_names_are_used_but_cannot_leave_the_folder() {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("out");
    let named = |prefix: &'static str| {
        Hls::to_directory(&folder).naming(move |rendition, piece| match piece {
            Piece::Segment(number) => format!("{prefix}/{rendition}-{number:03}.m4s"),
            _ => format!("{prefix}/{rendition}.mp4"),
        })
    };
    let (_room, hls) = record(named(".."), 5.0);
    let outcome = hls.ended().await;
    assert!(matches!(&outcome, Outcome::Crashed(why) if why.contains("\"../")), "{outcome:?}");
    assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 1);

    let (_room, hls) = record(named("media").index_only().linger(Duration::ZERO), 5.0);
    assert_eq!(hls.ended().await, Outcome::Finished);
    resume();
    assert_eq!(fs::read_dir(folder.join("media")).unwrap().count(), 4);
    assert_eq!(decode(folder.join("index.m3u8")).await.pictures.len(), 150);
}
