//! `tympan export`.

use std::fs;
use std::path::Path;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::signal::Signal;
use tokio::process::Command;
use tympan::recording::report::State;
use tympan::testing::pause_clock;
use tympan_integration::clips::flash_and_beep;
use tympan_integration::programs::{in_terminal, program, tympan};
use tympan_integration::recording::{Decoded, H264, Sender, Studio, Take, assert_near, mp4_clip};
use tympan_integration::{Process, Server, run, secs, wait_until};

use super::{assert_ordinary, codecs, coded, names_in};
use crate::recording::server::{has_recorded, record, take_of};

pub(super) fn export(recording: &Path, out: &Path) -> Command {
    let mut command = tympan();
    command.arg("export").arg(recording).arg("--out").arg(out);
    command
}

#[tokio::test]
async fn a_recording_is_exported_while_under_way_and_after_a_crash() {
    let mut server = Server::open().await;
    record(&server, &mp4_clip().await).await;
    has_recorded(&server).await;
    let (take, out) = (take_of(&server).await, server.folder().join("out.mp4"));
    let early = run(&mut export(take.folder(), &out)).await;
    assert!(early.status.success() && early.stderr.contains("under way"), "{early:?}");
    assert!(Decoded::cleanly(&out, "v").await.end > secs(0.9));

    server.process.signal(Signal::SIGKILL);
    server.process.ended().await;
    // As if it had died in the middle of a write.
    let video = take.folder().join("001-video.mp4");
    let torn = [&fs::read(&video).unwrap()[..], b"\0\0\x01\0moof\0\0"].concat();
    fs::write(&video, &torn).unwrap();
    let take = take_of(&server).await;
    assert_eq!(take.report().state, State::Crashed);

    let finished = run(&mut export(take.folder(), &out)).await;
    assert_eq!(finished.stderr, "");
    assert_eq!(finished.succeeded().trim_end(), out.to_str().unwrap());
    assert_ordinary(&out);
    for (stream, file) in ["v", "a"].into_iter().zip(take.report().files()) {
        assert_eq!(coded(&out, stream).await.len(), take.frames(file).unwrap().count());
        assert_near(Decoded::cleanly(&out, stream).await.end, file.duration.as_secs_f64(), 0.15);
    }
    assert_eq!(fs::read(video).unwrap(), torn);
}

#[tokio::test]
async fn a_file_that_is_cut_short_is_exported_up_to_the_cut_with_a_warning() {
    let take = Take::of_file(&mp4_clip().await).await;
    let (video, out) = (take.folder().join("001-video.mp4"), take.folder().join("out.mp4"));
    let whole = fs::read(&video).unwrap();
    let fragment = whole[..whole.len() / 2].windows(4).rposition(|it| it == b"moof").unwrap() - 4;
    for cut in [fragment, fragment + 200] {
        fs::write(&video, &whole[..cut]).unwrap();
        let finished = run(&mut export(&take.folder().join("report.json"), &out)).await;
        assert!(finished.stderr.contains("001-video.mp4: it is cut short"), "{finished:?}");
        finished.succeeded();
        assert_near(Decoded::cleanly(&out, "v").await.end, 2.5, 1.0);
        assert_near(Decoded::cleanly(&out, "a").await.end, 6.0, 0.1);
    }
}

#[tokio::test]
async fn a_codec_of_a_later_release_is_left_out_with_a_warning() {
    let take = Take::of_file(&mp4_clip().await).await;
    let (report, out) = (take.folder().join("report.json"), take.folder().join("out.mp4"));
    fs::write(&report, fs::read_to_string(&report).unwrap().replace("h264", "h267")).unwrap();
    let finished = run(&mut export(take.folder(), &out)).await;
    assert!(finished.stderr.contains("001-video.mp4 is left out"), "{finished:?}");
    assert_eq!(codecs(&out).await, ["", "aac"]);
}

