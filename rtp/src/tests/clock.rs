//! A simulated sender's audio and video, and where they land on the room's timeline.

use fastrand::Rng;
use tympan_engine::{Codec, Format, Item};

use super::support::*;
use crate::{Received, SenderClock};

const AUDIO: usize = 0;
const VIDEO: usize = 1;
/// Each stream's ticks in a millisecond, and milliseconds in a frame.
const TICKS: [i64; 2] = [48, 90];
const STEP: [i64; 2] = [20, 40];

/// All times are milliseconds, and `captured` counts the sender's own from its start.
struct Sender {
    length: i64,
    /// When the frame that a stream captured at a time arrives; `None` if it never does.
    arrival: Box<dyn FnMut(usize, i64) -> Option<i64>>,
    /// The ticks that are added to a stream's timestamps at a time.
    timestamp_shift: fn(usize, i64) -> i64,
    wall_shift: fn(i64) -> i64,
    /// The time of each stream's first report. Audio reports every 5 s, and video every second.
    first_reports: Option<[i64; 2]>,
}

impl Sender {
    fn new(length: i64, arrival: impl FnMut(usize, i64) -> Option<i64> + 'static) -> Self {
        let (timestamp_shift, wall_shift) = (|_, _| 0, |_| 0);
        Self {
            length,
            arrival: Box::new(arrival),
            timestamp_shift,
            wall_shift,
            first_reports: None,
        }
    }

    fn reporting(self, first_reports: [i64; 2]) -> Self {
        Self { first_reports: Some(first_reports), ..self }
    }

    fn run(mut self) -> Outcome {
        let mut sent = Vec::new();
        for stream in [AUDIO, VIDEO] {
            let times = (0..self.length).step_by(STEP[stream] as usize);
            let arrivals = times.filter_map(|time| Some(((self.arrival)(stream, time)?, time)));
            sent.extend(
                arrivals.zip(0_u64..).map(|((at, time), number)| (at, time, stream, number)),
            );
        }
        sent.sort();
        let clock = SenderClock::new();
        let mut receivers = [opus(), Format::video(Codec::Vp8)].map(|it| Receiver::on(it, &clock));
        let mut placed = [Vec::new(), Vec::new()];
        for (arrival, captured, stream, number) in sent {
            // Both timestamps wrap 5 s in.
            let shift = (self.timestamp_shift)(stream, captured);
            let timestamp = ((captured - 5_000) * TICKS[stream] + shift) as u32;
            let receiver = &mut receivers[stream];
            let since_first = self.first_reports.map(|first| captured - first[stream]);
            if since_first.is_some_and(|since| since >= 0 && since % [5_000, 1_000][stream] == 0) {
                let wall = captured + (self.wall_shift)(captured) + 1;
                let ntp_time = (((3_900_000_000_000 + i128::from(wall)) << 32) / 1_000) as u64;
                receiver.stream.sender_report(
                    1,
                    ntp_time,
                    timestamp.wrapping_add(TICKS[stream] as u32),
                );
            }
            receiver
                .push(Received::new(vec![0x10, 1], 1, number, timestamp, ms(arrival)).marker(true));
            let Some(Item::Media(packet)) = receiver.items.last() else { panic!("no packet") };
            placed[stream].push((captured, packet.room_time.as_secs_f64() * 1e3));
        }
        for frames in &mut placed {
            frames.sort_by_key(|&(captured, _)| captured);
            assert!(frames.windows(2).all(|pair| pair[0].1 < pair[1].1), "time went backwards");
        }
        Outcome { placed, discontinuities: receivers.map(|receiver| receiver.discontinuities()) }
    }
}

struct Outcome {
    /// When each frame was captured, and its room time.
    placed: [Vec<(i64, f64)>; 2],
    discontinuities: [usize; 2],
}

impl Outcome {
    /// Room time less capture time, of the first frame from `captured` on.
    fn offset(&self, stream: usize, captured: i64) -> f64 {
        let frames = &self.placed[stream];
        let index = frames.partition_point(|&(time, _)| time < captured).min(frames.len() - 1);
        frames[index].1 - frames[index].0 as f64
    }

