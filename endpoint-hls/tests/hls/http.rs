//! What the router answers.

use std::io::Read;

use axum::http::{Request, StatusCode};
use chrono::{DateTime, Utc};
use futures::future::join_all;
use tokio::time::{Instant, sleep};
use tympan_endpoint_hls::{Hls, Notice};
use tympan_engine::testing::{Synthetic, join};
use tympan_engine::{Codec, Format, Outcome, RoomTime, TrackSpec};
use tympan_testkit::secs;

use super::site::Site;
use super::text::attribute;

/// A site whose room has a camera, and the name of its media playlist.
async fn live_site(hls: Option<Hls>) -> (Site, String) {
    let site = Site::new().await;
    if let Some(hls) = hls {
        site.room.add_endpoint("mine", hls).unwrap();
    }
    site.room.add_endpoint("camera", Synthetic::new().video().audio()).unwrap();
    let name = site.first_variant(Site::INDEX).await;
    (site, name)
}

fn endpoints(site: &Site) -> Vec<String> {
    site.room.endpoints().iter().map(|endpoint| endpoint.id().to_string()).collect()
}

#[tokio::test(start_paused = true)]
async fn the_first_request_starts_hls_and_it_stops_when_nobody_asks() {
    let asked = Instant::now();
    let (site, name) = live_site(None).await;
    assert!(asked.elapsed() < secs(0.4), "the index waits for one part and no more");
    let first_run = site.listing(&name).await;
    assert!(asked.elapsed() < secs(1.2), "the first segment is a short one");

    sleep(secs(29.0)).await;
    assert_eq!(endpoints(&site), ["camera", "hls-on-demand"]);
    sleep(secs(2.0)).await;
    assert_eq!(endpoints(&site), ["camera"]);

    let second_run = site.listing(&site.first_variant(Site::INDEX).await).await;
    assert_ne!(second_run.segments[0].uri, first_run.segments[0].uri);
    assert_ne!(second_run.segments[0].header, first_run.segments[0].header);
    assert!(site.listing(&name).await.has_ended());
    sleep(secs(61.0)).await;
    assert_eq!(site.get(&name).await.status, StatusCode::NOT_FOUND);
}

#[tokio::test(start_paused = true)]
async fn the_first_player_starts_near_a_fresh_keyframe() {
    for published in [3.0, 30.0] {
        let site = Site::new().await;
        let camera = Synthetic::new().video().audio().keyframe_interval(u32::MAX);
        site.room.add_endpoint("camera", camera).unwrap();
        sleep(secs(published)).await;
        let asked = Instant::now();
        let listing = site.listing(&site.first_variant(Site::INDEX).await).await;
        assert!(asked.elapsed() < secs(1.4), "{:?}", asked.elapsed());

        let parts = listing.segments.iter().chain([&listing.open]).flat_map(|s| &s.parts);
        let before_hold_back = parts.rev().skip(3);
        let run_up = before_hold_back.take_while(|part| !part.independent).count();
        assert!(run_up <= 5, "{}", listing.text);
    }
}

#[tokio::test(start_paused = true)]
async fn an_applications_own_endpoint_is_served_instead() {
    let (site, name) = live_site(Some(Hls::new().plain().segment_duration(secs(1.0)))).await;
    sleep(secs(60.0)).await;
    assert_eq!(endpoints(&site), ["mine", "camera"]);
    let listing = site.listing(&name).await;
    assert_eq!(listing.tag("TARGETDURATION"), Some("2"));
    assert!(!listing.text.contains("PART"), "{}", listing.text);
    assert!(listing.segments.iter().all(|segment| (0.9..1.25).contains(&segment.seconds)));
}

#[tokio::test(start_paused = true)]
async fn a_missing_or_empty_room_is_explained() {
    let site = Site::new().await;
    let missing = site.send(Request::get("/live/other/hls/index.m3u8")).await;
    assert_eq!(missing.status, StatusCode::NOT_FOUND);
    assert!(missing.text().contains("no room \"other\""));
    assert_eq!(site.get("anything.m4s").await.status, StatusCode::NOT_FOUND);
    assert!(endpoints(&site).is_empty());

    let empty = site.get(Site::INDEX).await;
    assert_eq!(empty.status, StatusCode::SERVICE_UNAVAILABLE);
    assert_eq!(empty.text(), "nothing is being published\n");
    assert_eq!(empty.headers["cache-control"], "no-store");
    assert_eq!(empty.headers["access-control-allow-origin"], "*");
}

