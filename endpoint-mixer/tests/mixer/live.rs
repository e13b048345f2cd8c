//! Live rooms, on a paused clock.

use std::time::Duration;

use futures::FutureExt;
use tokio::time::sleep;
use tympan_endpoint_mixer::{Command, Input, Notice, Rect, Tile};
use tympan_engine::testing::{Synthetic, join};
use tympan_engine::{Codec, Engine, Format, Item, Outcome, Packet, Pause, TrackSpec};

use crate::guest::*;
use crate::mix::*;

const SECOND: Duration = Duration::from_secs(1);

#[tokio::test(start_paused = true)]
async fn inputs_join_stall_turn_and_leave_without_a_gap() {
    let guests = [
        Guest { stays: 0.0..4.0, stalled: 1.0..2.0, ..Guest::new(RED, 300.0) },
        Guest { stays: 0.5..3.0, turned: 2.0..9.0, ..Guest::new(GREEN, 500.0) },
    ];
    let mut room = Room::new(Engine::new(), mixer(5.0), &guests).await;
    let mix = room.watch().await;
    let steps: Vec<_> = mix.frames.windows(2).map(|pair| pair[1].time - pair[0].time).collect();
    assert_eq!((steps, mix.sound.len() / 1_920), (vec![3_000; 149], 125));

    let left = (RED, [0, 45, 160, 90]);
    mix.assert_shows(0.0, &[(RED, [0, 0, 320, 180])]);
    mix.assert_shows(1.5, &[left, (GREEN, [160, 45, 160, 90])]);
    mix.assert_shows(2.5, &[left, (GREEN, [190, 0, 100, 180])]);
    mix.assert_shows(3.5, &[(RED, [0, 0, 320, 180])]);
    mix.assert_shows(4.5, &[(BLACK, [0, 0, 320, 180])]);
    let heard = [0.1, 0.7, 1.5, 2.5, 3.5, 4.5].map(|at| [300.0, 500.0].map(|of| mix.level(of, at)));
    assert_eq!(heard, [[20, 0], [20, 20], [0, 20], [20, 20], [20, 0], [0, 0]]);
    assert_eq!(room.mixer.next_notice().await, None);
}

