//! SRTP as another implementation sees it. Every simulation also checks that no index is used twice.

use super::sim::{Camera, FAST, ms, simulate};
use crate::session::{Ending, Report};

#[test]
fn all_is_decrypted_across_a_rollover_and_its_repairs() {
    simulate(1, async |sim| {
        let (_, viewer) = sim.pair(Camera::single(12_000_000), FAST).await;
        // str0m asks only for the last hundred packets.
        sim[viewer].uplink.delay = ms(1);
        (sim[viewer].downlink.loss, sim[viewer].downlink.delay) = (0.001, ms(1));
        while sim[viewer].video().sequences.last() < Some(&70_000) {
            let second = sim.run(2_000).await;
            assert!(sim[viewer].video().frame_rate(second) > 5.0);
        }
        let after = sim[viewer].video().sequences.range(65_000..69_000).count();
        assert!(after > 3_990, "{after}");
    });
}

#[test]
fn replayed_and_forged_rtcp_does_nothing() {
    simulate(1, async |sim| {
        let (publisher, viewer) = sim.pair(Camera::single(100_000), FAST).await;
        sim[viewer].uplink.recording = Some(Vec::new());
        let keyframes = sim.camera(publisher).layers[0].keyframes;
        sim[viewer].ask_for_keyframe();
        sim.run(1_000).await;
        assert_eq!(sim.camera(publisher).layers[0].keyframes, keyframes + 1);

        sim[viewer].vanish();
        let (vanished, mut recording) = (sim.now(), sim[viewer].uplink.recording.take().unwrap());
        recording.retain(|datagram| datagram[0] >= 128);
        for round in 1..=31 {
            for datagram in &recording {
                let mut forged = datagram.clone();
                // A new index, at its end.
                forged[datagram.len() - 2] = round;
                sim[viewer].uplink.inject(datagram.clone());
                sim[viewer].uplink.inject(forged);
            }
            sim.run(1_000).await;
        }
        assert_eq!(sim.camera(publisher).layers[0].keyframes, keyframes + 1);
        let last = sim[viewer].reports.last();
        let deadline = vanished + ms(30_500);
        assert!(matches!(last, Some((at, Report::Ended(Ending::Silent))) if *at < deadline));
    });
}
