//! Links that narrow, widen, stall and lose.

use super::sim::{Camera, FAST, Sim, ms, simulate};
use crate::rtc::LineId;
use crate::session::{Instruction, Report};

#[test]
fn a_viewer_follows_its_link_down_and_up_and_disturbs_nobody() {
    simulate(4, async |sim| {
        let (publisher, viewer) = sim.pair(Camera::simulcast(), 4_000_000).await;
        let other = sim.watch(&[publisher], FAST).await;
        sim.run(2_000).await;
        let before = sim.run(500).await;
        assert_eq!(sim[viewer].video().heights(before.clone()), [720]);

        sim[viewer].downlink.rate = 400_000;
        sim.run(3_000).await;
        let narrow = sim.run(fastrand::u64(5_000..12_000)).await;
        assert_eq!(sim[viewer].video().heights(narrow.clone()), [180]);
        assert!(sim[viewer].video().longest_stall(narrow.clone()) < ms(500));
        assert!(sim[viewer].video().longest_delay(narrow) < ms(600));

        sim[viewer].downlink.rate = 4_000_000;
        sim.run(8_000).await;
        let wide = sim.run(1_000).await;
        assert_eq!(sim[viewer].video().heights(wide.clone()), [720]);
        assert!(sim[viewer].video().frame_rate(wide.clone()) > 28.0);
        assert_eq!(sim[viewer].reported_layers(1).last(), Some(&Some(2)));

        let all = before.start..wide.end;
        assert!(sim[viewer].sound().longest_stall(all.clone()) < ms(400));
        assert_eq!(sim[other].video().heights(all.clone()), [720]);
        assert!(sim[other].video().longest_stall(all) < ms(120));
        sim[other].video().assert_seamless();
    });
}

#[test]
fn video_and_sound_play_on_through_a_tenth_lost() {
    for camera in [Camera::simulcast, || Camera::single(2_000_000)] {
        simulate(2, async |sim| {
            let (_, viewer) = sim.pair(camera(), 4_000_000).await;
            (sim[viewer].downlink.loss, sim[viewer].uplink.loss) = (0.1, 0.1);
            let lossy = sim.run(20_000).await;
            assert!(sim[viewer].video().frame_rate(lossy.clone()) > 12.0);
            assert!(sim[viewer].video().longest_stall(lossy.clone()) < ms(3_000));
            assert!(sim[viewer].sound().longest_stall(lossy) < ms(400));
        });
    }
}

#[test]
fn losses_from_the_publisher_are_repaired_for_a_viewer_that_drops_frames() {
    simulate(2, async |sim| {
        let mut camera = Camera::simulcast();
        camera.layers[0].bitrate = 300_000;
        let (publisher, viewer) = sim.pair(camera, 310_000).await;
        sim.run(4_000).await;
        sim[publisher].uplink.loss = 0.03;
        let lossy = sim.run(6_000).await;
        let rate = sim[viewer].video().frame_rate(lossy);
        assert!((5.0..20.0).contains(&rate), "{rate}");
    });
}

#[test]
fn a_link_between_two_layers_stays_on_the_lower() {
    simulate(2, async |sim| {
        let (_, viewer) = sim.pair(Camera::simulcast(), fastrand::u64(1_200_000..1_800_000)).await;
        sim.run(2_000).await;
        let steady = sim.run(40_000).await;
        assert_eq!(sim[viewer].video().heights(steady), [360]);
    });
}

#[test]
fn a_step_up_that_nearly_fills_the_link_holds() {
    simulate(3, async |sim| {
        let (_, viewer) = sim.pair(Camera::simulcast(), 4_000_000).await;
        sim[viewer].downlink.rate = 1_000_000;
        sim.run(10_000).await;
        let settled = sim.run(5_000).await;
        assert_eq!(sim[viewer].video().heights(settled), [360]);
    });
}

#[test]
fn hiccups_cost_no_layer() {
    simulate(2, async |sim| {
        let (_, viewer) = sim.pair(Camera::simulcast(), 8_000_000).await;
        for _ in 0..3 {
            sim[viewer].downlink.stall(ms(80));
            let after = sim.run(4_000).await;
            assert_eq!(sim[viewer].video().heights(after), [720]);
        }
    });
}

#[test]
fn frames_are_dropped_before_the_picture_freezes() {
    for codec in [tympan_engine::Codec::Vp8, tympan_engine::Codec::Vp9] {
        simulate(2, async |sim| {
            let mut camera = Camera::simulcast();
            camera.codec = codec;
            camera.layers[0].bitrate = 300_000;
            let (publisher, viewer) = sim.pair(camera, 500_000).await;
            sim.run(3_000).await;
            sim[viewer].downlink.rate = 290_000;
            sim.run(5_000).await;
            let thin = sim.run(4_000).await;
            let rate = sim[viewer].video().frame_rate(thin.clone());
            assert!((6.0..20.0).contains(&rate), "{rate}");

            let keyframes = sim.camera(publisher).layers[0].keyframes;
            let undecodable = sim[viewer].video().undecodable;
            sim.prefer(viewer, 1, Some(0), 0).await;
            sim[viewer].downlink.rate = 4_000_000;
            sim.run(8_000).await;
            let full = sim.run(1_000).await;
            assert!(sim[viewer].video().frame_rate(full) > 28.0);
            assert_eq!(sim[viewer].video().undecodable, undecodable);
            assert_eq!(sim.camera(publisher).layers[0].keyframes, keyframes);
        });
    }
}

