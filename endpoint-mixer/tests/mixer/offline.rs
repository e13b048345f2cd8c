//! Offline rooms, and the settings.

use std::time::Duration;

use tympan_endpoint_mixer::Mixer;
use tympan_engine::testing::join;
use tympan_engine::{Codec, Engine, Format, Outcome, Packet, Selection, TrackSpec};

use crate::guest::*;
use crate::mix::*;

#[tokio::test(start_paused = true)]
async fn inputs_join_late_and_leave_early_and_the_mix_ends_with_the_last() {
    let guests = [
        Guest { stays: 0.5..2.0, ..Guest::new(RED, 300.0) },
        Guest { stays: 1.0..1.5, ..Guest::new(GREEN, 500.0) },
        Guest { stays: 3.0..4.0, flashes: 3.5..3.7, speaks: 3.5..3.7, ..Guest::new(BLUE, 700.0) },
    ];
    let began = tokio::time::Instant::now();
    let mix = Mix::offline(endless_mixer(), &guests).await;
    assert_eq!(began.elapsed(), Duration::ZERO, "it waited for a timer");
    assert_eq!((mix.frames.len(), mix.sound.len() / 1_920), (120, 100));
    let whole = [0, 0, 320, 180];
    mix.assert_shows(0.2, &[(BLACK, whole)]);
    mix.assert_shows(0.7, &[(RED, whole)]);
    mix.assert_shows(1.2, &[(RED, [0, 45, 160, 90]), (GREEN, [160, 45, 160, 90])]);
    mix.assert_shows(1.9, &[(RED, whole)]);
    mix.assert_shows(2.5, &[(BLACK, whole)]);
    mix.assert_shows(3.97, &[(BLUE, whole)]);
    let heard = [0.2, 0.7, 1.2, 1.7, 2.5].map(|time| [300.0, 500.0].map(|of| mix.level(of, time)));
    assert_eq!(heard, [[0, 0], [20, 0], [20, 20], [20, 0], [0, 0]]);
    assert_eq!(mix.first_shown(WHITE, 160, 90), 3.5);
    assert!((mix.first_sound(3.0) - 3.5).abs() < 0.001);
}

#[tokio::test(start_paused = true)]
async fn a_muted_camera_has_a_placeholder_and_the_mix_can_outlast_its_inputs() {
    let guest = Guest { stays: 0.0..1.5, ..Guest::new(RED, 300.0) };
    let guest = Guest { paused: (0.5..1.0, guest.paused.1), ..guest };
    let mix = Mix::offline(mixer(2.0), &[guest]).await;
    for (seconds, colour) in
        [(0.47, RED), (0.5, PLACEHOLDER), (0.97, PLACEHOLDER), (1.0, RED), (1.9, BLACK)]
    {
        assert!(is_near(mix.pixel(seconds, 160, 90), colour), "at {seconds}");
    }
    assert_eq!(mix.frames.len(), 60);
}

#[tokio::test(start_paused = true)]
async fn loud_guests_do_not_clip_and_audio_alone_has_no_video() {
    let guests = vec![Guest { level: 0.9, ..Guest::new(RED, 300.0) }; 4];
    let mix = Mix::offline(mixer(1.0).audio_only(), &guests).await;
    assert!(mix.frames.is_empty() && mix.sound.iter().all(|sample| sample.abs() < 0.95));
    assert_eq!([300.0, 900.0].map(|pitch| mix.level(pitch, 0.5)), [89, 0]);
}

#[tokio::test(start_paused = true)]
async fn frame_rate_keyframe_interval_and_selection_are_as_set() {
    let mixer = mixer(2.0).frame_rate(10).keyframe_interval(Duration::from_millis(500));
    let guests = [Guest::new(RED, 300.0), Guest::new(GREEN, 500.0)];
    let mix = Mix::offline(mixer.selection(Selection::endpoints(["guest1"])), &guests).await;
    let keyframes: Vec<_> = (0..mix.frames.len()).filter(|at| mix.frames[*at].keyframe).collect();
    assert_eq!((mix.frames.len(), keyframes), (20, vec![0, 5, 10, 15]));
    mix.assert_shows(1.0, &[(GREEN, [0, 0, 320, 180])]);
    assert_eq!([300.0, 500.0].map(|pitch| mix.level(pitch, 1.0)), [0, 20]);
}

