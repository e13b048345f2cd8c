use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use m3u8_rs::MediaPlaylist;

use super::*;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn header() -> Header {
    Header::new("header", ["avc1.42c01e", "mp4a.40.2"]).resolution(640, 360)
}

fn started(builder: PlaylistBuilder) -> Playlist {
    let mut playlist = builder.build();
    _ = playlist.set_header(header()).unwrap();
    playlist
}

fn add_segments(playlist: &mut Playlist, count: usize, bytes: usize, millis: u64) -> Changes {
    let mut changes = Changes::default();
    for _ in 0..count {
        changes.append(playlist.add(Chunk::segment(vec![0; bytes], ms(millis))).unwrap());
    }
    changes
}

fn parse(text: &str) -> MediaPlaylist {
    m3u8_rs::parse_media_playlist_res(text.as_bytes()).unwrap()
}

fn attribute<'a>(line: &'a str, key: &str) -> &'a str {
    let value = line.split_once(&format!("{key}=")).unwrap().1;
    value.split(',').next().unwrap().trim_matches('"')
}

/// A segment as a player reads it. The open one has no name.
#[derive(Clone, Debug, Default, PartialEq)]
struct Seen {
    name: String,
    header: String,
    epoch: u64,
    seconds: f64,
    gap: bool,
    /// Those that are not gaps.
    parts: Vec<String>,
}

/// The sequence number of the first segment written out, and the segments from there on.
fn read(text: &str) -> (u64, Vec<Seen>) {
    let (mut first, mut all, mut next) = (0, Vec::new(), Seen::default());
    for line in text.lines() {
        let (tag, value) = line.split_once(':').unwrap_or((line, ""));
        match tag {
            "#EXT-X-MEDIA-SEQUENCE" => first = value.parse().unwrap(),
            "#EXT-X-SKIP" => first += attribute(value, "SKIPPED-SEGMENTS").parse::<u64>().unwrap(),
            "#EXT-X-DISCONTINUITY-SEQUENCE" => next.epoch = value.parse().unwrap(),
            "#EXT-X-DISCONTINUITY" | "#EXT-X-MAP" | "#EXT-X-PROGRAM-DATE-TIME" => {
                assert!(next.parts.is_empty(), "{tag} follows a part of its segment");
                next.epoch += u64::from(tag == "#EXT-X-DISCONTINUITY");
                if tag == "#EXT-X-MAP" {
                    next.header = attribute(value, "URI").into();
                }
            }
            "#EXT-X-PART" if !value.contains("GAP=YES") => {
                next.parts.push(attribute(value, "URI").into());
            }
            "#EXT-X-GAP" => next.gap = true,
            "#EXTINF" => next.seconds = value.trim_end_matches(',').parse().unwrap(),
            name if !name.starts_with('#') => {
                let following =
                    Seen { header: next.header.clone(), epoch: next.epoch, ..Seen::default() };
                all.push(Seen { name: name.into(), ..std::mem::replace(&mut next, following) });
            }
            _ => {}
        }
    }
    all.push(next);
    (first, all)
}

/// A store and a player's memory, which check every version of a playlist against the earlier.
#[derive(Default)]
struct Judge {
    store: HashMap<String, Bytes>,
    known: HashMap<u64, Seen>,
    needed_until: HashMap<String, f64>,
    hint: Option<String>,
    first: u64,
    now: f64,
}

impl Judge {
    fn apply(&mut self, changes: Changes) {
        for object in changes.store {
            assert!(self.store.insert(object.name().into(), object.data().clone()).is_none());
        }
        for name in changes.delete {
            assert!(self.store.remove(&name).is_some(), "{name} was not there");
            let needed_until = self.needed_until.remove(&name).unwrap_or(0.0);
            assert!(self.now >= needed_until - 1e-3, "{name} went too soon");
        }
    }