#[tokio::test(start_paused = true)]
async fn each_input_keeps_its_sync_whether_it_is_early_on_time_or_always_late() {
    for late in [-1.5, 0.0, 0.12, 0.7] {
        let guest = Guest { late, frame_rate: 25.0, flashes: 3.0..3.2, ..Guest::new(RED, 300.0) };
        // A mix learns of lateness from audio.
        let guest = Guest { speaks: if late > 0.5 { 0.0..3.0 } else { 3.0..3.2 }, ..guest };
        let mix = Mix::live(mixer(4.0), &[guest]).await;
        let flash = mix.first_shown(WHITE, 160, 90);
        if late > 0.5 {
            assert!((3.5..3.7).contains(&flash), "{flash}");
            assert_eq!([flash - 0.125, flash + 0.025].map(|at| mix.level(300.0, at)), [20, 0]);
        } else {
            assert!((flash - 3.0).abs() < 0.001 && (mix.first_sound(0.0) - 3.0).abs() < 0.001);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_camera_that_is_muted_or_gone_has_a_placeholder_but_a_still_screen_stays() {
    for (guest, pause, shown) in [
        (Guest::new(RED, 300.0), Pause::Muted, PLACEHOLDER),
        (Guest::new(RED, 300.0), Pause::Inactive, PLACEHOLDER),
        (Guest::screen(RED), Pause::Muted, PLACEHOLDER),
        (Guest::screen(RED), Pause::Inactive, RED),
    ] {
        let mix = Mix::live(mixer(1.5), &[Guest { paused: (0.5..1.0, pause), ..guest }]).await;
        for (seconds, colour) in [(0.2, RED), (0.5, shown), (0.9, shown), (1.1, RED)] {
            assert!(is_near(mix.pixel(seconds, 160, 90), colour), "{pause:?} at {seconds}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn only_the_smallest_layer_that_fills_the_tile_is_read_and_only_while_the_mix_is() {
    let mut room = Room::new(Engine::new(), endless_mixer(), &[]).await;
    let camera = join(&room.engine, "camera").await;
    let video = TrackSpec::new(Format::video(Codec::H264));
    let layers = camera.publish_variants(video, ["a", "b", "c"]).unwrap();
    let microphone = camera.publish(TrackSpec::new(Format::audio(Codec::Opus, 48_000, 2))).unwrap();
    let mut writers = Vec::new();
    for (layer, width) in layers.into_iter().zip([160, 640, 96]) {
        writers.push((tympan_media::VideoWriter::new(layer).unwrap(), width));
    }
    let clock = room.engine.clock().clone();
    // Sends on the layers that are not paused, and gives the widths of those that are then read.
    let mut read = async |paused: &[u32]| {
        for _ in 0..10 {
            for (writer, width) in &mut writers {
                let picture = tympan_media::VideoFrame::black(*width, *width * 9 / 16, clock.now());
                match paused.contains(width) {
                    true => writer.writer().pause(Pause::Inactive).unwrap(),
                    false => writer.send(picture).await.unwrap(),
                }
            }
            sleep(SECOND / 10).await;
        }
        let read =
            writers.iter_mut().filter_map(|(w, width)| w.writer().is_read().then_some(*width));
        (read.collect::<Vec<_>>(), microphone.is_read())
    };
    let tile = |width: u32| {
        let tiles = vec![Tile::new(0, Rect::new(0, 0, width, 180))];
        Command::layout(move |_, _: &[Input]| tiles.clone())
    };
    assert_eq!(read(&[]).await, (vec![], false));
    let mut readers = room.subscribe().await;
    assert_eq!(read(&[]).await, (vec![640], true));
    assert_eq!(read(&[640]).await, (vec![160], true));
    for (width, layers) in [(160, vec![160]), (90, vec![96]), (0, vec![]), (162, vec![640])] {
        room.mixer.send(tile(width)).await.unwrap();
        assert_eq!(read(&[]).await, (layers, true), "for a tile of {width}");
    }
    readers.remove(0);
    assert_eq!(read(&[]).await, (vec![], true));
    readers.clear();
    assert_eq!(read(&[]).await, (vec![], false));
}

#[tokio::test(start_paused = true)]
async fn a_later_reader_gets_nothing_old_and_keyframes_when_it_asks() {
    let mut room = Room::new(Engine::new(), mixer(5.0), &[Guest::new(RED, 300.0)]).await;
    let first = room.subscribe().await;
    let tracks: Vec<_> = first.iter().map(|reader| reader.track().id()).collect();
    sleep(SECOND).await;
    drop(first);
    sleep(2 * SECOND).await;
    let readers = tracks.iter().map(|track| room.viewer.subscribe(*track).unwrap()).collect();
    let mut asker = room.viewer.subscribe(tracks[0]).unwrap();
    let (mix, ()) = tokio::join!(Mix::read(readers), async {
        while !matches!(asker.next().await, Some(Item::Media(packet)) if packet.room_time > at(4.0))
        {
        }
        asker.request_keyframe();
    });
    let keyframes: Vec<_> = (0..mix.frames.len()).filter(|at| mix.frames[*at].keyframe).collect();
    assert_eq!((mix.times()[0], keyframes, mix.level(300.0, 3.0)), (3.0, vec![0, 32], 20));
    mix.assert_shows(3.0, &[(RED, [0, 0, 320, 180])]);
}

#[tokio::test(start_paused = true)]
async fn held_up_it_drops_frames_keeps_all_sound_and_sync_and_says_so() {
    let guest = Guest { flashes: 3.0..3.2, speaks: 0.0..3.0, ..Guest::new(RED, 300.0) };
    let mut room = Room::new(Engine::new(), mixer(6.0), &[guest]).await;
    let (mix, ()) = tokio::join!(room.watch(), async {
        sleep(SECOND).await;
        tokio::time::advance(SECOND).await;
    });
    assert_eq!(room.mixer.next_notice().await, Some(Notice::Overloaded));
    let Some(Notice::Recovered { dropped, .. }) = room.mixer.next_notice().await else { panic!() };
    assert!(dropped > 20 && mix.frames.len() as u64 + dropped == 180, "{dropped}");
    let levels: Vec<_> = (1..31).map(|tenth| mix.level(300.0, f64::from(tenth) / 10.0)).collect();
    assert_eq!(levels, [vec![20; 29], vec![0]].concat());
    assert_eq!(mix.first_shown(WHITE, 160, 90), 3.0);
}

#[tokio::test(start_paused = true)]
async fn a_broken_or_private_track_is_named_and_disturbs_nobody() {
    let mut room = Room::new(Engine::new(), mixer(6.0), &[Guest::new(RED, 300.0)]).await;
    let vandal = join(&room.engine, "vandal").await;
    let opus = TrackSpec::new(Format::audio(Codec::Opus, 48_000, 2));
    let (private, broken) = (opus.clone().audience(["mix"]), opus);
    let pcm = TrackSpec::new(Format::audio(Codec::Pcm, 8_000, 1));
    let writers = [private, broken, pcm].map(|spec| vandal.publish(spec).unwrap());
    let clock = room.engine.clock().clone();
    let (mix, ()) = tokio::join!(room.watch(), async {
        for number in 0..250 {
            let packet =
                |data: &[u8], time| Packet::new(data.to_vec(), number, number as i64 * 960, time);
            writers[1].write(packet(&[0x03, 0x00], clock.now())).unwrap();
            writers[2].write(packet(&[0x40; 320], at(1e6))).unwrap();
            assert!(!writers[0].is_read());
            sleep(SECOND / 50).await;
        }
    });
    for cause in ["it is not for everyone", "undecodable"] {
        let notice = room.mixer.next_notice().await.unwrap().to_string();
        assert!(notice.contains("Opus audio of \"vandal\"") && notice.contains(cause), "{notice}");
    }
    mix.assert_shows(5.5, &[(RED, [0, 45, 160, 90])]);
    assert!(mix.level(300.0, 4.5) == 20 && mix.sound.iter().all(|sample| sample.abs() < 0.25));
}

#[tokio::test(start_paused = true)]
async fn it_waits_for_its_first_input_and_lingers_after_its_last() {
    for is_read in [true, false] {
        let mut room = Room::new(Engine::new(), endless_mixer().linger(2 * SECOND), &[]).await;
        let mut readers = if is_read { room.subscribe().await } else { Vec::new() };
        sleep(60 * SECOND).await;
        for reader in &mut readers {
            while let Some(item) = reader.next().now_or_never() {
                assert!(!matches!(item, None | Some(Item::Media(_))));
            }
        }
        room.engine.add_endpoint("guest", Synthetic::new().video().lasting(SECOND)).unwrap();
        assert_eq!(room.mixer.ended().await, Outcome::Finished);
        assert!((at(62.9)..at(63.3)).contains(&room.engine.clock().now()));
    }
}
