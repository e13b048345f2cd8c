//! `tympan hls`.

use std::path::Path;

use tympan_integration::programs::{avsync_check, in_terminal, tympan};
use tympan_integration::{Finished, clips, run};

async fn convert(inputs: &[&Path], out: &Path) -> Finished {
    run(tympan().arg("hls").args(inputs).arg("--out").arg(out)).await
}

fn names_in(folder: &Path) -> Vec<String> {
    let entries = folder.read_dir().unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

async fn converts_in_sync(name: &str, checks: &[&str]) {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("new/out");
    let printed = convert(&[&clips::input(name).await], &out).await.succeeded();
    let index = out.join("index.m3u8");
    assert_eq!(printed.trim_end(), index.to_str().unwrap());
    let figures = avsync_check(&index, checks).await;
    assert!(figures.contains("6 marks") && figures.contains("360 frames"), "{figures}");
    assert!(names_in(&out).iter().all(|name| !name.starts_with('.')), "{:?}", names_in(&out));
}

#[tokio::test]
async fn a_plain_file_stays_in_sync() {
    converts_in_sync("good/plain.mp4", &["--seconds", "12"]).await;
}

#[tokio::test]
async fn b_frames_and_44_khz_stay_in_sync() {
    converts_in_sync("good/b-frames-44k.mp4", &["--seconds", "12"]).await;
}

#[tokio::test]
async fn sound_that_starts_late_stays_in_sync() {
    converts_in_sync("good/late-audio.mp4", &[]).await;
}

#[tokio::test]
async fn a_second_run_replaces_the_playlist_and_spares_other_files() {
    let out = tempfile::tempdir().unwrap();
    std::fs::write(out.path().join("notes.txt"), "mine").unwrap();
    convert(&[&clips::input("single/adts.aac").await], out.path()).await.succeeded();
    convert(&[&clips::input("good/Démo clip #1.MOV").await], out.path()).await.succeeded();
    avsync_check(out.path().join("index.m3u8"), &["--seconds", "12"]).await;
    assert_eq!(std::fs::read_to_string(out.path().join("notes.txt")).unwrap(), "mine");
}

#[tokio::test]
async fn a_file_that_cannot_be_converted_is_named_and_leaves_no_output() {
    let folder = tempfile::tempdir().unwrap();
    for (name, cause) in [
        ("bad/absent.mp4", "no such file"),
        ("bad/empty.mp4", "it is empty"),
        ("bad/no-index.mp4", "truncated"),
        ("bad/no-samples.mp4", "no audio or video"),
        ("bad/text.mp4", "not a media file"),
    ] {
        let input = clips::input(name).await;
        let finished = convert(&[&input], &folder.path().join("new/out")).await;
        assert!(!finished.status.success(), "{name} was converted");
        let line = finished.complaint();
        assert!(line.contains(name) && line.contains(cause), "{line}");
        assert_eq!(names_in(folder.path()), [""; 0], "{name}");
    }
}

#[tokio::test]
async fn an_unwritable_folder_is_named() {
    // A folder below a file, because permissions do not stop root.
    let file = tempfile::NamedTempFile::new().unwrap();
    let out = file.path().join("out");
    let line = convert(&[&clips::input("good/plain.mp4").await], &out).await.complaint();
    assert!(line.contains(&format!("cannot write to {}: ", out.display())), "{line}");
}

#[tokio::test]
async fn a_terminal_gets_a_progress_bar() {
    let (input, out) = (clips::input("good/vp8.webm").await, tempfile::tempdir().unwrap());
    let mut terminal = in_terminal(r#""$TYMPAN" hls "$INPUT" --out "$OUT""#);
    let shown = run(terminal.env("INPUT", input).env("OUT", out.path())).await.succeeded();
    let words = shown.split_whitespace();
    let shares: Vec<u8> = words.filter_map(|word| word.strip_suffix('%')?.parse().ok()).collect();
    assert!(shares.is_sorted() && shares.iter().any(|share| (1..100).contains(share)), "{shown}");
    assert!(shown.trim_end().ends_with("index.m3u8"), "{shown}");
}
