//! Losing a camera, waiting for it, and leaving it alone.

use std::time::Duration;

use tokio::net::TcpListener;
use tympan::rtsp::{Fault, Notice, RtspSource, State};
use tympan::testing::{Probe, Reading};
use tympan::{Engine, Item, Kind, Outcome, Pause};
use tympan_integration::{real_time, wait_until, within};

use super::camera::{Camera, Script};
use super::{Room, closed_port};

/// Whether media follows this many pauses.
fn has_resumed(reading: &Reading, times: usize) -> bool {
    let mut runs = reading.items.split(|item| *item == Item::Paused(Pause::Inactive));
    runs.nth(times).is_some_and(|run| run.iter().any(|item| matches!(item, Item::Media(_))))
}

#[tokio::test]
async fn the_tracks_carry_on_after_every_kind_of_loss() {
    let _turn = real_time();
    let camera = Camera::start(|_| {}).await;
    let mut room = Room::new(camera.source().timeout(Duration::from_secs(1)));
    assert_eq!(room.settles().await, State::Playing);
    let losses: [(fn(&mut Script), _); 3] = [
        (|script| script.is_down = true, Fault::Disconnected),
        (|script| (script.sends_video, script.sends_audio) = (false, false), Fault::Silent),
        (|script| script.sends_video = false, Fault::Silent),
    ];
    for (count, (lose, fault)) in losses.into_iter().enumerate() {
        for kind in [Kind::Video, Kind::Audio] {
            room.reads(kind, |it| has_resumed(it, count)).await;
        }
        camera.script(lose);
        assert_eq!(room.fails().await.fault(), fault);
        camera.script(|it| (it.is_down, it.sends_video, it.sends_audio) = (false, true, true));
        assert_eq!(room.settles().await, State::Playing);
    }
    for kind in [Kind::Video, Kind::Audio] {
        let reading = room.reads(kind, |it| has_resumed(it, losses.len())).await;
        let packets: Vec<_> = reading.packets().collect();
        for pair in packets.windows(2) {
            assert!(pair[0].sequence < pair[1].sequence && pair[0].room_time <= pair[1].room_time);
        }
        let jumps = reading.items.iter().filter(|item| **item == Item::Discontinuity);
        assert_eq!(jumps.count(), losses.len());
    }
    assert_eq!(room.probe.readings().len(), 2);
}

#[tokio::test]
async fn a_camera_that_describes_video_and_sends_only_sound_is_not_playing() {
    let camera = Camera::start(|script| script.sends_video = false).await;
    let mut room = Room::new(camera.source().timeout(Duration::from_secs(1)));
    assert_eq!(room.fails().await.fault(), Fault::Silent);
}

#[tokio::test]
async fn a_lost_camera_is_tried_with_backoff_for_as_long_as_configured() {
    let _turn = real_time();
    let camera = Camera::start(|_| {}).await;
    let patience = Duration::from_secs(2);
    let mut room = Room::new(camera.source().give_up_after(patience));
    assert_eq!(room.settles().await, State::Playing);
    camera.script(|script| script.is_down = true);
    let (lost, mut delays) = (room.engine.clock().now(), Vec::new());
    while let Some(notice) = within("the next attempt", room.camera.next_notice()).await {
        if let Notice::State(State::Waiting { delay, .. }) = notice {
            delays.push(delay.as_millis());
        }
    }
    assert_eq!(delays[..4], [20, 40, 80, 80]);
    assert!(room.engine.clock().now().since(lost) >= patience);
    assert!(matches!(room.camera.ended().await, Outcome::Crashed(why) if why.contains("camera")));
    room.reads(Kind::Video, |it| it.ended).await;
}

#[tokio::test]
async fn a_track_whose_codec_changes_is_replaced_and_the_other_stays() {
    let camera = Camera::start(|_| {}).await;
    let mut room = Room::new(camera.source());
    assert_eq!(room.settles().await, State::Playing);
    camera.script(|script| (script.is_down, script.audio) = (true, "PCMA/24000"));
    room.fails().await;
    camera.script(|script| script.is_down = false);
    room.reads(Kind::Audio, |it| it.ended).await;
    room.reads(Kind::Audio, |it| it.track.format().clock_rate == 24_000 && it.frames() > 0).await;
    room.reads(Kind::Video, |it| has_resumed(it, 1)).await;
}

#[tokio::test]
async fn a_closed_port_and_a_mute_one_are_unreachable() {
    let (_socket, closed) = closed_port();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mute = format!("rtsp://{}", listener.local_addr().unwrap());
    for (url, timeout, cause) in [(closed, 30_000, "refused"), (mute, 50, "no answer")] {
        let source = RtspSource::new(&url).unwrap().timeout(Duration::from_millis(timeout));
        let error = Room::new(source).fails().await;
        assert_eq!(error.fault(), Fault::Unreachable);
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[tokio::test]
async fn a_session_is_kept_alive_and_torn_down_on_removal() {
    let _turn = real_time();
    let camera = Camera::start(|script| script.expires = true).await;
    let room = Room::new(camera.source());
    wait_until("three keep-alives", async || camera.times_asked("OPTIONS") >= 3).await;
    room.engine.remove_endpoint("camera").unwrap();
    assert_eq!(room.camera.ended().await, Outcome::Finished);
    assert_eq!(["PLAY", "TEARDOWN"].map(|method| camera.times_asked(method)), [1, 1]);
}

#[tokio::test]
async fn on_demand_it_plays_only_while_it_is_read() {
    let camera = Camera::start(|_| {}).await;
    let source = camera.source().on_demand(true).linger(Duration::from_millis(100));
    let mut room = Room::unwatched(source);
    for round in 0..2 {
        assert_eq!(room.settles().await, State::Idle);
        let pauses = room.engine.tracks().into_iter().map(|it| it.variants()[0].paused());
        assert_eq!(pauses.collect::<Vec<_>>(), [Some(Pause::Unread); 2]);
        wait_until("the camera to be left", async || camera.times_asked("TEARDOWN") == round).await;
        assert_eq!(camera.times_asked("PLAY"), round);

        room.probe = Probe::new();
        room.engine.add_endpoint("probe", room.probe.clone()).unwrap();
        assert_eq!(room.settles().await, State::Playing);
        room.reads(Kind::Video, |it| it.frames() >= 10).await;
        room.engine.remove_endpoint("probe").unwrap();
    }
}

#[tokio::test]
async fn an_offline_room_is_refused() {
    let (_socket, url) = closed_port();
    let engine = Engine::offline();
    let camera = engine.add_endpoint("camera", RtspSource::new(&url).unwrap()).unwrap();
    assert!(matches!(camera.ended().await, Outcome::Crashed(why) if why.contains("offline")));
}

#[tokio::test]
async fn a_new_ssrc_plays_on_in_the_same_session() {
    let camera = Camera::start(|_| {}).await;
    let room = Room::new(camera.source());
    let before = room.reads(Kind::Video, |it| it.frames() > 0).await.frames();
    camera.script(|script| script.ssrc += 1);
    room.reads(Kind::Video, |it| it.frames() > before + 30).await;
    assert_eq!(camera.times_asked("PLAY"), 1);
}