#[tokio::test(start_paused = true)]
async fn video_that_hls_cannot_carry_is_named_and_its_audio_still_plays() {
    let site = Site::new().await;
    let mut hls = site.room.add_endpoint("hls", Hls::new()).unwrap();
    let peer = join(&site.room, "peer").await;
    let _video = peer.publish(TrackSpec::new(Format::video(Codec::Vp8))).unwrap();

    let refused = site.get(Site::INDEX).await;
    assert_eq!(refused.status, StatusCode::CONFLICT);
    assert!(refused.text().contains("VP8") && refused.text().contains("converts"), "{refused:?}");
    let Some(Notice::LeftOut { reason, .. }) = hls.next_notice().await else { panic!() };
    assert_eq!(reason, refused.text().trim_end());

    let audio = peer.publish(TrackSpec::new(Format::audio(Codec::Pcm, 8_000, 1))).unwrap();
    audio.write(tympan_engine::Packet::new(vec![0; 320], 0, 0, peer.clock().now())).unwrap();
    assert_eq!(attribute(&site.text(Site::INDEX).await, "CODECS"), "mp4a.40.2");
}

#[tokio::test(start_paused = true)]
async fn impossible_settings_fail_the_endpoint_at_once() {
    let site = Site::new().await;
    for (hls, cause) in [
        (Hls::new().part_duration(secs(0.01)), "50 ms"),
        (Hls::new().max_segment_duration(secs(1.0)), "maximum"),
        (Hls::new().audio_bitrate(1), "bit"),
    ] {
        let ended = site.room.add_endpoint("hls", hls).unwrap();
        let outcome = tokio::time::timeout(secs(1.0), ended.ended()).await.unwrap();
        assert!(matches!(&outcome, Outcome::Crashed(why) if why.contains(cause)), "{outcome:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn blocking_reloads_follow_the_specification() {
    let (site, name) = live_site(None).await;
    sleep(secs(5.0)).await;
    let listing = site.listing(&name).await;
    assert_eq!(listing.segments[0].sequence, 6, "hls.js stumbles over the parts of a segment 0");
    let open = listing.open.sequence;
    let asked = Instant::now();
    for query in [
        "_HLS_part=0".to_owned(),
        "_HLS_msn=soon".to_owned(),
        "_HLS_msn=-1".to_owned(),
        format!("_HLS_msn={}", open + 2),
        format!("_HLS_msn={open}&_HLS_part={}", listing.open.parts.len() + 20),
    ] {
        assert_eq!(site.get(&format!("{name}?{query}")).await.status, 400, "{query}");
    }
    assert_eq!(site.listing(&format!("{name}?_HLS_msn=1&_HLS_part=99")).await.text, listing.text);
    assert!(asked.elapsed().is_zero());

    let whole = site.listing(&format!("{name}?_HLS_msn={open}")).await;
    assert_eq!((whole.open.sequence, whole.open.parts.len()), (open + 1, 0));
    let past_its_end = whole.segments.last().unwrap().parts.len();
    let next = site.listing(&format!("{name}?_HLS_msn={open}&_HLS_part={past_its_end}")).await;
    assert_eq!((next.open.sequence, next.open.parts.len()), (open + 1, 1));

    site.room.remove_endpoint("hls-on-demand").unwrap();
    assert!(site.listing(&format!("{name}?_HLS_msn={}", open + 2)).await.has_ended());
    for ignored in ["_HLS_part=0", "_HLS_msn=999"] {
        assert!(site.listing(&format!("{name}?{ignored}")).await.has_ended());
    }
}

#[tokio::test(start_paused = true)]
async fn a_persistent_stream_is_served_from_its_beginning_until_there_is_a_new_one() {
    let (site, _) = live_site(Some(Hls::new().persistent().linger(secs(0.0)))).await;
    sleep(secs(50.0)).await;
    site.room.remove_endpoint("camera").unwrap();
    sleep(secs(5.0)).await;
    let whole = site.listing(&site.first_variant(Site::INDEX).await).await;
    assert!(whole.has_ended() && whole.seconds() > 50.0 && endpoints(&site).is_empty());

    site.room.add_endpoint("camera", Synthetic::new().video().audio()).unwrap();
    sleep(secs(1.0)).await;
    assert!(!site.listing(&site.first_variant(Site::INDEX).await).await.has_ended());
}

#[tokio::test(start_paused = true)]
async fn media_that_left_the_window_stays_for_a_window_and_is_then_freed() {
    let (site, name) = live_site(None).await;
    let first = site.listing(&name).await.segments.remove(0);
    let mut statuses = Vec::new();
    for _ in 0..3 {
        sleep(secs(19.0)).await;
        let (part, segment) = (site.get(&first.parts[0].uri).await, site.get(&first.uri).await);
        site.listing(&name).await;
        statuses.push([part.status, segment.status].map(|status| status.as_u16()));
    }
    assert_eq!(statuses, [[200, 200], [404, 200], [404, 404]]);
}

#[tokio::test(start_paused = true)]
async fn dates_are_those_of_the_rooms_clock() {
    let (site, name) = live_site(None).await;
    sleep(secs(10.0)).await;
    let listing = site.listing(&name).await;
    let lines = listing.text.lines();
    let dates = lines.filter_map(|line| line.strip_prefix("#EXT-X-PROGRAM-DATE-TIME:"));
    let dates: Vec<_> = dates.map(|date| DateTime::parse_from_rfc3339(date).unwrap()).collect();
    let mut expected = site.room.clock().wall_time_of(RoomTime::ZERO);
    assert!(!dates.is_empty());
    for (date, segment) in dates.iter().zip(&listing.segments) {
        let error = DateTime::<Utc>::from(expected) - date.to_utc();
        assert!(error.num_milliseconds().abs() < 30, "{error} in {}", listing.text);
        expected += secs(segment.seconds);
    }
}

#[tokio::test(start_paused = true)]
async fn a_hinted_part_is_held_until_it_is_whole() {
    let (site, name) = live_site(None).await;
    let hint = async || {
        let listing = site.listing(&name).await;
        attribute(listing.tag("PRELOAD-HINT").unwrap(), "URI").to_owned()
    };
    for _ in 0..30 {
        let (hint, asked) = (hint().await, Instant::now());
        let part = site.get(&hint).await.ok().body;
        assert!(!asked.elapsed().is_zero() && part[4..8] == *b"moof");
        let listing = site.listing(&name).await;
        let parts = listing.segments.iter().chain([&listing.open]).flat_map(|s| &s.parts);
        assert_eq!(parts.last().unwrap().uri, hint);
    }
    let asked = Instant::now();
    assert_eq!(site.get(&hint().await.replace("-p", "-p9")).await.status, StatusCode::NOT_FOUND);
    assert!(asked.elapsed().is_zero());
}

#[tokio::test(start_paused = true)]
async fn a_delta_update_leaves_out_only_old_segments() {
    let (site, name) = live_site(Some(Hls::new().window(secs(60.0)))).await;
    sleep(secs(70.0)).await;
    let full = site.listing(&name).await;
    let delta = site.listing(&format!("{name}?_HLS_skip=YES")).await;

    let boundary = attribute(full.tag("SERVER-CONTROL").unwrap(), "CAN-SKIP-UNTIL");
    assert_eq!(boundary.parse(), Ok(24.0));
    let kept = delta.seconds() + delta.open.parts.iter().map(|part| part.seconds).sum::<f64>();
    assert!((24.0..26.5).contains(&kept), "{kept}");
    assert_eq!(delta.tag("VERSION"), Some("9"));
    assert_eq!(delta.tag("MEDIA-SEQUENCE"), full.tag("MEDIA-SEQUENCE"));
    assert!(full.segments.ends_with(&delta.segments) && delta.open == full.open);

    site.room.remove_endpoint("mine").unwrap();
    let ended = site.listing(&format!("{name}?_HLS_msn={}", full.open.sequence + 1)).await;
    assert!(ended.has_ended());
    assert_eq!(site.text(&format!("{name}?_HLS_skip=YES")).await, ended.text);
}

#[tokio::test(start_paused = true)]
async fn replies_suit_browsers_and_caches() {
    let (site, name) = live_site(None).await;
    let listing = site.listing(&name).await;
    let (playlist, media) = ("application/vnd.apple.mpegurl", "video/mp4");
    for (name, content_type, caching) in [
        (Site::INDEX, playlist, "max-age=1"),
        (&name, playlist, "max-age=1"),
        (&format!("{name}?{}", listing.next_part()), playlist, "max-age=6"),
        (&listing.segments[0].uri, media, "max-age=31536000, immutable"),
    ] {
        let headers = site.get(name).await.ok().headers;
        assert_eq!(headers["content-type"], content_type);
        assert_eq!(headers["cache-control"], caching);
        assert_eq!(headers["access-control-allow-origin"], "*");
    }

    let url = format!("/live/r/hls/{name}");
    let accepting = |codings| site.send(Request::get(&url).header("accept-encoding", codings));
    let (zipped, plain) = (accepting("br, gzip;q=0.5").await, accepting("gzip;q=0").await);
    assert_eq!(zipped.headers["content-encoding"], "gzip");
    assert_eq!(zipped.headers["vary"], "accept-encoding");
    let mut text = String::new();
    flate2::read::GzDecoder::new(&*zipped.body).read_to_string(&mut text).unwrap();
    assert_eq!(text, plain.text());
    let range = Request::get(&url).header("accept-encoding", "gzip").header("range", "bytes=0-");
    assert_eq!(site.send(range).await.text(), text);

    let preflight = site.send(Request::options(&url)).await;
    assert_eq!(preflight.status, StatusCode::OK);
    assert!(preflight.headers["access-control-allow-headers"].to_str().unwrap().contains("auth"));
}

#[tokio::test(start_paused = true)]
async fn blocked_viewers_share_one_copy_of_the_playlist() {
    let (site, name) = live_site(None).await;
    let url = format!("{name}?{}", site.listing(&name).await.next_part());
    let replies = join_all((0..500).map(|_| site.get(&url))).await;
    let first = replies[0].body.as_ptr();
    assert!(replies.iter().all(|reply| reply.status == 200 && reply.body.as_ptr() == first));
}

#[tokio::test(start_paused = true)]
async fn dots_in_a_room_or_file_name_reach_nothing() {
    let (site, _) = live_site(None).await;
    for path in [
        "/live/../hls/index.m3u8",
        "/live/%2e%2e%2fr/hls/index.m3u8",
        "/live/r/hls/../../../Cargo.toml",
        "/live/r/hls/%2e%2e%2fhls%2findex.m3u8",
        "/live/r/hls/%ff",
    ] {
        assert!(site.send(Request::get(path)).await.status.is_client_error(), "{path}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_takes_its_id_does_not_keep_hls_from_starting() {
    let site = Site::new().await;
    site.room.add_endpoint("hls-on-demand", Synthetic::new().video().audio()).unwrap();
    site.first_variant(Site::INDEX).await;
    assert_eq!(endpoints(&site), ["hls-on-demand", "hls-on-demand-2"]);
}

#[tokio::test(start_paused = true)]
async fn segments_follow_a_gop_that_the_publisher_does_not_shorten() {
    for (frames, is_deaf, published, target) in [
        (250, true, 0.0, "11"),
        (250, true, 6.0, "11"),
        (120, true, 1.0, "4"),
        (900, false, 3.0, "4"),
    ] {
        let site = Site::new().await;
        let camera = Synthetic::new().video().audio().keyframe_interval(frames);
        let camera = if is_deaf { camera.ignoring_keyframe_requests() } else { camera };
        site.room.add_endpoint("camera", camera).unwrap();
        sleep(secs(published)).await;
        let name = site.first_variant(Site::INDEX).await;
        for _ in 0..20 {
            let listing = site.listing(&name).await;
            assert_eq!(listing.tag("TARGETDURATION"), Some(target), "{frames} after {published} s");
            assert!(listing.lead_in + listing.segments.len() >= 6, "{}", listing.text);
            let mut openings = listing.segments.iter().filter_map(|it| it.parts.first());
            assert!(openings.all(|part| part.independent), "{}", listing.text);
            sleep(secs(4.0)).await;
        }
        assert_eq!(site.listing(&name).await.lead_in, 0);
        assert!(site.text(Site::INDEX).await.contains("#EXT-X-INDEPENDENT-SEGMENTS"));
    }
}
