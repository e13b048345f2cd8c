//! Peers find each other, whatever their browser, order and way in.

use futures::future::join_all;
use tympan::Codec;
use tympan_integration::{Browser, Caller, Person, Route};

use super::{ADA, BO, CY, DI, Venue, stops_sending};

async fn all_see_and_hear_each_other(callers: &[&Caller], codec: &str) {
    let pairs = callers.iter().flat_map(|one| callers.iter().map(move |other| (one, other.person)));
    let pairs = pairs.filter(|(one, other)| one.person.peer != other.peer);
    join_all(pairs.map(async |(one, other)| {
        one.goes_on_playing(&other, codec, |now| now.codec.as_deref() == Some(codec)).await
    }))
    .await;
    for caller in callers {
        caller.has_had_no_errors().await;
        assert_eq!(caller.eval::<Vec<String>>("caller.states").await, ["connected"]);
    }
}

#[tokio::test]
async fn three_chromiums_and_a_firefox_join_together() {
    let venue = Venue::open().await;
    let (firefox, url) = (Browser::firefox().await, venue.url());
    let ada = Caller::open(&venue.chromium, ADA).await;
    let bo = Caller::open(&venue.chromium, BO).await;
    let cy = Caller::open(&venue.chromium, CY).await;
    let di = Caller::open(&firefox, DI.wide(480)).await;

    let routes = [(&di, Route::Any), (&ada, Route::Any), (&bo, Route::Any), (&cy, Route::Tcp)];
    join_all(routes.map(|(caller, route)| caller.join(&url, route))).await;

    all_see_and_hear_each_other(&[&ada, &bo, &cy, &di], "VP8").await;
    assert_eq!(cy.eval::<String>("caller.protocol()").await, "tcp");
    ada.goes_on_playing(&DI, "Firefox's top layer", |now| now.width == 480).await;

    di.run("caller.camera.setMuted(true)").await;
    stops_sending(&di, &["low", "high"], &di).await;
    di.run("caller.camera.setMuted(false)").await;
    ada.goes_on_playing(&DI, "Firefox's top layer again", |now| now.width == 480).await;
}

#[tokio::test]
async fn peers_join_one_by_one_and_change_codec_for_firefox() {
    let venue = Venue::open().await;
    let firefox = Browser::firefox().await;
    let ada = venue.admit(ADA.wide(480)).await;
    ada.finds("caller.camera !== undefined").await;
    let bo = venue.admit_by(Route::Tcp, BO).await;
    all_see_and_hear_each_other(&[&ada, &bo], "H264").await;
    assert_eq!(bo.eval::<String>("caller.protocol()").await, "tcp");
    let cy = venue.admit(CY).await;
    all_see_and_hear_each_other(&[&ada, &bo, &cy], "H264").await;

    let di = Caller::open(&firefox, DI).await;
    di.join(&venue.url(), Route::Any).await;
    all_see_and_hear_each_other(&[&ada, &bo, &cy, &di], "VP8").await;

    bo.run("caller.call.leave()").await;
    di.gets("[...caller.call.peers.keys()].sort().join()", |peers: &String| peers == "ada,cy")
        .await;
    di.plays(&BO, "nothing", |now| now.tracks == 0).await;
    all_see_and_hear_each_other(&[&ada, &cy, &di], "VP8").await;
}

/// With an idle video section beside them, Firefox mixes up those whose video comes early.
#[tokio::test]
async fn a_firefox_that_is_slow_to_apply_an_answer_plays_all_its_new_slots() {
    let venue = Venue::with(|conference| conference.codecs([Codec::Vp8, Codec::Opus])).await;
    let firefox = Browser::firefox().await;
    let ada = venue.admit(Person { width: None, ..ADA }).await;
    ada.finds("caller.microphone !== undefined").await;
    let mut cameras = Vec::new();
    for person in [BO, CY] {
        let camera = venue.admit(Person { microphone: false, ..person }).await;
        camera.finds("caller.camera !== undefined").await;
        cameras.push(camera);
    }
    let di = Caller::open(&firefox, DI.watching()).await;
    let slow_down = "(() => {
        const apply = RTCPeerConnection.prototype.setRemoteDescription;
        RTCPeerConnection.prototype.setRemoteDescription = async function (answer) {
            do await new Promise(resolve => setTimeout(resolve, 300));
            while (this.remoteDescription && this.connectionState !== 'connected');
            return apply.call(this, answer);
        };
    })()";
    di.run(slow_down).await;
    di.join(&venue.url(), Route::Any).await;
    for camera in &cameras {
        di.sees_and_hears(&camera.person).await;
    }
}

#[tokio::test]
async fn a_viewer_gets_the_pinned_video_and_the_tracks_that_it_subscribes_to() {
    let venue = Venue::with(|conference| conference.max_video_tracks(1)).await;
    let (_ada, _bo) = (venue.admit(ADA).await, venue.admit(BO).await);
    let cy = venue.admit(CY.watching()).await;

    for (pinned, other) in [(ADA, BO), (BO, ADA)] {
        cy.run(&format!("caller.call.pin([{:?}])", pinned.peer)).await;
        cy.sees_and_hears(&pinned).await;
        cy.plays(&other, "sound alone", |now| now.width == 0 && now.sounds(&other)).await;
    }

    cy.run("caller.call.subscribe(track => track.peer === 'ada')").await;
    cy.sees_and_hears(&ADA).await;
    cy.plays(&BO, "nothing", |now| now.width == 0 && now.hertz.is_none()).await;
    cy.run("caller.call.subscribe(null)").await;
    cy.sees_and_hears(&BO).await;
    cy.has_had_no_errors().await;
}
