//! Going from one layer or publisher to another, and beginning.

use tympan_engine::{Codec, VariantId};

use super::sim::{Camera, Encoder, FAST, Screen, ms, simulate};
use crate::rtc::LineId;
use crate::session::{Instruction, Preference};

/// The picture id and `TL0PICIDX` of each frame run on from the one before.
#[track_caller]
fn assert_ids_run_on(screen: &Screen, codec: Codec) {
    let ids = screen.played.iter().map(|frame| match (codec, frame.descriptor) {
        (Codec::Vp8, [_, _, high, low, base, layer]) => ([high, low], base, layer >> 6),
        (_, [_, high, low, layer, base, _]) => ([high, low], base, layer >> 5),
    });
    let ids: Vec<_> = ids.map(|(id, base, layer)| (u16::from_be_bytes(id), base, layer)).collect();
    for pair in ids.windows(2) {
        let ((picture, base, _), next) = (pair[0], pair[1]);
        let expected = (picture.wrapping_add(1) | 0x8000, base.wrapping_add((next.2 == 0).into()));
        assert_eq!((next.0, next.1), expected);
    }
}

/// How far the timestamps have drifted from the times of capture, from first to last, in ms.
fn drift(screen: &Screen) -> f64 {
    let [first, last] = [&screen.played[30], screen.played.last().unwrap()];
    let captured = last.label.captured - first.label.captured;
    (last.timestamp - first.timestamp) as f64 / 90.0 - captured.as_secs_f64() * 1_000.0
}

#[test]
fn switches_are_seamless_also_where_the_counters_wrap() {
    for codec in [Codec::Vp8, Codec::Vp9] {
        simulate(2, async |sim| {
            let mut camera = Camera::simulcast();
            (camera.codec, camera.pads) = (codec, true);
            for (layer, id) in camera.layers.iter_mut().zip([100, 30_000, 32_600]) {
                layer.picture_id = id;
            }
            let publisher = sim.publish(camera).await;
            sim.run(300).await;
            let viewer = sim.watch(&[publisher], FAST).await;
            sim.run(3_000).await;
            for (layer, height) in [(0, 180), (1, 360), (2, 720)].into_iter().cycle().take(12) {
                sim.prefer(viewer, 1, Some(layer), 0).await;
                let span = sim.run(900).await;
                let video = sim[viewer].video();
                assert_eq!(video.heights(span.clone())[1..], [height]);
                assert!(video.longest_stall(span) < ms(130));
            }
            let video = sim[viewer].video();
            video.assert_seamless();
            assert_ids_run_on(video, codec);
            assert_eq!(video.packets_without_media, 0);
            assert!(drift(video).abs() < 10.0, "{}", drift(video));
        });
    }
}

#[test]
fn layers_are_ranked_by_their_pictures_whatever_their_names_and_order() {
    simulate(1, async |sim| {
        let layers = [("low", 360, 400_000), ("z", 720, 300_000), ("high", 180, 120_000)];
        let mut camera = Camera::new(layers.map(|(rid, size, rate)| Encoder::new(rid, size, rate)));
        camera.codec = Codec::Vp9;
        let (publisher, viewer) = sim.pair(camera, 4_000_000).await;
        let names = sim[publisher].tracks[1].variants().iter().map(|layer| layer.name());
        assert_eq!(names.collect::<Vec<_>>(), ["low", "z", "high"]);
        assert_eq!(sim[viewer].reported_layers(1).last(), Some(&Some(1)));

        let target = Preference { target: Some(VariantId(0)), ..Preference::default() };
        sim.instruct(viewer, Instruction::Prefer(LineId(1), target)).await;
        let capped = sim.run(1_000).await;
        assert_eq!(sim[viewer].video().heights(capped), [720, 360]);
        sim[viewer].downlink.rate = 350_000;
        let narrow = sim.run(4_000).await;
        assert_eq!(sim[viewer].video().heights(narrow), [360, 180]);
    });
}

