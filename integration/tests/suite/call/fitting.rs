//! Video that follows the element in which it is shown.

use tympan_integration::Sight;

use super::*;

#[tokio::test]
async fn video_comes_in_the_layer_that_fits_and_not_while_it_is_out_of_sight() {
    let venue = Venue::open().await;
    let ada = venue.admit(ADA.wide(480)).await;
    let bo = Caller::open(&venue.chromium, BO.watching()).await;
    bo.run("void (caller.options = { adaptive: true })").await;
    bo.join(&venue.url(), Route::Any).await;
    let style =
        async |css: &str| bo.run(&format!("probe.all('video')[0].style.cssText = {css:?}")).await;
    let comes_at =
        async |width| bo.goes_on_playing(&ada.person, "a layer", |now| now.width == width).await;

    // An element that takes its size from the picture gets the best.
    comes_at(480).await;
    style("width: 240px; height: 135px").await;
    comes_at(240).await;
    stops_sending(&ada, &["high"], &ada).await;

    for hidden in ["display: none", "width: 400px; margin-top: 5000px"] {
        style(hidden).await;
        let frames_in_a_while = async || {
            let before = bo.sight(&ada.person).await;
            let is_later = |now: &Sight| now.samples >= before.samples + 48_000;
            bo.plays(&ada.person, "a second of sound", is_later).await.frames - before.frames
        };
        wait_for("video to stop", frames_in_a_while, |frames| *frames == 0).await;
        bo.plays(&ada.person, "her sound", |now| now.sounds(&ADA)).await;
        style("width: 400px").await;
        comes_at(480).await;
    }
    bo.has_had_no_errors().await;
}