    #[track_caller]
    fn assert_in_sync(&self, from: i64, within: f64) {
        let frames = self.placed[VIDEO].iter().filter(|&&(captured, _)| captured >= from);
        assert!(frames.clone().count() > 10);
        for &(captured, _) in frames {
            let error = self.offset(VIDEO, captured) - self.offset(AUDIO, captured);
            assert!(error.abs() <= within, "video is {error} ms behind at {captured} ms");
        }
    }

    #[track_caller]
    fn assert_audio_untouched(&self) {
        let first = self.offset(AUDIO, 0);
        let moved = |&(captured, room): &(i64, f64)| (room - captured as f64 - first).abs() > 0.001;
        assert_eq!(self.placed[AUDIO].iter().find(|frame| moved(frame)), None);
        assert_eq!(self.discontinuities, [0, 0]);
    }
}

#[test]
fn nothing_shows_at_the_wrap() {
    let outcome = Sender::new(12_000, |_, time| Some(time + 30)).reporting([0, 0]).run();
    outcome.assert_in_sync(0, 0.01);
    outcome.assert_audio_untouched();
}

#[test]
fn a_late_first_keyframe_is_made_up_for_within_a_second() {
    for audio_starts in [0, 400] {
        let outcome = Sender::new(10_000, move |stream, time| match stream {
            AUDIO => (time >= audio_starts).then_some(time + 20),
            _ => Some((time + 35).max(300)),
        });
        let outcome = outcome.run();
        outcome.assert_in_sync(800, 20.0);
        outcome.assert_audio_untouched();
    }
}

#[test]
fn late_reports_move_the_video_and_not_the_sound() {
    for first_reports in [[2_520, 520], [520, 2_520]] {
        let slow_video = |stream, time| Some(time + [20, 220][stream]);
        let outcome = Sender::new(15_000, slow_video).reporting(first_reports).run();
        outcome.assert_in_sync(3_400, 3.0);
        outcome.assert_audio_untouched();
    }
}

#[test]
fn an_opening_burst_keeps_its_length_and_its_sync() {
    let burst = |_, time: i64| Some((time - 700).max(time / 100));
    let outcome = Sender::new(30_000, burst).reporting([0, 0]).run();
    outcome.assert_in_sync(0, 0.01);
    outcome.assert_audio_untouched();

    let unreported = Sender::new(30_000, burst).run();
    unreported.assert_in_sync(0, 20.0);
    unreported.assert_audio_untouched();
}

#[test]
fn a_sender_that_raced_ahead_is_soon_back_near_the_clock() {
    // Its first 33 s take 3 s.
    let race = |_, time: i64| Some((time - 30_000).max(time / 11));
    let outcome = Sender::new(110_000, race).reporting([0, 0]).run();
    let lead = outcome.offset(AUDIO, 100_000) + 30_000.0;
    assert!(lead < 4_100.0, "{lead} ms ahead");
    outcome.assert_in_sync(100_000, 45.0);
}

#[test]
fn a_stream_that_starts_late_joins_in_sync() {
    for late in [AUDIO, VIDEO] {
        let arrival = move |stream, time| (stream != late || time >= 5_000).then_some(time + 30);
        Sender::new(10_000, arrival).run().assert_in_sync(5_000, 1.0);
    }
}

#[test]
fn silence_and_mutes_keep_their_length() {
    let arrival = |stream, time| match (stream, time) {
        (AUDIO, 2_000..8_000) if time % 400 != 0 => None,
        (AUDIO, 10_000..20_000) | (VIDEO, 15_000..25_000) => None,
        _ => Some(time + 30),
    };
    let outcome = Sender::new(30_000, arrival).reporting([0, 0]).run();
    outcome.assert_in_sync(0, 0.01);
    outcome.assert_audio_untouched();
}

#[test]
fn loss_and_late_packets_leave_sync_alone() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let sender = Sender::new(25_000, move |_, time| match (time, rng.u8(..100)) {
            (5_000..15_000, ..5) => None,
            (5_000..15_000, ..20) => Some(time + rng.i64(50..1_500)),
            _ => Some(time + rng.i64(20..28)),
        });
        let outcome = if seed % 2 == 0 { sender.reporting([2_500, 520]) } else { sender }.run();
        outcome.assert_in_sync(500, 10.0);
        outcome.assert_audio_untouched();
    }
}