#[test]
fn a_late_viewer_hurries_through_a_short_gop() {
    simulate(2, async |sim| {
        let mut camera = Camera::single(500_000);
        camera.answers_keyframe_requests = false;
        let publisher = sim.publish(camera).await;
        sim.run(1_200).await;
        let viewer = sim.watch(&[publisher], 10_000_000).await;
        let joining = sim.run(1_200).await;
        let live = sim.run(1_000).await;
        let video = sim[viewer].video();
        video.assert_seamless();
        assert_eq!(video.played[0].label.frame, 1);
        assert!(video.played[0].at < joining.start + ms(500));
        assert!(video.played[25].timestamp - video.played[0].timestamp < 3_000);
        assert!(video.frame_rate(live.clone()) > 28.0 && video.longest_delay(live) < ms(100));
    });
}

#[test]
fn a_late_viewer_sees_the_keyframe_of_a_long_gop_until_the_next() {
    simulate(2, async |sim| {
        let mut camera = Camera::single(2_000_000);
        camera.answers_keyframe_requests = false;
        let publisher = sim.publish(camera).await;
        sim.run(3_000).await;
        let viewer = sim.watch(&[publisher], 10_000_000).await;
        let joining = sim.run(1_000).await;
        let [still] = &sim[viewer].video().played[..] else { panic!("not one picture") };
        assert!(still.at < joining.start + ms(500), "{:?}", still.at - joining.start);

        sim.camera(publisher).layers[0].keyframe_wanted = true;
        let live = sim.run(2_000).await;
        assert!(sim[viewer].video().frame_rate(live) > 27.0);
        sim[viewer].video().assert_seamless();
    });
}

#[test]
fn sender_reports_keep_lips_in_sync_across_layers_and_publishers() {
    simulate(2, async |sim| {
        let mut slow = Camera::simulcast();
        slow.latency = ms(120);
        sim.run(200).await;
        let (first, second) = (sim.publish(slow).await, sim.publish(Camera::simulcast()).await);
        let viewer = sim.watch(&[first], FAST).await;
        sim.run(4_000).await;
        for (publisher, layer) in [(first, 0), (first, 2), (second, 1), (first, 1)] {
            for line in 0..2 {
                sim.send(viewer, line, Some(sim[publisher].tracks[line].clone())).await;
            }
            sim.prefer(viewer, 1, Some(layer), 0).await;
            sim.run(2_500).await;
            let offset = |screen: &Screen| screen.played.last().unwrap().reported_offset.unwrap();
            let skew = offset(sim[viewer].video()) - offset(sim[viewer].sound());
            assert!(skew.abs() < 0.015, "{skew} s");
        }
        sim[viewer].video().assert_seamless();
        sim[viewer].sound().assert_seamless();
        assert_ids_run_on(sim[viewer].video(), Codec::Vp8);
    });
}

#[test]
fn new_writers_get_a_keyframe_unasked() {
    simulate(1, async |sim| {
        let (publisher, _) = sim.pair(Camera::single(500_000), FAST).await;
        let keyframes = sim.camera(publisher).layers[0].keyframes;
        sim.give_writers(publisher, 1).await;
        sim.run(300).await;
        assert_eq!(sim.camera(publisher).layers[0].keyframes, keyframes + 1);
        assert_eq!(sim[publisher].tracks[1].format().height, 720);
    });
}

#[test]
fn a_track_that_is_given_and_taken_all_the_time_is_replayed_once_a_second() {
    simulate(1, async |sim| {
        let mut camera = Camera::single(2_000_000);
        camera.answers_keyframe_requests = false;
        let (publisher, viewer) = sim.pair(camera, FAST).await;
        let start = sim.now();
        for track in [None, Some(sim[publisher].tracks[1].clone())].iter().cycle().take(100) {
            sim.send(viewer, 1, track.clone()).await;
            sim.run(25).await;
        }
        let played = sim[viewer].video().during(start..sim.now());
        assert_eq!(played.filter(|frame| frame.label.is_keyframe()).count(), 3);
    });
}

#[test]
fn a_call_goes_on_when_new_ports_lead_to_another_thread_and_back() {
    simulate(2, async |sim| {
        let (publisher, viewer) = sim.pair(Camera::single(300_000), FAST).await;
        for thread in [1, 0] {
            sim[publisher].change_port(thread);
            sim[viewer].change_port(thread);
            sim.run(8_000).await;
            let after = sim.run(1_000).await;
            assert!(sim[viewer].video().frame_rate(after.clone()) > 28.0);
            assert!(sim[viewer].sound().longest_stall(after) < ms(100));
        }
    });
}
