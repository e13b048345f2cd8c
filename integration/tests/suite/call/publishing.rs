//! What a peer can do with the tracks that it sends.

use serde_json::{Value, json};
use tympan::rooms::Rights;
use tympan_integration::{Person, Playback, Sight, http, wait_for};

use super::{ADA, BO, CY, DI, Venue, rejection, stops_sending};

fn has_width(width: u32) -> impl Fn(&Sight) -> bool {
    move |now| now.width == width
}

#[tokio::test]
async fn a_long_mute_sends_nothing_and_ends_without_an_offer() {
    let venue = Venue::open().await;
    let ada = venue.admit(ADA.wide(480)).await;
    let bo = venue.admit(Person { width: None, ..BO }).await;
    bo.goes_on_playing(&ADA, "the top layer", has_width(480)).await;
    ada.sees_and_hears(&bo.person).await;
    let offers = (ada.offers().await, bo.offers().await);

    let set_muted =
        |muted| format!("Promise.all(caller.call.publications.map(p => p.setMuted({muted})))");
    ada.run(&set_muted(true)).await;
    let is_muted = |now: &Sight| now.paused.iter().all(|why| why.as_deref() == Some("muted"));
    bo.plays(&ADA, "silence", |now| is_muted(now) && now.hertz.is_none()).await;
    let start = ada.sight(&BO).await.samples;
    stops_sending(&ada, &["low", "high", "audio"], &bo).await;
    ada.plays(&BO, "ten seconds of sound", |now| now.samples > start + 10 * 48_000).await;
    assert!(is_muted(&bo.sight(&ADA).await), "a muted track does not turn inactive");

    ada.run(&set_muted(false)).await;
    let is_back = |now: &Sight| now.width == 480 && now.paused == [None, None];
    bo.goes_on_playing(&ADA, "the layer that it had", is_back).await;
    assert_eq!((ada.offers().await, bo.offers().await), offers);
    ada.has_had_no_errors().await;
}

#[tokio::test]
async fn layers_that_nobody_reads_are_switched_off_until_someone_does() {
    let venue = Venue::open().await;
    let ada = venue.admit(ADA.wide(480)).await;
    let bo = venue.admit(BO.watching()).await;
    bo.goes_on_playing(&ADA, "the top layer", has_width(480)).await;
    let video = "[...caller.call.tracks.values()].find(track => track.kind === 'video')";

    bo.run(&format!("{video}.setTargetLayer('low')")).await;
    stops_sending(&ada, &["high"], &ada).await;
    bo.goes_on_playing(&ADA, "the low layer", has_width(240)).await;
    bo.run(&format!("{video}.setTargetLayer(null)")).await;
    bo.goes_on_playing(&ADA, "the top layer again", has_width(480)).await;

    ada.run("caller.camera.enableLayer('high', false)").await;
    bo.goes_on_playing(&ADA, "the layer that is left", has_width(240)).await;

    // The next track takes over the section, and none of what was done to this one.
    ada.run("caller.camera.setMuted(true).then(() => caller.camera.unpublish())").await;
    bo.plays(&ADA, "sound alone", |now| now.tracks == 1).await;
    ada.run(&format!("caller.publishPicture({:?}, 'camera').then(() => {{}})", DI.colour)).await;
    bo.goes_on_playing(&Person { colour: DI.colour, ..ADA }, "a new track", has_width(480)).await;
    assert_eq!(ada.eval::<u32>("caller.call.connection.getTransceivers().length").await, 4);
    ada.has_had_no_errors().await;
}

#[tokio::test]
async fn tracks_are_replaced_and_follow_the_right_to_publish() {
    let venue = Venue::open().await;
    let ada = venue.admit(ADA.wide(480)).await;
    let bo = venue.admit(Person { width: None, ..BO }).await;
    bo.sees_and_hears(&ADA).await;
    ada.sees_and_hears(&bo.person).await;
    let offers = ada.offers().await;

    // This picture is too small for the two layers that were negotiated.
    let changed = Person { peer: ADA.peer, ..CY };
    ada.run(&format!("caller.camera.replaceTrack(caller.picture({:?}, 320))", CY.colour)).await;
    ada.run(&format!("caller.microphone.replaceTrack(caller.tone({}))", CY.hertz)).await;
    bo.goes_on_playing(&changed, "the new tracks", has_width(320)).await;
    let wrong = rejection(&ada, "caller.camera.replaceTrack(caller.tone(1))").await;
    assert_eq!(wrong, "unusable: Cannot replace video with audio.");

    venue.room().set_rights(ADA.peer, Rights::all().publish(false)).unwrap();
    bo.plays(&ADA, "nothing", |now| now.tracks == 0).await;
    ada.finds("!caller.call.rights.publish && caller.camera.id === null").await;
    stops_sending(&ada, &["low", "audio"], &bo).await;
    venue.room().set_rights(ADA.peer, Rights::all()).unwrap();
    bo.sees_and_hears(&changed).await;
    assert_eq!(ada.offers().await, offers);

    ada.run("caller.call.setMetadata('peer'), caller.camera.setMetadata('track')").await;
    let metadata = "[...caller.call.peers.values(), ...caller.call.tracks.values()]
        .flatMap(it => it.metadata ?? [])";
    bo.gets(metadata, |all: &Value| *all == json!(["peer", "track"])).await;
    ada.has_had_no_errors().await;
}