#[test]
fn drift_is_followed() {
    for parts_per_million in [-500, 500] {
        let arrival = move |time: i64| time + time * parts_per_million / 1_000_000;
        let sender = Sender::new(600_000, move |_, time| Some(arrival(time)));
        let outcome = sender.reporting([2_500, 520]).run();
        outcome.assert_in_sync(0, 5.0);
        let drift = (arrival(600_000) - 600_000) as f64;
        assert!((outcome.offset(AUDIO, 600_000) - drift).abs() < 30.0);
        assert_eq!(outcome.discontinuities, [0, 0]);
    }
}

#[test]
fn video_that_drifts_from_its_sound_is_held_by_reports() {
    let mut sender = Sender::new(120_000, |_, time| Some(time)).reporting([0, 0]);
    sender.timestamp_shift = |stream, time| [0, time / 10][stream];
    sender.run().assert_in_sync(0, 8.0);
}

#[test]
fn sound_that_loses_time_is_held_by_reports_five_seconds_apart() {
    // Firefox on a busy machine has lost half a percent.
    let mut sender = Sender::new(120_000, |_, time| Some(time)).reporting([0, 0]);
    sender.timestamp_shift = |stream, time| [-time * TICKS[AUDIO] / 200, 0][stream];
    sender.run().assert_in_sync(0, 45.0);
}

#[test]
fn sound_that_loses_time_at_once_is_in_sync_from_its_next_report() {
    let losses: [fn(usize, i64) -> i64; 2] = [
        |stream, time| if stream == AUDIO && time >= 9_000 { -15 * TICKS[AUDIO] } else { 0 },
        |stream, time| [-(time - 9_000).clamp(0, 240) * TICKS[AUDIO] / 2, 0][stream],
    ];
    for timestamp_shift in losses {
        let sender = Sender::new(20_000, |_, time| Some(time)).reporting([0, 0]);
        Sender { timestamp_shift, ..sender }.run().assert_in_sync(10_600, 5.0);
    }
}

#[test]
fn reports_that_jitter_are_averaged() {
    let mut sender = Sender::new(120_000, |_, time| Some(time)).reporting([0, 520]);
    sender.wall_shift = |time| if time % 10_000 == 5_000 { 20 } else { 0 };
    sender.run().assert_in_sync(0, 12.0);
}

#[test]
fn a_stall_with_unbroken_timestamps_lasts_as_long_as_it_did() {
    for stall in [1_500, 3_000] {
        let arrival = move |_, time| Some(time + if time < 4_000 { 0 } else { stall });
        let outcome = Sender::new(15_000, arrival).reporting([0, 0]).run();
        assert_eq!(outcome.discontinuities, [1, 1]);
        assert!((outcome.offset(AUDIO, 4_400) - stall as f64).abs() < 1.0);
        outcome.assert_in_sync(4_700, 3.0);
    }
}

#[test]
fn media_that_was_only_held_up_keeps_its_times() {
    let held_up =
        |_, time: i64| Some(if time < 4_000 { time } else { time.max(7_000 + (time - 4_000) / 4) });
    let outcome = Sender::new(15_000, held_up).reporting([0, 0]).run();
    outcome.assert_in_sync(0, 0.01);
    outcome.assert_audio_untouched();
}

#[test]
fn video_that_queues_behind_its_sound_is_held_by_reports() {
    let queued = |stream, time: i64| Some(time + [0, (time - 4_000).clamp(0, 1_500)][stream]);
    let outcome = Sender::new(20_000, queued).reporting([0, 0]).run();
    outcome.assert_in_sync(0, 0.01);
    outcome.assert_audio_untouched();
}

#[test]
fn a_jump_in_timestamps_is_marked_and_takes_no_time() {
    let jumps: [fn(usize, i64) -> i64; 3] = [
        |_, time| if time < 4_000 { 0 } else { 1 << 31 },
        |_, time| if time < 4_000 { 0 } else { 900_000 },
        |_, time| if time < 4_000 { 0 } else { -30_000 },
    ];
    for timestamp_shift in jumps {
        let sender = Sender::new(15_000, |_, time| Some(time)).reporting([0, 0]);
        let outcome = Sender { timestamp_shift, ..sender }.run();
        assert_eq!(outcome.discontinuities, [1, 1]);
        assert!(outcome.offset(AUDIO, 15_000).abs() < 1.0);
        outcome.assert_in_sync(0, 1.0);
    }
}

