//! `tympan detect`, judged by ffmpeg.

use std::fs;
use std::path::Path;

use nix::sys::signal::Signal;
use tympan_integration::programs::{avsync_check, exported_detector, ffmpeg, program};
use tympan_integration::{Process, clips, real_time, run, wait_until};

use super::toy::Toy;
use super::{Found, HEIGHT, WIDTH, detect, examined, panning};

const FRAMES: u32 = 8;

async fn rgb_frames(file: &Path) -> Vec<Vec<[u8; 3]>> {
    let raw = tempfile::NamedTempFile::new().unwrap();
    let mut ffmpeg = ffmpeg();
    ffmpeg.arg("-i").arg(file).args(["-pix_fmt", "rgb24", "-f", "rawvideo"]).arg(raw.path());
    run(&mut ffmpeg).await.succeeded();
    fs::read(raw).unwrap().as_chunks().0.chunks(WIDTH * HEIGHT).map(Vec::from).collect()
}

/// The places at which two pictures differ by more than coding explains.
fn changed(before: &[[u8; 3]], after: &[[u8; 3]]) -> Vec<(usize, usize)> {
    let differs = |at: &usize| (0..3).any(|part| before[*at][part].abs_diff(after[*at][part]) > 50);
    (0..before.len()).filter(differs).map(|at| (at % WIDTH, at / WIDTH)).collect()
}

fn is_near(one: usize, other: usize) -> bool {
    one.abs_diff(other) <= 4
}

/// A detection's box in pixels.
#[derive(Clone, Copy)]
struct Edges {
    left: usize,
    top: usize,
    right: usize,
    bottom: usize,
}

impl Edges {
    fn of(found: &Found) -> Self {
        let [left, right] = [found.left, found.right].map(|edge| (edge * WIDTH as f64) as usize);
        let [top, bottom] = [found.top, found.bottom].map(|edge| (edge * HEIGHT as f64) as usize);
        Self { left, top, right, bottom }
    }

    /// The pixels that it has in common with `other`.
    fn shared(self, other: Self) -> usize {
        let width = self.right.min(other.right).saturating_sub(self.left.max(other.left));
        width * self.bottom.min(other.bottom).saturating_sub(self.top.max(other.top))
    }

    fn is_on_line(self, (x, y): (usize, usize)) -> bool {
        let is_within = is_near(x, x.clamp(self.left, self.right))
            && is_near(y, y.clamp(self.top, self.bottom));
        let lines = [(x, self.left), (x, self.right), (y, self.top), (y, self.bottom)];
        is_within && lines.into_iter().any(|(at, line)| is_near(at, line))
    }

    fn is_in_tag(self, (x, y): (usize, usize)) -> bool {
        (self.left..self.left + 70).contains(&x) && (self.top - 18..self.top).contains(&y)
    }
}

/// One entry of ffprobe's for each frame or packet of a stream.
async fn probe(file: &Path, stream: &str, entry: &str) -> Vec<String> {
    let mut ffprobe = program("ffprobe");
    ffprobe.args(["-v", "error", "-select_streams", stream, "-show_data_hash", "crc32"]);
    ffprobe.args(["-show_entries", entry, "-of", "default=nw=1:nk=1"]).arg(file);
    run(&mut ffprobe).await.succeeded().lines().map(String::from).collect()
}

#[tokio::test]
async fn a_box_follows_the_cat_and_nothing_else_changes() {
    let folder = tempfile::tempdir().unwrap();
    let Some(clip) = panning("cat.jpg", FRAMES, folder.path()).await else { return };
    // The model takes every core.
    let (_turn, out) = (real_time(), folder.path().join("out.mp4"));
    let mut command = detect(&clip, &out, exported_detector(), "--label cat --size 320 --json");
    let finished = run(&mut command).await;
    assert_eq!(finished.stderr, "Frames examined: 8. Found \"cat\" in 8.\n");
    let frames = examined(&finished.succeeded());
    let (before, after) = tokio::join!(rgb_frames(&clip), rgb_frames(&out));
    assert_eq!([frames.len(), before.len(), after.len()], [FRAMES as usize; 3]);

    for (index, frame) in frames.iter().enumerate() {
        assert!((frame.time - index as f64 / 30.0).abs() < 1e-4, "{frame:?}");
        // The model may add a weak guess at the same cat.
        let (cat, others) = frame.detections.split_first().unwrap();
        assert!(
            cat.score > 0.7 && frame.detections.iter().all(|it| it.label == "cat"),
            "{frame:?}"
        );
        let boxes: Vec<_> = frame.detections.iter().map(Edges::of).collect();
        let Edges { left, top, right, bottom } = boxes[0];
        let is_repeat = |it: &Edges| {
            it.shared(boxes[0]) * 5 > it.shared(*it).max(boxes[0].shared(boxes[0])) * 4
        };
        assert!(!boxes[1..].iter().any(is_repeat), "{others:?}");
        // The cat fills the photo but for its right sixth.
        let photo = 170 - 20 * index;
        let is_on_cat = left.abs_diff(photo) < 20 && (230..330).contains(&(right - photo));
        assert!(is_on_cat && top.abs_diff(60) < 20 && bottom.abs_diff(260) < 20, "{frame:?}");

        let changed = changed(&before[index], &after[index]);
        let is_changed = |x, y| changed.iter().any(|at| is_near(at.0, x) && is_near(at.1, y));
        assert!((left..right).step_by(20).all(|x| is_changed(x, top) && is_changed(x, bottom)));
        assert!((top..bottom).step_by(20).all(|y| is_changed(left, y) && is_changed(right, y)));
        let is_drawn = |at: &_| boxes.iter().any(|it| it.is_on_line(*at) || it.is_in_tag(*at));
        assert_eq!(changed.iter().find(|at| !is_drawn(at)), None, "{frame:?}");
        let tag = changed.iter().filter(|at| boxes[0].is_in_tag(**at));
        let tag: Vec<_> = tag.map(|(x, y)| after[index][y * WIDTH + x]).collect();
        let letters = tag.iter().filter(|pixel| pixel[1] < 130).count();
        assert!(tag.len() > 500 && letters > 10, "{letters} of {} are dark", tag.len());
    }
}

