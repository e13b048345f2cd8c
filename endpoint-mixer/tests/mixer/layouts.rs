//! Where tiles go, and what is on them.

use serde_json::json;
use tympan_endpoint_mixer::{Command, Input, Preset, Rect, Tile};
use tympan_engine::Engine;

use crate::guest::*;
use crate::mix::*;

#[tokio::test(start_paused = true)]
async fn a_grid_fills_its_rows_and_centres_the_last() {
    let big = |colour| Guest { sizes: vec![(320, 180)], ..Guest::new(colour, 0.0) };
    let guests =
        [big(RED), big(GREEN), Guest::new(BLUE, 0.0), Guest { stays: 1.0..2.0, ..big(YELLOW) }];
    let mix = Mix::offline(mixer(1.5), &guests).await;
    let top = [(RED, [0, 0, 160, 90]), (GREEN, [160, 0, 160, 90])];
    mix.assert_shows(0.0, &[top[0], top[1], (BLUE, [80, 90, 160, 90])]);
    mix.assert_shows(
        1.2,
        &[top[0], top[1], (BLUE, [0, 90, 160, 90]), (YELLOW, [160, 90, 160, 90])],
    );
}

#[tokio::test(start_paused = true)]
async fn two_screens_are_large_and_cameras_of_any_shape_and_rate_go_beside_them() {
    let guests = [
        Guest { sizes: vec![(90, 160)], frame_rate: 30_000.0 / 1_001.0, ..Guest::new(RED, 300.0) },
        Guest { frame_rate: 1.0, ..Guest::screen(GREEN) },
        Guest { metadata: json!([{ "name": 5 }]), ..Guest::screen(BLUE) },
        Guest {
            sizes: vec![(99, 75)],
            metadata: json!({ "name": null }),
            ..Guest::new(YELLOW, 0.0)
        },
    ];
    let mix = Mix::live(mixer(2.0), &guests).await;
    let screens = [(GREEN, [48, 0, 160, 90]), (BLUE, [48, 90, 160, 90])];
    for seconds in [0.5, 1.9] {
        mix.assert_shows(seconds, &screens);
        mix.assert_shows(seconds, &[(RED, [278, 54, 20, 36]), (YELLOW, [264, 90, 48, 36])]);
    }
}

#[tokio::test(start_paused = true)]
async fn the_speaker_is_large_until_another_speaks_for_longer_than_a_cough() {
    let guests = [
        Guest { speaks: 3.0..5.0, ..Guest::new(RED, 300.0) },
        Guest { speaks: 0.0..1.0, ..Guest::new(GREEN, 500.0) },
        Guest { speaks: 2.0..2.15, level: 0.8, ..Guest::new(BLUE, 700.0) },
    ];
    let mix = Mix::offline(mixer(4.0).layout(Preset::Speaker), &guests).await;
    let (large, upper, lower) = ([0, 18, 256, 144], [256, 54, 64, 36], [256, 90, 64, 36]);
    for seconds in [0.5, 1.9, 2.2, 2.9] {
        mix.assert_shows(seconds, &[(GREEN, large), (RED, upper), (BLUE, lower)]);
    }
    mix.assert_shows(3.5, &[(RED, large), (GREEN, upper), (BLUE, lower)]);
}

#[tokio::test(start_paused = true)]
async fn a_layout_of_ones_own_may_overlap_hide_and_make_mistakes() {
    let inset = |canvas: Rect, inputs: &[Input]| {
        let ada = inputs.iter().position(|input| input.name() == "Ada").unwrap();
        let wild = [Rect::new(i32::MIN, 9, u32::MAX, 1), Rect::new(i32::MAX, 0, 9, 9)];
        let tiles = [
            (0, canvas),
            (ada, Rect::new(241, 9, 999, 45)),
            (9, canvas),
            (2, wild[0]),
            (2, wild[1]),
        ];
        tiles.map(|(input, area)| Tile::new(input, area)).to_vec()
    };
    let ada =
        Guest { metadata: json!({ "name": "Ada" }), frame_rate: 1.0, ..Guest::new(GREEN, 0.0) };
    let guests = [Guest::new(RED, 0.0), ada, Guest::new(BLUE, 700.0)];
    let mut room = Room::new(Engine::new(), mixer(2.0).layout(Preset::Grid), &guests).await;
    let (clock, handle) = (room.engine.clock().clone(), room.mixer.clone());
    let (mix, sent) = tokio::join!(room.watch(), async {
        clock.sleep_until(at(1.0)).await;
        handle.send(Command::layout(inset)).await
    });
    sent.unwrap();
    mix.assert_shows(0.5, &[(BLUE, [80, 90, 160, 90])]);
    mix.assert_shows(1.5, &[(RED, [0, 0, 320, 180]), (GREEN, [240, 8, 78, 44])]);
    assert_eq!((mix.place_of(BLUE, 1.5), mix.level(700.0, 1.5)), (None, 20));
}

#[tokio::test(start_paused = true)]
async fn tiles_have_names_and_a_voice_has_a_placeholder() {
    let named = |name: &str| Guest { metadata: json!({ "name": name }), ..Guest::voice(300.0) };
    let guests = [named("Al"), named(&"Wide\n".repeat(999)), named(""), Guest::new(BLUE, 0.0)];
    let mix = Mix::offline(mixer(0.2).names(true), &guests).await;
    let lit = |left: usize, rows: std::ops::Range<usize>| {
        let is_lit = |x: &usize| rows.clone().any(|y| mix.pixel(0.1, left + x, y)[1] > 110);
        (0..160).rev().find(is_lit)
    };
    // The right end of each name, of which the last is `guest3`, and then of each initial.
    let ends = [lit(0, 76..90), lit(160, 76..90), lit(0, 166..180), lit(160, 166..180)];
    assert!(matches!(ends, [Some(8..14), Some(135..156), None, Some(32..42)]), "{ends:?}");
    let initials = [lit(0, 30..60), lit(0, 120..150), lit(160, 120..150)];
    assert!(matches!(initials, [Some(84..92), None, None]), "{initials:?}");
    assert!(is_near(mix.pixel(0.1, 80, 135), PLACEHOLDER));

    let mix = Mix::offline(mixer(0.2).voice_tiles(false), &guests).await;
    mix.assert_shows(0.1, &[(BLUE, [0, 0, 320, 180])]);
}

#[tokio::test(start_paused = true)]
async fn in_a_crowd_the_speaker_and_the_cameras_keep_their_tiles() {
    let silent = Guest { speaks: 0.0..0.0, stays: 0.0..1.0, ..Guest::voice(300.0) };
    let mut guests = vec![silent; 30];
    guests.extend([Guest::new(RED, 500.0), Guest::new(GREEN, 0.0)]);
    let mix = Mix::offline(mixer(0.6).layout(Preset::Grid), &guests).await;
    mix.assert_shows(0.5, &[(RED, [192, 144, 64, 36]), (GREEN, [256, 144, 64, 36])]);
}