    fn check(&mut self, playlist: &Playlist, target: f64) {
        let text = playlist.render();
        assert!(text.contains(&format!("#EXT-X-TARGETDURATION:{target}\n")));
        let (first, mut whole) = read(&text);
        let open = whole.pop().unwrap();
        assert!(first >= self.first);
        self.first = first;
        let listed: f64 = whole.iter().map(|segment| segment.seconds).sum();
        assert!(first == 0 || listed >= 3.0 * target - 1e-3);

        for segment in whole.iter().chain([&open]) {
            for part in &segment.parts {
                assert!(self.store.contains_key(part) && self.store.contains_key(&segment.header));
                self.needed_until.insert(part.clone(), self.now + 3.0 * target);
            }
        }
        for (sequence, segment) in (first..).zip(&whole) {
            assert!(segment.seconds.round() <= target);
            assert!(self.store.contains_key(&segment.header));
            assert_eq!(self.store.contains_key(&segment.name), !segment.gap);
            if !segment.parts.is_empty() {
                let parts = segment.parts.iter().flat_map(|part| self.store[part].to_vec());
                assert_eq!(self.store[&segment.name], parts.collect::<Vec<_>>());
            }
            for name in [&segment.name, &segment.header] {
                self.needed_until.insert(name.clone(), self.now + segment.seconds + listed);
            }
            let identity = Seen { parts: Vec::new(), ..segment.clone() };
            assert_eq!(*self.known.entry(sequence).or_insert(identity.clone()), identity);
        }
        self.check_delta(playlist, &text, target);
        self.hint = playlist.preload_hint();
    }

    fn check_delta(&self, playlist: &Playlist, full: &str, target: f64) {
        let delta = playlist.view().delta().to_string();
        let ((first, all), (first_kept, kept)) = (read(full), read(&delta));
        let skipped = (first_kept - first) as usize;
        if skipped == 0 {
            return assert_eq!(delta, full);
        }
        assert!(delta.contains("#EXT-X-VERSION:9\n"));
        assert_eq!(parse(&delta).discontinuity_sequence, parse(full).discontinuity_sequence);
        // The open segment's length is not in the text, and is less than a target and a half.
        let kept_seconds: f64 = kept.iter().map(|segment| segment.seconds).sum();
        assert!(kept_seconds + target + 0.5 >= 6.0 * target);
        let strip = |seen: &[Seen]| -> Vec<_> {
            seen.iter().map(|segment| Seen { epoch: 0, ..segment.clone() }).collect()
        };
        assert_eq!(strip(&all[skipped..]), strip(&kept));
    }
}

#[test]
fn every_rule_holds_over_random_timings() {
    for seed in 0..24 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (target, part) = (random.u32(1..4), random.u64(200..900));
        let mut builder =
            Playlist::builder("r").target_duration(Duration::from_secs(target.into()));
        builder = builder.window(ms(random.u64(..30_000)));
        if seed % 3 > 0 {
            builder = builder.part_duration(ms(part));
        }
        let (mut playlist, mut judge) = (builder.build(), Judge::default());
        judge.apply(playlist.set_header(header()).unwrap());

        for step in 0..400u32 {
            match random.u8(..40) {
                0 => judge.apply(playlist.set_header(header()).unwrap()),
                1 => judge.apply(playlist.discontinuity().unwrap()),
                _ => {}
            }
            let duration = Duration::from_micros(random.u64(1_000..=part * 1_000));
            let gap = random.u8(..8) == 0;
            let data = step.to_be_bytes().to_vec();
            let chunk = if gap { Chunk::gap(duration) } else { Chunk::new(data, duration) };
            let chunk = chunk.ends_segment(random.u8(..5) == 0).date(SystemTime::UNIX_EPOCH);
            let hint = playlist.preload_hint();
            let changes = match playlist.add(chunk) {
                Err(PlaylistError::SegmentTooLong(_)) => playlist.discontinuity().unwrap(),
                added => {
                    judge.now += duration.as_secs_f64();
                    let changes = added.unwrap();
                    if let Some(hint) = hint.filter(|_| !gap) {
                        assert_eq!(changes.store()[0].name(), hint, "seed {seed}");
                    }
                    changes
                }
            };
            judge.apply(changes);
            judge.check(&playlist, target.into());
        }
        judge.apply(playlist.finish());
        judge.check(&playlist, target.into());
        assert!(parse(&playlist.render()).end_list && judge.hint.is_none());
    }
}

#[test]
fn a_window_keeps_a_bounded_store() {
    let builder =
        Playlist::builder("r").target_duration(ms(2000)).part_duration(ms(1000)).window(ms(6000));
    let (mut playlist, mut judge) = (builder.build(), Judge::default());
    let mut sizes = Vec::new();
    for _ in 0..200 {
        judge.now += 1.0;
        judge.apply(playlist.set_header(header()).unwrap());
        judge.apply(add_segments(&mut playlist, 1, 10, 1000));
        sizes.push(judge.store.len());
    }
    assert_eq!(sizes[50], sizes[199]);
    assert_eq!(playlist.render().matches("#EXT-X-PART:").count(), 6);
}