#[tokio::test]
async fn every_negotiation_ends_whatever_happens_during_it() {
    let venue = Venue::open().await;
    let bo = venue.admit(BO.watching()).await;
    let ada = venue.admit(ADA.watching()).await;
    ada.finds("caller.call.state === 'connected'").await;

    let spoil_one_offer = r"void (caller.tamper = message => {
        if (message.type !== 'offer') return message;
        caller.tamper = later => later;
        return { ...message, sdp: message.sdp.replace(/(VP[89]|H26[45]|AV1)\//g, 'X$&') };
    })";
    ada.run(spoil_one_offer).await;
    let refused = rejection(&ada, "caller.publishPicture([0, 0, 0], 'odd')").await;
    assert!(refused.starts_with("unusable: ") && refused.contains("no codec"), "{refused}");

    // Each of these comes while the offer for the one before is out.
    let outcomes = format!(
        "(async () => {{
            const offered = () => new Promise(resolve => caller.tamper = message => {{
                if (message.type === 'offer') resolve();
                return message;
            }});
            const all = [caller.publishPicture([0, 0, 0], 'brief').then(it => it.unpublish())];
            await offered();
            all.push(caller.call.publish(caller.tone({})), caller.call.restartIce());
            await offered();
            all.push(caller.publishPicture({:?}, 'camera'));
            return (await Promise.allSettled(all)).map(it => it.reason?.message ?? it.status);
        }})()",
        ADA.hertz, ADA.colour
    );
    assert_eq!(ada.eval::<Vec<String>>(&outcomes).await, ["fulfilled"; 4]);
    bo.goes_on_playing(&ADA, "the two that are left", |now| now.tracks == 2).await;

    bo.run("caller.inject({ type: 'negotiate', slots: 100 }), caller.call.restartIce()").await;
    let sections: u32 = bo.eval("caller.call.connection.getTransceivers().length").await;
    assert!((50..200).contains(&sections), "only what fits in an offer, not {sections} sections");
    bo.sees_and_hears(&ADA).await;
    bo.has_had_no_errors().await;

    let cut_short = "(async () => {
        const underWay = [caller.call.publish(caller.tone(1)), caller.call.restartIce(), caller.call.send(1)];
        await new Promise(resolve => setTimeout(resolve));
        caller.call.leave();
        return (await Promise.allSettled([...underWay, caller.call.send(2)])).map(it => it.reason?.code);
    })()";
    ada.run("caller.isCutOff = true").await;
    assert_eq!(ada.eval::<Vec<String>>(cut_short).await, ["left"; 4]);
}

#[tokio::test]
async fn a_browsers_simulcast_becomes_an_hls_ladder() {
    let venue = Venue::open().await;
    let ada = venue.admit(ADA.wide(640)).await;
    ada.finds("caller.camera !== undefined").await;
    let url = venue.app.url("/r/hls/index.m3u8");
    let index = async || http().get(&url).send().await.unwrap().text().await.unwrap();
    let has_both = |index: &String| index.contains("=320x180") && index.contains("=640x360");
    wait_for("a rendition for each layer", index, has_both).await;

    let player = venue.chromium.play_hls(&url).await;
    player.plays("a picture", |now| now.width > 0).await;
    for width in [320, 640] {
        let level = format!("probe.hls.levels.findIndex(level => level.width === {width})");
        player.run(&format!("probe.hls.currentLevel = {level}")).await;
        let is_ada = |now: &Playback| {
            now.width == width && now.left[0] > 170 && now.left[2] < 80 && now.sounds(ADA.hertz)
        };
        let first = player.plays("the rendition", is_ada).await;
        player.plays("it to go on", |now| is_ada(now) && now.has_played_since(&first)).await;
    }
}

#[tokio::test]
async fn a_reused_section_keeps_no_option_of_its_last_track() {
    let venue = Venue::open().await;
    let ada = venue.admit(ADA.watching()).await;
    let script = "(async () => {
        const { call } = caller, seen = [];
        for (const options of [{ maxBitrate: 20_000, degradation: 'maintain-resolution' }, {}]) {
            const tracks = [caller.tone(440), caller.picture([0, 0, 0])];
            const sent = await Promise.all(tracks.map(track => call.publish(track, options)));
            const [audio, video] = call.connection.getSenders().slice(2).map(it => it.getParameters());
            seen.push([audio.encodings[0].maxBitrate ?? null, video.degradationPreference ?? null]);
            sent.forEach(it => it.unpublish());
            await call.restartIce();
        }
        return [seen, call.connection.getSenders().length];
    })()";
    let wanted = json!([[[20_000, "maintain-resolution"], [null, null]], 4]);
    assert_eq!(ada.eval::<Value>(script).await, wanted);
}