#[tokio::test]
async fn what_cannot_be_exported_is_named_and_nothing_is_touched() {
    let (take, empty) = (Take::of_file(&mp4_clip().await).await, Studio::new().finish().await);
    let (folder, other) = (take.folder(), tempfile::tempdir().unwrap());
    let out = other.path().join("out.mp4");
    fs::write(&out, "earlier").unwrap();
    let sound = fs::read(folder.join("002-audio.mp4")).unwrap();
    fs::remove_file(folder.join("001-video.mp4")).unwrap();
    for (recording, out, flags, cause) in [
        (other.path(), &out, "", "is not a recording"),
        (empty.folder(), &out, "", "it holds no media"),
        (folder, &out, "", "001-video.mp4: No such file"),
        (folder, &out, "--endpoint bo", "nothing of \"bo\", only of [\"camera\"]"),
        (folder, &out, "--size 0x7", "even numbers from 16"),
        (folder, &folder.join("002-audio.mp4"), "", "would be overwritten"),
        (folder, &folder.join("report.json"), "", "would be overwritten"),
        (folder, &out.join("below.mp4"), "", "below.mp4: Not a directory"),
    ] {
        let line = run(export(recording, out).args(flags.split_whitespace())).await.complaint();
        assert!(line.contains(cause) && line.contains(recording.to_str().unwrap()), "{line}");
    }
    assert_eq!(names_in(other.path()), ["out.mp4"]);
    assert_eq!(fs::read(out).unwrap(), b"earlier");
    assert_eq!(fs::read(folder.join("002-audio.mp4")).unwrap(), sound);
}

#[tokio::test]
async fn a_full_disk_and_an_interruption_leave_nothing() {
    let sender = Sender::new("libopus", 300).await;
    pause_clock();
    let take = Take::of_live(sender).await;
    tokio::time::resume();
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out.mp4");

    let mut limited = program("sh");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 100; exec \"$0\" export \"$1\" --out \"$2\""]);
    limited.arg(tympan().as_std().get_program()).args([take.folder(), &out]);
    let line = run(&mut limited).await.complaint();
    assert!(line.contains("out.mp4: File too large"), "{line}");

    let mut slow = Process::spawn(export(take.folder(), &out).args(["--size", "3840x2160"]));
    let open_files = format!("/proc/{}/fd", slow.id());
    wait_until("the export to write", async || {
        let mut files = fs::read_dir(&open_files).unwrap().flatten();
        files.any(|it| fs::read_link(it.path()).is_ok_and(|it| it.starts_with(folder.path())))
    })
    .await;
    slow.signal(Signal::SIGINT);
    assert_eq!(slow.ended().await.code(), Some(1));
    slow.line_after("interrupted").await;
    assert_eq!(names_in(folder.path()), [""; 0]);
}

#[tokio::test]
async fn a_terminal_shows_a_progress_bar() {
    let take = Take::of_file(&mp4_clip().await).await;
    let mut terminal = in_terminal(r#""$TYMPAN" export . --out out.mp4"#);
    let shown = run(terminal.current_dir(take.folder())).await.succeeded();
    assert!(shown.contains('█') && shown.contains("% 0:0"), "{shown}");
}

#[tokio::test]
async fn a_call_that_600_people_visit_takes_the_memory_of_those_present() {
    let recipe = format!("--seconds 0.6 -- {H264} -c:a libopus");
    let take = Take::of_file(&flash_and_beep("visit.mp4", &recipe).await).await;
    let mut report = take.report().clone();
    let visit = std::mem::take(&mut report.tracks);
    for (number, mut track) in
        (0..600).flat_map(|number| visit.iter().map(move |it| (number, it.clone())))
    {
        track.origin = format!("guest-{number}");
        track.files[0].offset = track.files[0].offset + secs(0.2) * number;
        report.tracks.push(track);
    }
    fs::write(take.folder().join("report.json"), serde_json::to_vec(&report).unwrap()).unwrap();
    let out = take.folder().with_file_name("out.mp4");
    run(export(take.folder(), &out).args(["--size", "160x90"])).await.succeeded();
    let mebibytes = getrusage(UsageWho::RUSAGE_CHILDREN).unwrap().max_rss() >> 10;
    assert!(mebibytes < 400, "{mebibytes} MiB");
    assert_near(Decoded::cleanly(&out, "v").await.end, 120.4, 0.15);
}