#[test]
fn a_low_latency_playlist_reads_as_specified() {
    let builder = |name| Playlist::builder(name).target_duration(ms(1000)).part_duration(ms(500));
    let (mut high, mut low) = (started(builder("hi").window(ms(0))), started(builder("lo")));
    let date = SystemTime::UNIX_EPOCH + ms(1_500);
    _ = high.add(Chunk::new("a", ms(500)).independent(true).date(date)).unwrap();
    _ = high.add(Chunk::gap(ms(480)).ends_segment(true)).unwrap();
    _ = high.set_header(header()).unwrap();
    _ = high.add(Chunk::new("b", ms(450)).independent(true).date(date + ms(980))).unwrap();
    _ = add_segments(&mut low, 2, 1, 500);
    assert_eq!(
        high.view().report("lo.m3u8", &low).to_string(),
        r#"#EXTM3U
#EXT-X-VERSION:6
#EXT-X-TARGETDURATION:1
#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK=1.50000,CAN-SKIP-UNTIL=6.00000
#EXT-X-PART-INF:PART-TARGET=0.50000
#EXT-X-MEDIA-SEQUENCE:0
#EXT-X-DISCONTINUITY-SEQUENCE:0
#EXT-X-MAP:URI="hi-h0.mp4"
#EXT-X-PROGRAM-DATE-TIME:1970-01-01T00:00:01.500Z
#EXT-X-PART:DURATION=0.50000,URI="hi-p0.m4s",INDEPENDENT=YES
#EXT-X-PART:DURATION=0.48000,URI="hi-p1.m4s",GAP=YES
#EXTINF:0.98000,
hi-s0.m4s
#EXT-X-DISCONTINUITY
#EXT-X-MAP:URI="hi-h1.mp4"
#EXT-X-PROGRAM-DATE-TIME:1970-01-01T00:00:02.480Z
#EXT-X-PART:DURATION=0.45000,URI="hi-p2.m4s",INDEPENDENT=YES
#EXT-X-PRELOAD-HINT:TYPE=PART,URI="hi-p3.m4s"
#EXT-X-RENDITION-REPORT:URI="lo.m3u8",LAST-MSN=1,LAST-PART=0
"#
    );
    let report = low.view().report("hi.m3u8", &high).to_string();
    assert!(report.ends_with("URI=\"hi.m3u8\",LAST-MSN=1,LAST-PART=0\n"));
}

#[test]
fn blocking_requests_are_judged_against_the_edge() {
    use Readiness::{Ready, Soon, TooFarAhead};

    let mut playlist = started(Playlist::builder("r").part_duration(ms(500)));
    _ = add_segments(&mut playlist, 3, 1, 500);
    assert_eq!(playlist.edge().readiness(2, Some(1)), Soon);
    _ = playlist.add(Chunk::new("a", ms(500))).unwrap();
    for (sequence, part, expected) in [
        (0, Some(99), Ready),
        (2, None, Ready),
        (2, Some(1), Ready),
        (3, Some(0), Ready),
        (3, None, Soon),
        (3, Some(1), Soon),
        (3, Some(6), Soon),
        (3, Some(7), TooFarAhead),
        (4, Some(0), Soon),
        (5, None, TooFarAhead),
        (u64::MAX, Some(u64::MAX), TooFarAhead),
    ] {
        assert_eq!(playlist.edge().readiness(sequence, part), expected, "{sequence} {part:?}");
    }
    _ = playlist.finish();
    assert_eq!(playlist.edge().readiness(99, None), Ready);
}

#[test]
fn what_would_break_a_rule_is_refused() {
    let mut playlist =
        Playlist::builder("r").target_duration(ms(1000)).part_duration(ms(800)).build();
    let chunk = |millis| Chunk::new("a", ms(millis));
    assert_eq!(playlist.add(chunk(800)).unwrap_err(), PlaylistError::NoHeader);
    _ = playlist.set_header(header()).unwrap();
    assert_eq!(playlist.add(chunk(801)).unwrap_err(), PlaylistError::PartTooLong(ms(801)));
    _ = playlist.add(chunk(800)).unwrap();
    assert_eq!(playlist.add(chunk(700)).unwrap_err(), PlaylistError::SegmentTooLong(ms(1500)));
    assert_eq!(playlist.finish().store().len(), 1);
    assert_eq!(playlist.add(chunk(1)).unwrap_err(), PlaylistError::Finished);
    assert_eq!(playlist.set_header(header()).unwrap_err(), PlaylistError::Finished);
}

