//! Layers that are muted, go quiet or are not needed, and peers that vanish.

use tympan_engine::Pause::{Inactive, Muted, Unread};

use super::sim::{Camera, FAST, PeerId, Sim, ms, simulate};
use crate::rtc::LineId;
use crate::session::{Ending, Instruction, Report};

const VIDEO: LineId = LineId(1);

/// Mutes a camera for ten seconds, in which the viewer's estimate sinks.
async fn mute_for_a_while(sim: &mut Sim, publisher: PeerId, viewer: PeerId) {
    sim.instruct(publisher, Instruction::Mute(VIDEO, true)).await;
    sim.camera(publisher).run_layers(&[false; 3]);
    sim.run(500).await;
    let rate = std::mem::replace(&mut sim[viewer].downlink.rate, 45_000);
    let muted = sim.run(8_500).await;
    sim[viewer].downlink.rate = rate;
    sim.run(1_000).await;
    assert_eq!(sim[publisher].pauses(), [Some(Muted); 3]);
    assert_eq!(sim[viewer].video().heights(muted), [0; 0]);
    let has_sunk = |report: &Report| matches!(report, Report::Estimate(..200_000));
    assert!(sim[viewer].reports.iter().any(|(_, report)| has_sunk(report)));
}

#[test]
fn after_a_mute_the_same_layer_is_back_at_once() {
    simulate(4, async |sim| {
        let (publisher, viewer) = sim.pair(Camera::simulcast(), 4_000_000).await;
        sim.instruct(publisher, Instruction::SwitchOffUnreadLayers).await;
        sim.run(6_000).await;
        mute_for_a_while(sim, publisher, viewer).await;
        sim.instruct(publisher, Instruction::Mute(VIDEO, false)).await;
        // The encoder may go on without a keyframe.
        let with_keyframe = fastrand::bool();
        for layer in sim.camera(publisher).layers.iter_mut().step_by(2) {
            (layer.running, layer.keyframe_wanted) = (true, with_keyframe);
        }
        let soon = sim.run(500).await;
        assert_eq!(sim[viewer].video().heights(soon).last(), Some(&720));
        let later = sim.run(5_000).await;
        assert_eq!(sim[viewer].video().heights(later), [720]);
        assert_eq!(sim[publisher].pauses(), [None, Some(Unread), None]);
    });
}

#[test]
fn the_lowest_layer_stands_in_until_the_earlier_one_flows() {
    for lag in [1_000, 4_000] {
        simulate(2, async |sim| {
            let (publisher, viewer) = sim.pair(Camera::simulcast(), 4_000_000).await;
            mute_for_a_while(sim, publisher, viewer).await;
            sim.instruct(publisher, Instruction::Mute(VIDEO, false)).await;
            sim.camera(publisher).run_layers(&[true, false, false]);
            let alone = sim.run(lag).await;
            assert_eq!(sim[viewer].video().heights(alone.clone()), [180]);
            assert!(sim[viewer].video().longest_stall(alone) < ms(300));

            sim.camera(publisher).run_layers(&[true; 3]);
            let all = sim.run(800).await;
            assert_eq!(sim[viewer].video().heights(all), [180, 720]);
        });
    }
}

#[test]
fn what_a_muted_peer_still_sends_reaches_nobody() {
    simulate(1, async |sim| {
        let (publisher, viewer) = sim.pair(Camera::single(300_000), FAST).await;
        for line in 0..2 {
            sim.instruct(publisher, Instruction::Mute(LineId(line), true)).await;
        }
        sim.run(200).await;
        let late = sim.watch(&[publisher], FAST).await;
        let muted = sim.run(3_000).await;
        for line in 0..2 {
            sim.instruct(publisher, Instruction::Mute(LineId(line), false)).await;
        }
        let back = sim.run(1_000).await;
        for screen in [viewer, late].iter().flat_map(|peer| &sim[*peer].screens) {
            assert_eq!(screen.during(muted.clone()).count(), 0);
            assert!(screen.longest_stall(back.clone()) < ms(500));
            assert!(screen.longest_delay(back.clone()) < ms(300));
            screen.assert_seamless();
        }
    });
}

#[test]
fn a_mute_outlasts_new_writers() {
    simulate(1, async |sim| {
        let (publisher, _) = sim.pair(Camera::simulcast(), FAST).await;
        sim.instruct(publisher, Instruction::EnableLayer(VIDEO, 2, false)).await;
        sim.instruct(publisher, Instruction::Mute(VIDEO, true)).await;
        sim.give_writers(publisher, 1).await;
        sim.run(3_000).await;
        assert_eq!(sim[publisher].pauses(), [Some(Muted); 3]);
        sim.instruct(publisher, Instruction::Mute(VIDEO, false)).await;
        let viewer = sim.watch(&[publisher], FAST).await;
        sim.run(3_000).await;
        assert_eq!(sim[publisher].pauses(), [None, None, Some(Muted)]);
        assert_eq!(sim[viewer].reported_layers(1).last(), Some(&Some(1)));
    });
}

