//! A simulcast publisher's layers as an adaptive ladder.

use std::ops::Range;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::{resume, sleep};
use tympan_endpoint_hls::Hls;
use tympan_engine::testing::{Synthetic, join};
use tympan_engine::{Engine, Event, Item, Subscription, TrackSpec, VariantId};
use tympan_testkit::secs;

use super::player::{decode, play_rendition};
use super::site::Site;
use super::text::{attribute, variants};

fn three_layers() -> Synthetic {
    Synthetic::new().variants([(128, 96), (32, 32), (64, 48)]).lasting(secs(14.0))
}

/// Republishes a camera's layers, but the first only outside `away`, and then from a keyframe.
async fn relay_with_outage(room: &Engine, away: Range<f64>) {
    let mut relay = join(room, "relay").await;
    room.add_endpoint("camera", three_layers()).unwrap();
    let track = loop {
        if let Some(Event::TrackAdded(track)) = relay.next_event().await {
            break track;
        }
    };
    let spec = TrackSpec::new((*track.format()).clone());
    for (index, writer) in
        relay.publish_variants(spec, ["h", "l", "m"]).unwrap().into_iter().enumerate()
    {
        let subscription = Subscription::new().variant(VariantId(index));
        let (mut reader, away) =
            (relay.subscribe_with(track.id(), subscription).unwrap(), away.clone());
        tokio::spawn(async move {
            while let Some(item) = reader.next().await {
                match item {
                    Item::Format(format) => writer.set_format(format).unwrap(),
                    Item::Media(packet)
                        if index > 0 || !away.contains(&packet.room_time.as_secs_f64()) =>
                    {
                        writer.write(packet).unwrap();
                    }
                    _ => {}
                }
            }
        });
    }
    drop(tokio::spawn(async move { relay.stopped().await }));
}

async fn site_with_outage(away: Range<f64>) -> Site {
    let site = Site::new().await;
    let hls =
        Hls::new().linger(Duration::ZERO).selection(tympan_engine::Selection::endpoints(["relay"]));
    site.room.add_endpoint("hls", hls).unwrap();
    relay_with_outage(&site.room, away).await;
    site
}

#[tokio::test(start_paused = true)]
async fn layers_become_renditions_that_report_each_other() {
    let site = Site::new().await;
    site.room.add_endpoint("hls", Hls::new().linger(Duration::ZERO)).unwrap();
    site.room.add_endpoint("camera", three_layers().audio()).unwrap();
    let index = site.text(Site::INDEX).await;
    let names = variants(&index);
    assert_eq!(names.len(), 3);

    sleep(secs(3.3)).await;
    let listings = join_all(names.iter().map(|name| site.listing(name))).await;
    for (own, listing) in listings.iter().enumerate() {
        let others = (0..3).filter(|other| *other != own).map(|other| {
            let (name, open) = (names[other], &listings[other].open);
            format!("URI=\"{name}\",LAST-MSN={},LAST-PART={}", open.sequence, open.parts.len() - 1)
        });
        let lines = listing.text.lines();
        let reports = lines.filter_map(|line| line.strip_prefix("#EXT-X-RENDITION-REPORT:"));
        assert_eq!(reports.collect::<Vec<_>>(), others.collect::<Vec<_>>());
    }

    let playing = join_all(names.iter().map(|name| play_rendition(&site, name)));
    let last_index = async {
        sleep(secs(10.0)).await;
        site.text(Site::INDEX).await
    };
    let (recordings, index) = tokio::join!(playing, last_index);
    resume();
    let described = index.lines().filter(|line| line.starts_with("#EXT-X-STREAM-INF"));
    for ((recording, line), size) in
        recordings.iter().zip(described).zip(["128x96", "32x32", "64x48"])
    {
        let decoded = decode(recording.file()).await;
        assert!(size.starts_with(&decoded.widths[0].to_string()) && decoded.pictures.len() == 420);
        assert_eq!(recording.lengths(), recordings[0].lengths());
        assert!(recording.segments.iter().all(|segment| segment.parts[0].independent));

        assert_eq!(attribute(line, "RESOLUTION"), size);
        assert_eq!(attribute(line, "FRAME-RATE").parse(), Ok(30.0));
        assert!(attribute(line, "CODECS").starts_with("avc1.42"), "{line}");
        assert!(attribute(line, "CODECS").ends_with(",mp4a.40.2"), "{line}");
        let bandwidth: f64 = attribute(line, "BANDWIDTH").parse().unwrap();
        assert!((bandwidth / recording.peak_rate() - 1.0).abs() < 0.01, "{line}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_rendition_shows_the_next_layer_down_while_its_own_is_away() {
    let site = site_with_outage(3.0..9.99).await;
    let index = site.text(Site::INDEX).await;
    let recordings = join_all(variants(&index).into_iter().map(|n| play_rendition(&site, n))).await;
    resume();

    assert_eq!(recordings[0].widths().await, [128, 64, 128]);
    let epochs = |of: usize| recordings[of].segments.iter().map(|s| s.epoch).collect::<Vec<_>>();
    assert!(epochs(1) == epochs(0) && epochs(2) == epochs(0));
}

#[tokio::test(start_paused = true)]
async fn a_layer_that_starts_late_joins_with_the_same_numbers() {
    let site = site_with_outage(0.0..5.99).await;
    assert_eq!(variants(&site.text(Site::INDEX).await).len(), 2);
    sleep(secs(7.0)).await;
    let index = site.text(Site::INDEX).await;
    let recordings = join_all(variants(&index).into_iter().map(|n| play_rendition(&site, n))).await;
    resume();

    let decoded = decode(recordings[2].file()).await;
    assert_eq!((decoded.widths, decoded.pictures.len()), (vec![128], 240));
    for late in &recordings[2].segments {
        let early = recordings[0].segments.iter().find(|it| it.sequence == late.sequence).unwrap();
        assert!(late.epoch == early.epoch && (late.seconds - early.seconds).abs() < 0.05);
    }
}

#[tokio::test(start_paused = true)]
async fn a_keyframe_that_one_layer_sends_early_is_asked_of_the_others() {
    let site = Site::new().await;
    site.room.add_endpoint("hls", Hls::new().linger(Duration::ZERO)).unwrap();
    let viewer = join(&site.room, "viewer").await;
    site.room.add_endpoint("camera", three_layers().keyframe_interval(u32::MAX)).unwrap();
    let index = site.text(Site::INDEX).await;
    let mut reader = viewer.subscribe(viewer.tracks()[0].id()).unwrap();
    // Each time late enough to end the segment, and too early for the packager's own request.
    tokio::spawn(async move {
        let mut keyframe = None;
        while let Some(item) = reader.next().await {
            let Item::Media(packet) = item else { continue };
            keyframe = packet.keyframe.then_some(packet.room_time).or(keyframe);
            if keyframe.take_if(|at| packet.room_time.since(*at) >= secs(1.79)).is_some() {
                reader.request_keyframe();
            }
        }
    });
    let recordings = join_all(variants(&index).into_iter().map(|n| play_rendition(&site, n))).await;
    resume();
    for recording in recordings {
        let (_, whole) = recording.segments.split_last().unwrap();
        assert!(whole.iter().filter(|segment| segment.seconds < 1.88).count() >= 6, "{whole:?}");
        assert!(decode(recording.file()).await.keyframes >= whole.len());
    }
}