#[test]
fn a_vod_playlist_takes_its_target_from_its_longest_segment() {
    let mut playlist = started(Playlist::builder("r").vod());
    _ = add_segments(&mut playlist, 1, 1, 8_500);
    _ = add_segments(&mut playlist, 1, 1, 2_000);
    _ = playlist.finish();
    let parsed = parse(&playlist.render());
    assert_eq!(parsed.playlist_type, Some(m3u8_rs::MediaPlaylistType::Vod));
    assert_eq!((parsed.target_duration, parsed.end_list), (9, true));
}

#[test]
fn a_persistent_playlist_is_restored_from_the_beginning() {
    let builder = Playlist::builder("r").target_duration(ms(2000)).window(ms(6000)).persistent();
    let mut playlist = started(builder);
    let mut changes = add_segments(&mut playlist, 10, 1, 2000);
    changes.append(playlist.set_header(header()).unwrap());
    changes.append(add_segments(&mut playlist, 30, 1, 2000));
    changes.append(playlist.finish());

    assert!(changes.delete().is_empty());
    assert_eq!(playlist.segments().len(), 40);
    let window = parse(&playlist.render());
    assert_eq!((window.media_sequence, window.discontinuity_sequence), (37, 1));
    let (first, all) = read(&playlist.render_from_start());
    assert_eq!((first, all[9].epoch, all[10].epoch), (0, 0, 1));
    assert_eq!([&all[9].header, &all[10].header], ["r-h0.mp4", "r-h1.mp4"]);
}

#[test]
fn what_is_stored_is_listed_expiring_or_deleted() {
    let mut playlist = started(Playlist::builder("r").target_duration(ms(2000)).window(ms(6000)));
    let mut changes = add_segments(&mut playlist, 20, 1, 2000);
    changes.append(playlist.finish());

    let listed = parse(&playlist.render()).segments.into_iter().map(|segment| segment.uri);
    let expiring: Vec<_> = playlist.expiring().map(str::to_owned).collect();
    assert!(!expiring.is_empty() && !changes.delete().is_empty());
    let accounted: Vec<_> =
        changes.delete().iter().cloned().chain(expiring).chain(listed).collect();
    assert_eq!(accounted, changes.store().iter().map(|object| object.name()).collect::<Vec<_>>());
}

#[test]
fn a_target_duration_is_rounded_up_to_whole_seconds() {
    for (asked, seconds) in [(0, 1), (2000, 2), (2001, 3)] {
        let mut playlist = started(Playlist::builder("r").target_duration(ms(asked)));
        _ = add_segments(&mut playlist, 1, 1, 500);
        assert_eq!(parse(&playlist.render()).target_duration, seconds);
    }
}

#[test]
fn a_users_names_stay_names() {
    let naming = |playlist: &str, piece| format!("{playlist}/{piece:?}\n#EXT-X-ENDLIST\"");
    let mut playlist = started(Playlist::builder("é").naming(naming));
    let changes = add_segments(&mut playlist, 1, 1, 2000);
    assert_eq!(changes.store()[0].name(), "é/Segment(0)\n#EXT-X-ENDLIST\"");
    let parsed = parse(&playlist.render());
    assert!(!parsed.end_list);
    assert_eq!(parsed.segments[0].uri, "%C3%A9/Segment%280%29%0A%23EXT-X-ENDLIST%22");
}

#[test]
fn the_multivariant_playlist_tells_what_was_measured() {
    let mut video = Playlist::builder("video").build();
    _ = video.set_header(Header::new("", ["avc1.42c028"]).resolution(1280, 720)).unwrap();
    _ = add_segments(&mut video, 1, 250_000, 2000);
    _ = video.set_header(Header::new("", ["avc1.64001e"]).resolution(640, 360)).unwrap();
    _ = add_segments(&mut video, 1, 500_000, 2000);
    video.set_frame_rate(30_000.0 / 1001.0);
    _ = video.finish();
    let mut audio = Playlist::builder("sound").build();
    _ = audio.set_header(Header::new("", ["mp4a.40.2"])).unwrap();
    _ = add_segments(&mut audio, 2, 16_000, 2000);

    let text = Multivariant::new().variant("v.m3u8", &video).audio("a.m3u8", &audio).render();
    let parsed = m3u8_rs::parse_master_playlist_res(text.as_bytes()).unwrap();
    let variant = &parsed.variants[0];
    assert_eq!((variant.bandwidth, variant.average_bandwidth), (2_064_000, Some(1_564_000)));
    assert_eq!(variant.codecs.as_deref(), Some("avc1.640028,mp4a.40.2"));
    assert_eq!(variant.resolution.unwrap().to_string(), "1280x720");
    assert_eq!(variant.frame_rate, Some(29.97));
    assert_eq!(variant.audio.as_ref(), Some(&parsed.alternatives[0].group_id));
}
