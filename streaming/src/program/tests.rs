//! Programs on a paused clock.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};
use tympan_engine::Engine;
use tympan_engine::testing::{Synthetic, join};

use super::{Feed, Unit};

fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// Reads for so long or to the end, and takes `pause` for each kilobyte.
async fn read(feed: &mut Feed, span: Duration, pause: Duration) -> Vec<Arc<Unit>> {
    let (end, mut all) = (Instant::now() + span, Vec::new());
    while Instant::now() < end
        && let Ok(Some((_, units))) = timeout_at(end, feed.next()).await
    {
        all.extend_from_slice(units);
        sleep(pause * units.iter().map(|it| it.frame.data.len() as u32).sum::<u32>() / 1_000).await;
    }
    all
}

fn steps(units: &[Arc<Unit>], is_video: bool) -> Vec<Duration> {
    let own = Vec::from_iter(units.iter().filter(|it| it.is_video() == is_video));
    own.windows(2).map(|pair| pair[1].due().since(pair[0].due())).collect()
}

#[track_caller]
fn assert_gapless(units: &[Arc<Unit>]) {
    let steps = steps(units, false);
    assert!(steps.iter().all(|step| (21_300..21_400).contains(&step.as_micros())), "{steps:?}");
}

#[tokio::test(start_paused = true)]
async fn it_runs_on_between_publishers_and_ends_some_time_after_the_last() {
    let engine = Engine::new();
    let viewer = join(&engine, "viewer").await;
    assert_eq!(
        Feed::for_viewer(&viewer, None).await.unwrap_err().to_string(),
        "nothing is being published"
    );

    engine.add_endpoint("first", Synthetic::new().video().audio().lasting(secs(3))).unwrap();
    sleep(secs(1)).await;
    let mut feed = Feed::for_viewer(&viewer, None).await.unwrap();
    let mut units = read(&mut feed, secs(7), Duration::ZERO).await;
    let second = Synthetic::new().variants([(32, 32), (128, 96)]).audio().lasting(secs(3));
    engine.add_endpoint("second", second).unwrap();
    units.extend(read(&mut feed, secs(60), Duration::ZERO).await);

    assert!(units[0].starts_gop());
    assert_gapless(&units);
    let video = steps(&units, true);
    assert!(video.iter().all(|step| (1..700).contains(&step.as_millis())), "{video:?}");
    let length = units.last().unwrap().due().since(units[0].due());
    assert!((29..33).contains(&length.as_secs()), "{length:?}");
    assert_eq!(units.iter().rfind(|it| it.is_video()).unwrap().format.width, 128);

    drop(feed);
    sleep(secs(1)).await;
    assert_eq!(engine.endpoints().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_slow_reader_loses_whole_gops_and_no_audio_and_disturbs_nobody() {
    let engine = Engine::new();
    let viewer = join(&engine, "viewer").await;
    let camera = Synthetic::new().variants([(320, 240)]).keyframe_interval(30).audio();
    engine.add_endpoint("camera", camera).unwrap();
    sleep(secs(1)).await;
    let mut quick = Feed::for_viewer(&viewer, None).await.unwrap();
    let mut slow = Feed::for_viewer(&viewer, None).await.unwrap();
    assert_eq!(engine.endpoints().iter().filter(|it| it.kind() == "program").count(), 1);

    let sample = read(&mut quick, secs(4), Duration::ZERO).await;
    let kilobytes = sample.iter().map(|it| it.frame.data.len() as u32).sum::<u32>() / 1_000;
    let (all, some) = tokio::join!(
        read(&mut quick, secs(25), Duration::ZERO),
        read(&mut slow, secs(20), secs(6) / kilobytes)
    );
    assert!(steps(&all, true).iter().all(|step| step.as_millis() == 33));
    assert_gapless(&some);
    let video = Vec::from_iter(some.iter().filter(|it| it.is_video()));
    let gops = Vec::from_iter(video.chunk_by(|_, next| !next.starts_gop()));
    for gop in &gops[..gops.len() - 1] {
        let from = sample.iter().chain(&all).filter(|it| it.is_video() && it.due() >= gop[0].due());
        assert_eq!(gop.len(), 1 + from.skip(1).take_while(|it| !it.starts_gop()).count());
    }
    assert!((300..500).contains(&video.len()), "{}", video.len());
}
