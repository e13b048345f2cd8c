//! Links that lose in bursts, buffer for seconds, police, and carry a download too.

use super::sim::{Camera, ms, simulate};

#[test]
fn bursts_of_loss_cost_no_layer() {
    simulate(2, async |sim| {
        let (_, viewer) = sim.pair(Camera::simulcast(), 4_000_000).await;
        (sim[viewer].downlink.loss, sim[viewer].downlink.loss_run) = (0.03, 6.0);
        let lossy = sim.run(20_000).await;
        assert_eq!(sim[viewer].video().heights(lossy.clone()), [720]);
        assert!(sim[viewer].video().frame_rate(lossy) > 25.0);
    });
}

#[test]
fn a_deep_buffer_is_not_kept_full() {
    simulate(2, async |sim| {
        let (_, viewer) = sim.pair(Camera::simulcast(), 4_000_000).await;
        (sim[viewer].downlink.rate, sim[viewer].downlink.queue) = (1_000_000, ms(10_000));
        let cut = sim.run(4_000).await;
        assert!(sim[viewer].sound().longest_delay(cut) < ms(1_000));
        let narrow = sim.run(15_000).await;
        assert!(sim[viewer].sound().longest_delay(narrow.clone()) < ms(300));
        assert_eq!(sim[viewer].video().heights(narrow).last(), Some(&360));
    });
}

#[test]
fn a_link_with_hardly_a_queue_is_found_by_its_losses() {
    simulate(2, async |sim| {
        let (_, viewer) = sim.pair(Camera::simulcast(), 4_000_000).await;
        (sim[viewer].downlink.rate, sim[viewer].downlink.queue) = (1_000_000, ms(30));
        sim.run(6_000).await;
        let narrow = sim.run(15_000).await;
        assert!(!sim[viewer].video().heights(narrow.clone()).contains(&720));
        assert!(sim[viewer].video().frame_rate(narrow) > 25.0);
    });
}

#[test]
fn video_and_a_download_share_a_link() {
    // The best layer needs 1.9 Mbit/s with audio, and the next 0.6.
    for (rate, height) in [(2_500_000, 360), (8_000_000, 720)] {
        simulate(2, async |sim| {
            let (_, viewer) = sim.pair(Camera::simulcast(), rate).await;
            sim.run(2_000).await;
            sim[viewer].downlink.start_download();
            sim.run(15_000).await;
            let before = sim[viewer].downlink.downloaded();
            let shared = sim.run(30_000).await;
            let download = (sim[viewer].downlink.downloaded() - before) as u64 * 8 / 30;
            assert!(download > rate / 2, "{download}");
            let video = sim[viewer].video();
            let good = video.during(shared.clone()).filter(|it| it.label.height >= height).count();
            assert!(good > 30 * 15 && video.frame_rate(shared) > 25.0, "{good}");

            sim[viewer].downlink.stop_download();
            sim.run(if rate > 4_000_000 { 8_000 } else { 35_000 }).await;
            let alone = sim.run(1_000).await;
            assert_eq!(sim[viewer].video().heights(alone), [720]);
        });
    }
}

#[test]
fn a_longer_route_is_no_congestion() {
    simulate(2, async |sim| {
        let (_, viewer) = sim.pair(Camera::simulcast(), 8_000_000).await;
        sim[viewer].downlink.delay += ms(100);
        let after = sim.run(15_000).await;
        assert_eq!(sim[viewer].video().heights(after), [720]);
    });
}