#[tokio::test]
async fn the_cup_gets_a_box_only_when_it_is_asked_for() {
    let folder = tempfile::tempdir().unwrap();
    let Some(clip) = panning("cup.jpg", 4, folder.path()).await else { return };
    let (_turn, out, model) = (real_time(), folder.path().join("out.mp4"), exported_detector());
    let finished = run(&mut detect(&clip, &out, &model, "--label cat --size 320")).await;
    assert_eq!(finished.stderr, "Frames examined: 4. Found nothing.\n");
    assert_eq!(finished.succeeded().trim_end(), out.to_str().unwrap());
    let (before, after) = tokio::join!(rgb_frames(&clip), rgb_frames(&out));
    assert_eq!(after.len(), 4);
    assert!(before.iter().zip(&after).all(|(before, after)| changed(before, after).is_empty()));

    let arguments = "--label cat --label cup --size 320 --every 4";
    let finished = run(&mut detect(&clip, &out, &model, arguments)).await;
    assert_eq!(finished.stderr, "Frames examined: 1. Found \"cup\" in 1.\n");
    assert!(changed(&before[3], &rgb_frames(&out).await[3]).len() > 1_000);

    let line = run(&mut detect(&clip, &out, &model, "--label kitten")).await.complaint();
    assert!(line.contains("no label \"kitten\"; its labels are: airplane, apple, "), "{line}");
    assert!(line.contains(", cat, ") && !line.contains("N/A"), "{line}");
}

#[tokio::test]
async fn the_sound_the_frame_count_and_the_timestamps_are_kept() {
    let folder = tempfile::tempdir().unwrap();
    let (model, out) = (folder.path().join("toy"), folder.path().join("out.mp4"));
    Toy::new().save(&model);
    let uneven = "-filter_complex [0:v]select=lt(mod(n\\,7)\\,5) -fps_mode vfr -bf 2 -c:a aac";
    for (name, options) in [
        ("b-frames.mp4", "--fps 30000/1001 -- -bf 3 -c:a aac -ar 44100"),
        ("uneven.mp4", &format!("-- {uneven}")),
        ("vp8.webm", "-- -c:v libvpx -deadline realtime -c:a libopus"),
    ] {
        let clip =
            clips::flash_and_beep(name, &format!("--seconds 4 --size 160x90 {options}")).await;
        let frames = examined(&run(&mut detect(&clip, &out, &model, "--json")).await.succeeded());
        avsync_check(&out, &["--marks", "2", "--seconds", "4"]).await;

        let times = async |file| -> Vec<f64> {
            let times = probe(file, "v", "frame=pts_time").await;
            let times: Vec<f64> = times.iter().map(|time| time.parse().unwrap()).collect();
            // Matroska has no times before zero, so its start is later by the audio's priming.
            let start = if name.ends_with("webm") { times[0] } else { 0.0 };
            times.iter().map(|time| time - start).collect()
        };
        let (before, after) = tokio::join!(times(&clip), times(&out));
        assert!(before.len() > 80 && before.len() == after.len(), "{name}: {after:?}");
        assert!(before.iter().zip(&after).all(|(a, b)| (a - b).abs() < 2e-5), "{name}: {after:?}");
        assert_eq!(frames.len(), before.len(), "{name}");
        let sound = async |file| probe(file, "a", "packet=data_hash").await;
        assert_eq!(sound(&out).await, sound(&clip).await, "{name}");
    }
}

#[tokio::test]
async fn what_goes_wrong_is_named_and_leaves_the_output_as_it_was() {
    let (folder, outs) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let (model, out) = (folder.path().join("toy"), outs.path().join("out.mp4"));
    Toy::new().save(&model);
    fs::write(&out, "earlier").unwrap();
    let clip = clips::input("good/plain.mp4").await;
    let with_library = |library: &Path| {
        let mut command = detect(&clip, &out, &model, "");
        command.env("ORT_DYLIB_PATH", library);
        command
    };
    for (mut command, cause) in [
        (detect(&clips::input("single/pcm.wav").await, &out, &model, ""), "pcm.wav has no video"),
        (detect(&clips::input("bad/text.mp4").await, &out, &model, ""), "text.mp4: "),
        (detect(&clip, &clip, &model, ""), "input"),
        (detect(&clip, &out, "./owner/absent", ""), "./owner/absent: there is no such folder"),
        (detect(&clip, &out, outs.path(), ""), "it has no config.json"),
        (with_library(&folder.path().join("absent.so")), "No such file or directory. Run `pip "),
        (with_library("libm.so.6".as_ref()), "libm.so.6 is not ONNX Runtime. Run `pip "),
    ] {
        let line = run(&mut command).await.complaint();
        assert!(line.contains(cause), "{line}");
    }

    let mut interrupted = Process::spawn(&mut detect(&clip, &out, &model, "--size 2000"));
    let has_model = format!("/proc/{}/maps", interrupted.id());
    let has_model = async || fs::read_to_string(&has_model).unwrap().contains("libonnxruntime");
    wait_until("the model to be loaded", has_model).await;
    interrupted.signal(Signal::SIGINT);
    assert_eq!(interrupted.ended().await.code(), Some(1));
    assert_eq!(fs::read(&out).unwrap(), b"earlier");
    assert_eq!(outs.path().read_dir().unwrap().count(), 1);
}
