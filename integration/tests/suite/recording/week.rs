//! A week of three cameras on a paused clock, with outages, restarts, a full disk and a wrong clock.
//!
//! Each sends a GOP of two pictures a minute, so that the week takes seconds.

use std::path::Path;
use std::time::SystemTime;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::Signal;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinHandle;
use tokio::time::{Instant, advance, sleep};
use tympan::export::Export;
use tympan::recording::{Archive, Retention};
use tympan::testing::{join, pause_clock, step_wall_clock};
use tympan::{Context, Engine, Format, TrackSpec, wall_time};
use tympan_integration::recording::{Decoded, H264, Take, clip};
use tympan_integration::secs;
use tympan_rtp::{Frame, FrameWriter};

const HOUR: usize = 60;
const DAY: usize = 24 * HOUR;
const ROOMS: [&str; 3] = ["door", "yard", "hall"];
const LIMIT: u64 = 30_000_000;
const DOORS_LIMIT: u64 = 5_000_000;
const YARDS_AGE: usize = 2 * DAY;

/// One run of a server.
struct Run {
    archive: Archive,
    upkeep: JoinHandle<()>,
    cameras: Vec<(Engine, Context, FrameWriter)>,
}

impl Run {
    async fn start(root: &Path, format: &Format, minute: usize) -> Self {
        let (archive, mut cameras) = (Archive::new(root).max_bytes(LIMIT), Vec::new());
        for room in ROOMS {
            let own = match room {
                "door" => Retention::of("always").max_bytes(DOORS_LIMIT),
                "yard" => Retention::of("always").max_age(secs(60.0 * YARDS_AGE as f64)),
                _ => Retention::of("always"),
            };
            let (engine, recorder) =
                (Engine::new(), archive.recorder_with(&format!("{room}/{minute}"), own));
            engine.add_endpoint("recorder", recorder.unwrap().claim().await.unwrap()).unwrap();
            let camera = join(&engine, "camera").await;
            let writer = FrameWriter::new(camera.publish(TrackSpec::new(format.clone())).unwrap());
            cameras.push((engine, camera, writer));
        }
        Self { upkeep: tokio::spawn(archive.clone().keep_tidy()), archive, cameras }
    }

    async fn stop(self) -> Archive {
        self.upkeep.abort();
        for (engine, ..) in &self.cameras {
            engine.shutdown(secs(5.0)).await;
        }
        self.archive
    }
}

fn size_of(folder: &Path) -> u64 {
    let entries = folder.read_dir().into_iter().flatten().flatten().map(|it| it.path());
    let size =
        |it: &Path| it.metadata().ok().filter(|_| it.extension().is_some_and(|it| it == "mp4"));
    entries
        .map(|it| if it.is_dir() { size_of(&it) } else { size(&it).map_or(0, |it| it.len()) })
        .sum()
}

/// A file may have no bytes at all, which is as good as a full disk.
fn fill_disk(is_full: bool) {
    let (_, most) = getrlimit(Resource::RLIMIT_FSIZE).unwrap();
    setrlimit(Resource::RLIMIT_FSIZE, if is_full { 0 } else { most }, most).unwrap();
}

