//! What senders do to time, on a paused clock.

use std::env;

use serde_json::json;
use tokio::process::Command;
use tokio::time::{sleep, timeout};
use tympan_engine::testing::{Synthetic, join, pause_clock};
use tympan_engine::{
    Codec, Engine, Feedback, Format, Kind, Packet, RoomTime, Rotation, Selection, TrackSpec,
};
use tympan_rtp::{Frame, FrameWriter};
use tympan_testkit::programs::ffmpeg;
use tympan_testkit::recording::{Decoded, Fate, Sender, Studio, Take, assert_near, assert_plays};
use tympan_testkit::{run, secs};

/// The seconds in which there is sound, when all frames are strung together as a player does.
async fn loud_seconds(take: &Take) -> (Vec<usize>, f64) {
    let (raw, mut ffmpeg) = (take.folder().with_file_name("sound.u8"), ffmpeg());
    ffmpeg.arg("-i").arg(take.path(&take.track("camera", "audio").files[0]));
    run(ffmpeg.args(["-ac", "1", "-ar", "8000", "-f", "u8"]).arg(&raw)).await.succeeded();
    let samples = std::fs::read(raw).unwrap();
    let is_loud = |second: &[u8]| second.iter().filter(|it| it.abs_diff(128) > 8).count() > 400;
    let loud = samples.chunks(8_000).enumerate().filter(|(_, second)| is_loud(second));
    (loud.map(|(index, _)| index).collect(), samples.len() as f64 / 8e3)
}

/// The head of a keyframe of 64 × 48.
fn vp8_keyframe(time: RoomTime) -> Frame {
    Frame::new(vec![0x10, 0, 0, 0x9d, 0x01, 0x2a, 64, 0, 48, 0, 0], 0, time).with_keyframe(true)
}

fn in_the_middle(time: f64, fate: Fate) -> Fate {
    if (4.95..9.95).contains(&time) { fate } else { Fate::Sent }
}