#[test]
fn a_layer_that_stops_is_left_at_a_keyframe_and_taken_up_only_once_steady() {
    simulate(2, async |sim| {
        let (publisher, viewer) = sim.pair(Camera::simulcast(), FAST).await;
        let keyframes = sim.camera(publisher).layers[1].keyframes;
        sim.camera(publisher).run_layers(&[true, true, false]);
        let stopped = sim.run(1_500).await;
        assert_eq!(sim[publisher].pauses(), [None, None, Some(Inactive)]);
        assert_eq!(sim.camera(publisher).layers[1].keyframes, keyframes + 1);
        let first = sim[viewer].video().during(stopped.clone()).find(|p| p.label.height == 360);
        assert!(first.is_some_and(|p| p.label.is_keyframe() && p.label.captured > stopped.start));

        for top_runs in [true, false].repeat(3) {
            sim.camera(publisher).run_layers(&[true, true, top_runs]);
            let fitful = sim.run(1_000).await;
            assert_eq!(sim[viewer].video().heights(fitful), [360]);
            assert_eq!(sim[publisher].pauses()[2], Some(Inactive));
        }
        sim.camera(publisher).run_layers(&[true; 3]);
        let steady = sim.run(3_000).await;
        assert_eq!(sim[viewer].video().heights(steady), [360, 720]);
        sim[viewer].video().assert_seamless();
    });
}

#[test]
fn a_still_screen_share_is_not_inactive() {
    simulate(1, async |sim| {
        let (publisher, viewer) = sim.pair(Camera::simulcast(), FAST).await;
        sim.camera(publisher).frame_every = ms(1_000);
        let start = sim.now();
        for _ in 0..50 {
            sim.run(200).await;
            assert_eq!(sim[publisher].pauses(), [None; 3]);
        }
        assert_eq!(sim[viewer].video().heights(start..sim.now()), [720]);
        assert!(sim[viewer].video().longest_stall(start..sim.now()) < ms(1_200));
    });
}

#[test]
fn a_publisher_that_drops_out_comes_back_on_the_same_layer() {
    simulate(2, async |sim| {
        let (publisher, viewer) = sim.pair(Camera::simulcast(), FAST).await;
        sim[publisher].uplink.loss = 1.0;
        sim.run(4_000).await;
        assert_eq!(sim[publisher].pauses(), [Some(Inactive); 3]);
        sim[publisher].uplink.loss = 0.0;
        sim.run(2_000).await;
        let back = sim.run(1_000).await;
        assert_eq!(sim[viewer].video().heights(back.clone()), [720]);
        assert!(sim[viewer].sound().frame_rate(back) > 45.0);
    });
}

#[test]
fn unread_layers_are_switched_off_and_come_back_for_a_reader() {
    simulate(2, async |sim| {
        let publisher = sim.publish(Camera::simulcast()).await;
        let deaf = sim.publish(Camera::simulcast()).await;
        sim.instruct(publisher, Instruction::SwitchOffUnreadLayers).await;
        sim.run(8_000).await;
        assert_eq!(sim[publisher].pauses(), [None, Some(Unread), Some(Unread)]);
        assert_eq!(sim[deaf].pauses(), [None; 3]);

        let viewer = sim.watch(&[publisher], 4_000_000).await;
        let joining = sim.run(3_000).await;
        assert!(sim[viewer].video().played[0].at < joining.start + ms(600));
        assert_eq!(sim[viewer].video().heights(joining).last(), Some(&720));
        let watching = sim.run(6_000).await;
        assert_eq!(sim[viewer].video().heights(watching), [720]);
        assert_eq!(sim[publisher].pauses(), [None, Some(Unread), None]);

        sim[viewer].downlink.rate = 1_000_000;
        sim.run(9_000).await;
        assert_eq!(sim[viewer].reported_layers(1).last(), Some(&Some(1)));
        assert_eq!(sim[publisher].pauses(), [None, None, Some(Unread)]);
    });
}

#[test]
fn a_panic_in_one_connection_ends_that_peer_alone() {
    simulate(1, async |sim| {
        let (publisher, broken) = sim.pair(Camera::single(300_000), FAST).await;
        let other = sim.watch(&[publisher], FAST).await;
        sim.run(3_000).await;
        sim.panic_in(broken).await;
        let newcomer = sim.watch(&[publisher], FAST).await;
        let after = sim.run(3_000).await;
        let last = sim[broken].reports.last();
        assert!(matches!(last, Some((_, Report::Ended(Ending::Failed(_))))), "{last:?}");
        assert!(sim[other].video().longest_stall(after.clone()) < ms(100));
        assert!(!sim[newcomer].video().heights(after).is_empty());
    });
}

#[test]
fn a_peer_that_never_connects_or_falls_silent_has_thirty_seconds() {
    simulate(1, async |sim| {
        let (publisher, silent) = sim.pair(Camera::single(100_000), FAST).await;
        let absent = sim.watch(&[publisher], FAST).await;
        sim[silent].vanish();
        sim[absent].vanish();
        let waited = sim.run(31_000).await;
        for (peer, expected) in [(silent, Ending::Silent), (absent, Ending::NeverConnected)] {
            let Some((at, Report::Ended(ending))) = sim[peer].reports.last() else { panic!() };
            assert_eq!(*ending, expected);
            assert!(*at > waited.start + ms(29_500));
        }
        assert!(!sim[publisher].reports.iter().any(|(_, each)| matches!(each, Report::Ended(_))));
    });
}

#[test]
fn a_strained_thread_sends_no_video_to_a_silent_viewer_until_it_is_heard_again() {
    for is_strained in [false, true] {
        simulate(2, async |sim| {
            let (_, viewer) = sim.pair(Camera::simulcast(), 4_000_000).await;
            sim.set_strained(is_strained);
            let heard = sim.run(6_000).await;
            assert!(sim[viewer].video().longest_stall(heard) < ms(500));
            sim[viewer].uplink.stall(ms(5_000));
            sim.run(2_500).await;
            // What it saves takes the strain off, which must not start the video again.
            sim.set_strained(false);
            let silent = sim.run(2_400).await;
            assert_eq!(sim[viewer].video().heights(silent).is_empty(), is_strained);
            sim.run(5_000).await;
            let back = sim.run(2_000).await;
            assert!(sim[viewer].video().longest_stall(back) < ms(500));
        });
    }
}