#[tokio::test]
async fn a_week_stays_within_its_limits_and_gives_the_right_clip_for_any_range() {
    let source = clip("pairs.mp4", &format!("{H264} -bf 0 -g 2 -c:a aac")).await;
    let (take, pictures) =
        (Take::of_file(&source).await, Decoded::cleanly(&source, "v").await.hashes);
    let file = &take.track("camera", "video").files[0];
    let (format, frames) = (
        file.format().unwrap(),
        take.frames(file).unwrap().map(Result::unwrap).collect::<Vec<_>>(),
    );
    let _survives = signal(SignalKind::from_raw(Signal::SIGXFSZ as i32)).unwrap();
    let (root, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(7));

    pause_clock();
    let (zero, began) = (wall_time(), Instant::now());
    let date = |seconds: usize| zero + secs(seconds as f64);
    // Each camera's half minutes that reached the disk.
    let (mut written, mut away_until) = ([(); 3].map(|()| Vec::<usize>::new()), [0; 3]);
    let mut run = Run::start(root.path(), &format, 0).await;
    for minute in 0..7 * DAY {
        let is_full = (5 * DAY + 100..5 * DAY + 190).contains(&minute);
        fill_disk(is_full);
        if minute % 1_700 == 1_699 {
            run.stop().await;
            // It comes back with its clock far behind, until that is corrected.
            step_wall_clock(-40.0 * 86_400.0);
            run = Run::start(root.path(), &format, minute).await;
        }
        match minute % 1_700 {
            200 if minute > 1_700 => step_wall_clock(40.0 * 86_400.0),
            700 => step_wall_clock(90.0),
            800 => step_wall_clock(-90.0),
            _ => {}
        }
        advance(
            (began + secs(60.0 * minute as f64 + 31.0)).saturating_duration_since(Instant::now()),
        )
        .await;
        for (index, (_, camera, writer)) in run.cameras.iter_mut().enumerate() {
            if random.u32(..500) == 0 {
                away_until[index] = minute + random.usize(1..90);
                writer.writer().discontinuity().unwrap();
            }
            for half in (2 * minute..2 * minute + 2).filter(|_| minute >= away_until[index]) {
                let time = camera.clock().time_at((began + secs(30.0 * half as f64)).into_std());
                let frame = Frame::new(
                    frames[half % frames.len()].data.clone(),
                    half as i64 * 2_700_000,
                    time,
                );
                writer.write(&frame.with_keyframe(half % 2 == 0)).unwrap();
                written[index].extend((!is_full).then_some(half));
            }
        }
        sleep(secs(0.9)).await;
        if minute % HOUR == 30 {
            let [all, door] = [root.path(), &root.path().join("door")].map(size_of);
            assert!(
                all < LIMIT + LIMIT / 12 && door < DOORS_LIMIT + DOORS_LIMIT / 12,
                "{all} and {door} at {minute}"
            );
            assert_eq!(
                run.archive.problems().is_empty(),
                !is_full,
                "{:?} at {minute}",
                run.archive.problems()
            );
        }
    }
    let archive = run.stop().await;
    tokio::time::resume();
    assert!(size_of(root.path()) > LIMIT - LIMIT / 12, "{}", size_of(root.path()));

    let out = root.path().join("clip.out");
    for (room, written) in ROOMS.into_iter().zip(written) {
        let kept = archive.timeline(room, SystemTime::UNIX_EPOCH..wall_time()).await.unwrap();
        let oldest = (kept.spans()[0].start + secs(1.0)).duration_since(zero).unwrap().as_secs()
            as usize
            / 30;
        let age = 7 * DAY - oldest / 2;
        assert!(
            oldest > 0 && (room != "yard" || (YARDS_AGE - 90..YARDS_AGE + HOUR + 5).contains(&age)),
            "{room}: {age}"
        );
        let random_ranges =
            (0..12).map(|_| (random.usize(oldest..14 * DAY - 10), random.usize(2..600)));
        for (from, length) in random_ranges.chain([(oldest, 14 * DAY)]) {
            let expected = written.iter().filter(|half| (from..from + length).contains(*half));
            let expected: Vec<_> = expected.map(|half| &pictures[half % pictures.len()]).collect();
            // Dates are exact to a millisecond, so the range's ends lie just before its frames.
            let [start, end] = [from, from + length].map(|half| date(30 * half) - secs(0.05));
            let exported = Export::clip(archive.timeline(room, start..end).await.unwrap())
                .write(&out, drop)
                .await;
            if expected.is_empty() && exported.is_err() {
                continue;
            }
            assert_eq!(exported.unwrap().warnings, [""; 0]);
            let seen = Decoded::cleanly(&out, "v").await.hashes;
            // A range that begins in a pause also has the picture that was showing.
            let seen = &seen[seen.len().saturating_sub(expected.len()).min(1)..];
            assert!(
                seen.iter().eq(expected.iter().copied()),
                "{room}, {from} + {length}: {} of {}",
                seen.len(),
                expected.len()
            );
        }
    }
}