#[tokio::test]
async fn a_mute_or_dtx_becomes_silence_of_the_same_length() {
    let muted: fn(Kind, f64) -> Fate = |_, time| in_the_middle(time, Fate::Muted);
    let dtx: fn(Kind, f64) -> Fate = |kind, time| match kind {
        Kind::Audio => in_the_middle(time, Fate::Withheld),
        _ => Fate::Sent,
    };
    let cases =
        [("libopus", muted, 1), ("libopus", dtx, 0), ("aac", muted, 1), ("pcm_s16le", dtx, 0)];
    for (encoder, fate, mutes) in cases {
        let sender = Sender::new(encoder, 15).await.with_fate(fate);
        pause_clock();
        let take = Take::of_live(sender).await;
        tokio::time::resume();

        let (loud, length) = loud_seconds(&take).await;
        assert_eq!(loud, [1, 3, 11, 13], "{encoder}");
        assert_near(secs(length), 15.0, 0.05);
        take.assert_in_sync("camera", 0, &["--marks", "4", "--seconds", "15"]).await;
        for track in &take.report().tracks {
            assert_near(track.duration, 15.0, 0.05);
            assert!(track.mutes.len() == mutes && track.losses.is_empty(), "{track:?}");
            for mute in &track.mutes {
                assert_near(mute.offset.since(track.offset), 5.0, 0.1);
                assert_near(mute.duration, 5.0, 0.1);
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_frame_that_was_left_over_from_before_a_mute_does_not_shorten_it() {
    let studio = Studio::new();
    let sender = join(&studio.engine, "camera").await;
    let writer = sender.publish(TrackSpec::new(Format::audio(Codec::Opus, 48_000, 2))).unwrap();
    // A reader that comes after a mute gets nothing from before it.
    sleep(secs(1.0)).await;
    let start = sender.clock().now();
    let packet = |sequence, index: i64| {
        Packet::new(vec![0xfc; 9], sequence, index * 960, start.add_ticks(index, 50))
    };
    writer.write(packet(0, 0)).unwrap();
    writer.pause(tympan_engine::Pause::Muted).unwrap();
    sleep(secs(0.8)).await;
    // The second packet came during the mute, and was dropped.
    for (sequence, index) in [(2, 2), (3, 40), (4, 41)] {
        writer.write(packet(sequence, index)).unwrap();
    }
    sleep(secs(1.0)).await;
    let take = studio.finish().await;
    let track = take.track("camera", "audio");
    assert!(track.mutes.len() == 1 && track.losses.is_empty(), "{track:?}");
    assert_near(track.mutes[0].duration, 0.78, 0.01);
}

#[tokio::test]
async fn the_length_follows_real_time_through_a_stall_and_a_jump() {
    let stall: fn(Kind, f64) -> Fate = |_, time| Fate::Late(if time < 3.95 { 0.0 } else { 3.0 });
    let jump: fn(Kind, f64) -> Fate = |_, time| Fate::Shifted(u32::from(time >= 3.95) << 31);
    let sender = Sender::new("libopus", 12).await;
    for (fate, seconds) in [(stall, 15.0), (jump, 12.0)] {
        pause_clock();
        let take = Take::of_live(sender.clone().with_fate(fate)).await;
        tokio::time::resume();

        assert_near(secs(loud_seconds(&take).await.1), seconds, 0.05);
        take.assert_in_sync("camera", 0, &["--marks", "6", "--seconds", &seconds.to_string()])
            .await;
    }
}

#[tokio::test]
async fn losses_are_reported_and_keep_the_rest_in_place() {
    let sender = Sender::new("libopus", 20).await.with_fate(|kind, time| match kind {
        Kind::Audio if (2.3..2.4).contains(&time) || (4.3..4.4).contains(&time) => Fate::Lost,
        Kind::Audio if (14.3..14.32).contains(&time) => Fate::Lost,
        Kind::Video if (6.3..6.5).contains(&time) => Fate::Lost,
        _ => Fate::Sent,
    });
    pause_clock();
    let take = Take::of_live(sender).await;
    tokio::time::resume();

    take.assert_in_sync("camera", 0, &["--marks", "10", "--seconds", "20"]).await;
    let expected =
        [("audio", &[(2.3, 2.1, 0.2), (14.3, 0.02, 0.02)][..]), ("video", &[(6.4, 0.6, 0.6)])];
    for (kind, expected) in expected {
        let track = take.track("camera", kind);
        assert_eq!(track.losses.len(), expected.len(), "{track:?}");
        for (loss, &(offset, duration, missing)) in track.losses.iter().zip(expected) {
            assert_near(loss.offset.since(track.offset), offset, 0.03);
            assert_near(loss.duration, duration, 0.01);
            assert_near(loss.missing, missing, 0.01);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn it_outlasts_an_empty_room_and_leaves_out_a_track_without_media() {
    let studio = Studio::new();
    let silent = join(&studio.engine, "silent").await;
    let _writer = silent.publish(TrackSpec::new(Format::audio(Codec::Opus, 48_000, 2))).unwrap();
    let camera = Synthetic::new().video().audio().lasting(secs(2.0));
    studio.play("../../ann", camera.clone()).await;
    studio.engine.remove_endpoint("silent").unwrap();
    sleep(secs(3.0)).await;
    assert!(studio.so_far().await.report().files().all(|file| file.complete));
    studio.play("../../ann", camera).await;
    let take = studio.finish().await;
    tokio::time::resume();

    let tracks = &take.report().tracks;
    assert_eq!(tracks.len(), 4);
    for (track, offset) in tracks.iter().zip([0.0, 0.0, 5.0, 5.0]) {
        assert_eq!(track.origin, "../../ann");
        assert_near(track.offset.since(take.report().offset), offset, 0.05);
        assert_near(track.started.duration_since(take.report().started).unwrap(), offset, 0.05);
        assert_near(track.duration, 2.0, 0.01);
    }
    assert_eq!(take.folder().read_dir().unwrap().count(), 5);
    assert_plays(&take).await;
}

#[tokio::test(start_paused = true)]
async fn the_report_keeps_up_while_a_still_picture_and_a_mute_last() {
    let studio = Studio::new();
    let sender = join(&studio.engine, "sender").await;
    let spec = TrackSpec::new(Format::video(Codec::Vp8)).stream("screen").metadata(json!("a"));
    let writer = sender.publish(spec).unwrap();
    let mut writer = FrameWriter::new(writer);
    writer.write(&vp8_keyframe(sender.clock().now())).unwrap();

    sleep(secs(1.0)).await;
    let track = studio.so_far().await.report().tracks[0].clone();
    assert_eq!((&*track.stream, &*track.codec, track.metadata), ("screen", "vp8", json!("a")));
    assert!(!track.files[0].complete && track.mutes.is_empty());

    sleep(secs(4.0)).await;
    writer.writer().pause(tympan_engine::Pause::Muted).unwrap();
    writer.writer().set_metadata(json!("b"));
    sender.set_metadata(json!({ "name": "Ann" }));
    sleep(secs(1.0)).await;
    let track = studio.so_far().await.report().tracks[0].clone();
    assert_eq!((track.metadata, track.origin_metadata), (json!("b"), json!({ "name": "Ann" })));
    assert_near(track.mutes[0].offset.since(track.offset), 5.0, 0.1);
    assert_near(studio.finish().await.report().tracks[0].duration, 6.0, 0.1);
}

#[tokio::test(start_paused = true)]
async fn metadata_of_any_depth_leaves_the_report_readable() {
    let nested = |levels, core| (0..levels).fold(core, |inner, _| json!([inner]));
    let deep = nested(200, json!(0));
    let studio = Studio::new();
    let sender = join(&studio.engine, "sender").await;
    sender.set_metadata(deep.clone());
    let writer = sender.publish(TrackSpec::new(Format::video(Codec::Vp8)).metadata(deep));
    let mut writer = FrameWriter::new(writer.unwrap());
    writer.write(&vp8_keyframe(sender.clock().now())).unwrap();
    sleep(secs(1.0)).await;

    let track = studio.finish().await.report().tracks[0].clone();
    let stored = nested(64, nested(136, json!(0)).to_string().into());
    assert_eq!((track.metadata, track.origin_metadata), (stored.clone(), stored));
}

#[tokio::test(start_paused = true)]
async fn it_begins_near_its_start_in_a_room_that_is_under_way() {
    for (waited, lead_in) in [(3.0, 3.0), (20.0, 0.0)] {
        let engine = Engine::new();
        engine.add_endpoint("camera", Synthetic::new().video().keyframe_interval(9_000)).unwrap();
        sleep(secs(waited)).await;
        let studio = Studio::of(engine, Selection::everything());
        sleep(secs(2.0)).await;
        let take = studio.finish().await;
        assert_near(take.track("camera", "video").duration, lead_in + 2.0, 0.1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_sender_that_waits_to_be_asked_for_keyframes_can_still_be_sought() {
    let camera = Synthetic::new().video().keyframe_interval(u32::MAX).lasting(secs(35.0));
    let take = Take::of_live(camera).await;
    let frames = take.frames(&take.track("camera", "video").files[0]).unwrap().map(Result::unwrap);
    let seconds = frames.filter(|frame| frame.keyframe).map(|frame| frame.time / 90_000);
    assert_eq!(seconds.collect::<Vec<_>>(), [0, 10, 20, 30]);
}

#[tokio::test(start_paused = true)]
async fn a_picture_that_turns_between_keyframes_is_asked_for_one() {
    let studio = Studio::new();
    let sender = join(&studio.engine, "phone").await;
    let writer = sender.publish(TrackSpec::new(Format::video(Codec::Vp8))).unwrap();
    let mut writer = FrameWriter::new(writer);
    let delta = |time| Frame::new(vec![0x11, 0, 0], time, sender.clock().now());
    writer.write(&vp8_keyframe(sender.clock().now())).unwrap();
    sleep(secs(1.0)).await;
    writer.write(&delta(90_000)).unwrap();
    sleep(secs(1.0)).await;
    assert_eq!(writer.writer().feedback().await, Some(Feedback::Read));
    assert!(timeout(secs(1.0), writer.writer().feedback()).await.is_err());

    let mut turned = Format::clone(&writer.writer().format());
    turned.rotation = Rotation::Quarter;
    writer.set_format(turned).unwrap();
    writer.write(&delta(270_000)).unwrap();
    let asked = timeout(secs(0.5), writer.writer().feedback()).await;
    assert_eq!(asked, Ok(Some(Feedback::KeyframeWanted)));
}

fn resident_kilobytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status.split("RssAnon:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

#[tokio::test]
async fn an_hour_from_drifting_senders_stays_in_sync_and_in_flat_memory() {
    // Memory can be measured only in a process that does nothing else.
    if env::var_os("TYMPAN_ALONE").is_none() {
        let mut alone = Command::new(env::current_exe().unwrap());
        alone.args(["an_hour_from_drifting_senders", "--nocapture"]).env("TYMPAN_ALONE", "1");
        let output = run(&mut alone).await.succeeded();
        println!("{output}");
        return assert!(output.contains("1 passed"));
    }
    let sender = Sender::new("libopus", 3_600).await;
    pause_clock();
    let studio = Studio::with(Engine::new(), |it| it.piece_duration(secs(4_000.0)));
    let measure = async {
        sleep(secs(300.0)).await;
        let early = resident_kilobytes();
        sleep(secs(3_290.0)).await;
        (early, resident_kilobytes())
    };
    let fast = studio.play("fast", sender.clone().drifting(200.0));
    let ((), (), (early, late)) =
        tokio::join!(fast, studio.play("slow", sender.drifting(-200.0)), measure);
    let take = studio.finish().await;
    tokio::time::resume();
    println!("{early} kB after five minutes, and {late} kB after an hour");
    assert!(late < early + 1_000);

    for (origin, seconds) in [("fast", 3_599.28), ("slow", 3_600.72)] {
        for kind in ["audio", "video"] {
            assert_near(take.track(origin, kind).duration, seconds, 0.045);
        }
        // Two minutes hold every stage of the drift that builds up between corrections.
        take.assert_in_sync(origin, 3_480, &["--marks", "59"]).await;
        let video = take.path(&take.track(origin, "video").files[0]);
        assert_eq!(Decoded::cleanly(video, "v").await.hashes.len(), 3_600 * 5);
    }
}