#[test]
fn a_single_layer_yields_to_sound_and_comes_back() {
    simulate(3, async |sim| {
        let (publisher, viewer) = sim.pair(Camera::single(1_500_000), 4_000_000).await;
        sim[viewer].downlink.rate = 400_000;
        let cut = sim.run(4_000).await;
        let keyframes = sim.camera(publisher).layers[0].keyframes;
        let frozen = sim.run(6_000).await;
        assert_eq!(sim[viewer].reported_layers(1), [Some(0), None]);
        assert_eq!(sim.camera(publisher).layers[0].keyframes, keyframes);
        assert!(sim[viewer].sound().longest_delay(frozen) < ms(300));

        sim[viewer].downlink.rate = 4_000_000;
        let back = sim.run(10_000).await;
        assert!(sim[viewer].video().frame_rate(back.end - ms(1_000)..back.end) > 28.0);
        assert!(sim[viewer].video().longest_delay(back.clone()) < ms(500));
        assert!(sim[viewer].sound().longest_stall(cut.start..back.end) < ms(400));
    });
}

#[test]
fn a_frozen_track_that_is_muted_asks_for_no_bandwidth_until_it_is_back() {
    simulate(1, async |sim| {
        let (publisher, viewer) = sim.pair(Camera::single(1_500_000), 400_000).await;
        sim.run(3_000).await;
        sim.instruct(publisher, Instruction::Mute(LineId(1), true)).await;
        sim[viewer].downlink.rate = FAST;
        sim.run(12_000).await;
        let is_high = |report: &Report| matches!(report, Report::Estimate(1_500_000..));
        assert!(!sim[viewer].reports.iter().any(|(at, each)| *at > ms(6_500) && is_high(each)));
        sim.instruct(publisher, Instruction::Mute(LineId(1), false)).await;
        sim.run(8_000).await;
        assert_eq!(sim[viewer].reported_layers(1), [Some(0), None, Some(0)]);
    });
}

#[test]
fn a_stream_above_the_first_estimate_is_not_held_back() {
    simulate(2, async |sim| {
        let (publisher, early) = sim.pair(Camera::single(8_000_000), FAST).await;
        let late = sim.watch(&[publisher], FAST).await;
        sim.run(1_000).await;
        let settled = sim.run(1_000).await;
        for viewer in [early, late] {
            assert_eq!(sim[viewer].reported_layers(1), [Some(0)]);
            assert!(sim[viewer].video().frame_rate(settled.clone()) > 28.0);
            assert!(sim[viewer].video().longest_delay(settled.clone()) < ms(250));
        }
    });
}

#[test]
fn a_viewer_that_waited_loses_no_frame_of_a_fast_stream_with_small_pictures() {
    simulate(2, async |sim| {
        let mut camera = Camera::single(8_000_000);
        camera.answers_keyframe_requests = false;
        (camera.layers[0].height, camera.layers[0].running) = (180, false);
        let publisher = sim.publish(camera).await;
        let viewer = sim.watch(&[publisher], FAST).await;
        sim.run(fastrand::u64(300..3_000)).await;
        sim.camera(publisher).run_layers(&[true]);
        sim.run(2_000).await;
        let settled = sim.run(1_000).await;
        assert!(sim[viewer].video().frame_rate(settled) > 28.0);
        sim[viewer].video().assert_seamless();
    });
}

#[test]
fn bandwidth_goes_by_rank_and_a_track_that_ends_frees_its_share() {
    simulate(2, async |sim| {
        let camera = || {
            let mut camera = Camera::simulcast();
            camera.layers[1].bitrate = 900_000;
            camera
        };
        let publishers = [sim.publish(camera()).await, sim.publish(camera()).await];
        let viewer = sim.watch(&publishers, 1_700_000).await;
        let heights = async |sim: &mut Sim| {
            sim.run(7_000).await;
            let span = sim.run(1_000).await;
            [1, 2].map(|line| sim[viewer].screens[line].heights(span.clone()))
        };
        sim.prefer(viewer, 1, None, 1).await;
        sim.run(3_000).await;
        assert_eq!(heights(sim).await, [[180], [360]]);
        sim.prefer(viewer, 2, None, 2).await;
        assert_eq!(heights(sim).await, [[360], [180]]);
        sim.end_video(publishers[0]).await;
        assert_eq!(heights(sim).await, [vec![], vec![360]]);
    });
}

#[test]
fn the_estimate_is_reported_at_most_once_a_second() {
    simulate(1, async |sim| {
        let (_, viewer) = sim.pair(Camera::simulcast(), 4_000_000).await;
        sim[viewer].downlink.rate = 1_000_000;
        sim.run(6_000).await;
        let estimates = sim[viewer].reports.iter().filter_map(|(at, report)| match report {
            Report::Estimate(estimate) => Some((*at, *estimate)),
            _ => None,
        });
        let estimates: Vec<_> = estimates.collect();
        assert!(estimates.windows(2).all(|pair| pair[1].0 - pair[0].0 >= ms(1_000)));
        assert!(estimates.iter().any(|(_, estimate)| (700_000..1_000_000).contains(estimate)));
    });
}

#[test]
fn a_flood_of_sound_is_cut_to_the_highest_rate_of_opus() {
    simulate(1, async |sim| {
        let (publisher, viewer) = sim.pair(Camera::single(100_000), FAST).await;
        // Packets of 140 bytes with headers, of which 535 make 600 kbit.
        sim.camera(publisher).sound_every = ms(1);
        sim.run(3_000).await;
        let flood = sim.run(1_000).await;
        let rate = sim[viewer].sound().frame_rate(flood);
        assert!((500.0..550.0).contains(&rate), "{rate}");
    });
}