#[tokio::test(start_paused = true)]
async fn sound_comes_in_the_codec_that_is_set() {
    for codec in [Codec::Opus, Codec::Aac] {
        let mixer = mixer(1.0).audio_only().audio_codec(codec);
        let mut room = Room::new(Engine::offline(), mixer, &[Guest::voice(300.0)]).await;
        let reader = room.subscribe().await.remove(0);
        assert_eq!(reader.track().format().codec, codec);
        let mut sound = tympan_media::AudioReader::new(reader, 8_000, 1).unwrap();
        let mut loud = 0;
        while let Some(frame) = sound.next_frame().await.unwrap() {
            loud += u32::from(frame.samples().iter().any(|sample| *sample > 0.15));
        }
        assert!((50..=52).contains(&loud), "{codec}: {loud}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_setting_that_cannot_work_is_named() {
    for (mixer, cause) in [
        (Mixer::new().size(641, 360), "width and height"),
        (Mixer::new().size(0, u32::MAX - 1), "width and height"),
        (Mixer::new().frame_rate(0), "frame rate"),
        (Mixer::new().bitrate(5), "bitrate"),
        (Mixer::new().keyframe_interval(Duration::ZERO), "keyframe interval"),
        (Mixer::new().audio_codec(Codec::Vp8), "audio codec"),
        (Mixer::new().delay(Duration::MAX), "delay"),
    ] {
        let engine = Engine::new();
        let outcome = engine.add_endpoint("mix", mixer).unwrap().ended().await;
        assert!(matches!(&outcome, Outcome::Crashed(why) if why.contains(cause)), "{outcome:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_bitrate_limits_the_video() {
    let guest = [Guest { is_grainy: true, stays: 0.0..4.0, ..Guest::new(RED, 0.0) }];
    for bitrate in [150_000, 600_000] {
        let mix = Mix::offline(mixer(4.0).bitrate(bitrate), &guest).await;
        let bits: usize = mix.frames.iter().map(|frame| 8 * frame.data.len()).sum();
        let share = bits as f64 / 4.0 / f64::from(bitrate);
        // The encoder's buffer allows a little more at the start.
        assert!((0.5..1.25).contains(&share), "{share} of {bitrate}");
    }
}

#[tokio::test(start_paused = true)]
async fn with_no_track_to_mix_it_is_black_until_its_end_or_says_so() {
    let mix = Mix::offline(mixer(1.0), &[]).await;
    assert_eq!((mix.frames.len(), mix.sound.len()), (30, 48_000));
    mix.assert_shows(0.5, &[(BLACK, [0, 0, 320, 180])]);

    let engine = Engine::offline();
    let mixer = engine.add_endpoint("mix", endless_mixer()).unwrap();
    let unstarted = tokio::time::timeout(Duration::from_secs(60), mixer.ended()).await;
    assert!(unstarted.is_err(), "{unstarted:?}");
    engine.start();
    assert_eq!(mixer.ended().await, Outcome::Crashed("the room has no track to mix".into()));
}

#[tokio::test(start_paused = true)]
async fn a_long_run_of_damaged_sound_is_passed_over_and_told() {
    let mut room = Room::new(Engine::offline(), endless_mixer().audio_only(), &[]).await;
    let opus = TrackSpec::new(Format::audio(Codec::Opus, 48_000, 2));
    let guest = join(&room.engine, "guest").await;
    let writer = guest.publish(opus).unwrap();
    for number in 0..300 {
        let data = if (25..275).contains(&number) { vec![3, 0] } else { vec![0xf8, 0xff, 0xfe] };
        let time = at(number as f64 / 50.0);
        writer.write(Packet::new(data, number, number as i64 * 960, time)).unwrap();
    }
    drop(writer);
    assert_eq!((room.watch().await.sound.len() + 2_400) / 4_800, 60);
    let notice = room.mixer.next_notice().await.unwrap().to_string();
    assert_eq!(notice, "the Opus audio of \"guest\" has undecodable frames: 250 left out");
    assert_eq!(room.mixer.ended().await, Outcome::Finished);
}
