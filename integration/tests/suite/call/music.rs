//! Stereo, from a tone on the left channel alone.

use tympan_integration::Page;

use super::*;

async fn hears(page: &Page, element: &str, what: &str, wanted: fn(f64, f64) -> bool) {
    let script = format!("probe.channelPeaks(probe.all({element:?})[0])");
    wait_for(
        what,
        async || page.eval(&script).await,
        |&[left, right]: &[f64; 2]| wanted(left, right),
    )
    .await;
}

fn is_left_only(left: f64, right: f64) -> bool {
    left > 0.25 && right < 0.02
}

#[tokio::test]
async fn music_stays_on_its_channel_in_a_call_and_by_whip_and_whep_and_speech_is_mono() {
    let venue = Venue::open().await;
    let [ada, bo] = [venue.admit(ADA.watching()).await, venue.admit(BO.watching()).await];
    ada.run("void caller.call.publish(probe.leftOnly())").await;
    hears(&bo, "audio", "mono", |left, right| left > 0.1 && (left - right).abs() < 0.02).await;
    // Beside the voice, which must not take its settings.
    let music = "Object.assign(probe.leftOnly(), { contentHint: 'music' })";
    ada.run(&format!("void caller.call.publish({music}, {{ stream: 'music' }})")).await;
    hears(&bo, "audio + audio", "stereo in the call", is_left_only).await;
    ada.has_had_no_errors().await;

    let whip = format!(
        "{:?}, new MediaStream([probe.leftOnly()]), {{ stereo: true }}",
        venue.app.url("/other/whip")
    );
    ada.run(&format!(
        "probe.publishStream({whip}).then(session => void (probe.session = session))"
    ))
    .await;
    let viewer = venue.chromium.play_whep(&venue.app.url("/other/whep")).await;
    hears(&viewer, "video", "stereo by WHEP", is_left_only).await;
}
