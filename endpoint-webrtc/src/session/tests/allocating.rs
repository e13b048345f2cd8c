//! The allocator, on random ladders and budgets.

use std::time::{Duration, Instant};

use fastrand::Rng;
use tympan_engine::VariantId;

use crate::session::allocator::{ALL_FRAMES, Budget, Claim, OperatingPoint, Share, allocate};

const TICK: Duration = Duration::from_millis(250);

struct Track {
    ladder: Vec<OperatingPoint>,
    rank: usize,
    share: Share,
}

impl Track {
    fn new(bitrates: &[u64], thinned: usize, rank: usize) -> Self {
        let ladder = bitrates.iter().enumerate().map(|(index, bitrate)| OperatingPoint {
            layer: VariantId(index.saturating_sub(thinned)),
            temporal: if index < thinned { index as u8 } else { ALL_FRAMES },
            bitrate: *bitrate,
        });
        Self { ladder: ladder.collect(), rank, share: Share::default() }
    }

    fn random(random: &mut Rng) -> Self {
        let (mut bitrate, count) = (random.u64(20_000..200_000), random.usize(1..=5));
        let bitrates = (0..count).map(|_| {
            bitrate = bitrate * random.u64(120..300) / 100;
            bitrate
        });
        let bitrates: Vec<_> = bitrates.collect();
        Self::new(&bitrates, random.usize(..count.min(3)), random.usize(..3))
    }

    fn bitrate(&self) -> u64 {
        self.share.point().map_or(0, |point| point.bitrate)
    }
}

/// Allocates `budget` for this many ticks, and gives each track's bitrate.
fn run(tracks: &mut [Track], budget: u64, ticks: usize, now: &mut Instant) -> Vec<u64> {
    for _ in 0..ticks {
        *now += TICK;
        let claims = tracks.iter_mut().map(|Track { ladder, rank, share }| Claim {
            ladder,
            rank: *rank,
            share,
        });
        allocate(claims, Budget { present: budget, steady: budget }, *now);
    }
    tracks.iter().map(Track::bitrate).collect()
}

#[test]
fn any_budget_is_kept_to_and_used_and_the_result_is_stable() {
    for seed in 0..300 {
        let (mut random, mut now) = (Rng::with_seed(seed), Instant::now());
        let mut tracks: Vec<_> =
            (0..random.usize(1..8)).map(|_| Track::random(&mut random)).collect();
        for _ in 0..4 {
            let budget = random.u64(..100_000 << random.clone().u32(..8));
            let settled = run(&mut tracks, budget, 150, &mut now);
            for _ in 0..20 {
                assert_eq!(run(&mut tracks, budget, 1, &mut now), settled, "seed {seed}");
            }
            let spent: u64 = settled.iter().sum();
            let on_first_points = tracks.iter().all(|t| t.bitrate() <= t.ladder[0].bitrate);
            assert!(
                spent <= budget || (on_first_points && spent * 74 / 100 <= budget),
                "seed {seed}"
            );
            for track in &tracks {
                let next = track.ladder.iter().find(|point| point.bitrate > track.bitrate());
                let with_next = next.map(|next| spent - track.bitrate() + next.bitrate);
                assert!(with_next.is_none_or(|total| total > budget * 84 / 100), "seed {seed}");
            }
        }
        let best: Vec<_> = tracks.iter().map(|t| t.ladder.last().unwrap().bitrate).collect();
        assert_eq!(run(&mut tracks, u64::MAX, 150, &mut now), best, "seed {seed}");
    }
}

#[test]
fn all_get_a_picture_and_its_frames_before_any_gets_a_larger_one() {
    let ladder = [60_000, 150_000, 500_000, 1_500_000];
    let shares = |budget, ranks: [usize; 3]| {
        let mut tracks = ranks.map(|rank| Track::new(&ladder, 1, rank));
        run(&mut tracks, budget, 20, &mut Instant::now())
    };
    assert_eq!(shares(130_000, [2, 1, 0]), [0, 60_000, 60_000]);
    assert_eq!(shares(450_000, [2, 1, 0]), [60_000, 150_000, 150_000]);
    assert_eq!(shares(2_200_000, [2, 1, 0]), [150_000, 150_000, 1_500_000]);
    assert_eq!(shares(2_200_000, [0, 0, 0]), [500_000; 3]);
}

#[test]
fn a_budget_that_wavers_around_a_layer_causes_no_flapping() {
    for seed in 0..50 {
        let (mut random, mut now) = (Rng::with_seed(seed), Instant::now());
        let mut tracks = [Track::new(&[150_000, 500_000, 1_500_000], 0, 0)];
        let mut history: Vec<_> = (0..400)
            .map(|_| run(&mut tracks, random.u64(1_400_000..1_700_000), 1, &mut now))
            .collect();
        history.dedup();
        assert_eq!(history, [[500_000]]);
    }
}

#[test]
fn rises_that_keep_failing_grow_rare_however_often_the_speaker_changes() {
    let (mut tracks, mut now) = ([Track::new(&[500_000, 1_500_000], 0, 0)], Instant::now());
    let mut rises = 0;
    for _ in 0..4 * 120 {
        // Probes find room, and traffic finds none.
        let is_up = tracks[0].bitrate() == 1_500_000;
        rises += usize::from(is_up);
        tracks[0].share.note_new_order();
        run(&mut tracks, if is_up { 1_000_000 } else { 2_000_000 }, 1, &mut now);
    }
    assert!((4..=8).contains(&rises), "{rises}");
    assert_eq!(run(&mut tracks, 5_000_000, 8, &mut now), [1_500_000]);
}

#[test]
fn speakers_that_take_turns_get_the_large_picture_each_time() {
    let mut tracks = [0, 1].map(|rank| Track::new(&[150_000, 1_500_000], 0, rank));
    let mut now = Instant::now();
    for speaker in [0, 1].repeat(10) {
        for (index, track) in tracks.iter_mut().enumerate() {
            track.rank = usize::from(index != speaker);
            track.share.note_new_order();
        }
        assert_eq!(run(&mut tracks, 2_200_000, 1, &mut now)[speaker], 1_500_000);
        run(&mut tracks, 2_200_000, 10, &mut now);
    }
}