#[test]
fn setting_the_senders_wall_clock_moves_nothing() {
    let mut sender = Sender::new(20_000, |_, time| Some(time)).reporting([0, 0]);
    sender.wall_shift = |time| if time < 6_500 { 0 } else { 900 };
    let outcome = sender.run();
    outcome.assert_in_sync(0, 0.01);
    outcome.assert_audio_untouched();
}

/// The frame at which video comes back from another source, after a second's silence.
const COMEBACK: i64 = 150;

/// How many milliseconds after its audio each frame from the 25th on is placed. Video is sent at
/// its decode time, and `shown` gives the place in presentation order of each source's frames.
/// The second source sends `before_keyframe` frames before its first keyframe.
fn lags_without_reports(shown: [&dyn Fn(i64) -> i64; 2], before_keyframe: i64) -> Vec<i64> {
    let clock = SenderClock::new();
    let [mut audio, mut video] =
        [opus(), Format::video(Codec::H264)].map(|format| Receiver::on(format, &clock));
    let mut due = Vec::new();
    for index in 0..200 {
        let packet = |payload: &[u8], ssrc, ticks: i64| {
            Received::new(payload.to_vec(), ssrc, index as u64, ticks as u32, ms(index * 40))
        };
        audio.push(packet(&[0xfc, 1], 1, index * 1_920));
        if !(COMEBACK - 25..COMEBACK).contains(&index) {
            let source = index / COMEBACK;
            let place = shown[source as usize](index % COMEBACK);
            let slice = if index == COMEBACK + before_keyframe { IDR } else { SLICE };
            video.push(packet(slice, source as u32, place * 3_600).marker(true));
            due.push((source * COMEBACK + place) * 40);
        }
    }
    let frames = due.into_iter().zip(video.packets()).skip(25);
    frames.map(|(due, it)| it.room_time.as_nanos() / 1_000_000 - due).collect()
}

/// A keyframe, and then GOPs in which the frames are shown in this `order`.
fn reordered(order: &[i64]) -> impl Fn(i64) -> i64 {
    let depth = order.iter().zip(0..).map(|(place, sent)| place - sent).sum::<i64>();
    let (gop, depth) = (order.len() as i64, depth / order.len() as i64);
    move |index| match index - 1 {
        -1 => depth,
        later => 1 + later / gop * gop + order[(later % gop) as usize],
    }
}

#[test]
fn b_frames_without_reports_are_in_sync_by_their_decode_times() {
    for order in [&[3, 1, 2][..], &[4, 1, 2, 3], &[5, 3, 2, 4]] {
        let lags = lags_without_reports([&reordered(order), &reordered(order)], 0);
        assert!(lags.iter().all(|lag| lag.abs() <= 3), "{order:?}: {lags:?}");
    }
}

#[test]
fn a_source_that_comes_back_in_the_middle_of_a_gop_is_in_sync_from_its_keyframe() {
    for order in [&[3, 1, 2][..], &[4, 1, 2, 3], &[5, 3, 2, 4]] {
        let (shown, gop) = (reordered(order), 1 + 4 * order.len() as i64);
        let grouped = |index| index / gop * gop + shown(index % gop);
        for missed in 1..gop {
            let back = |index| grouped(index + missed) - missed;
            let lags = lags_without_reports([&shown, &back], gop - missed);
            let later = &lags[lags.len() - (200 - COMEBACK - gop + missed) as usize..];
            assert!(later.iter().all(|lag| lag.abs() <= 3), "{order:?} from {missed}: {later:?}");
        }
    }
}

#[test]
fn a_source_without_b_frames_soon_loses_the_head_start_of_the_one_before() {
    let lags = lags_without_reports([&reordered(&[5, 3, 2, 4]), &|index| index], 0);
    assert!(lags[lags.len() - 30..].iter().all(|lag| lag.abs() <= 3), "{lags:?}");
}
