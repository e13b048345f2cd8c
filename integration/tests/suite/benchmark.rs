//! The benchmark and the soak still run. Their figures are not judged here.

use tokio::process::Command;
use tympan_integration::{real_time, run};

#[tokio::test]
async fn the_soak_runs() {
    let (turn, mut soak) = (real_time(), Command::new(env!("CARGO_BIN_EXE_soak")));
    turn.lend_to(soak.args(["--seconds", "6", "--page-seconds", "3"]));
    let figures = run(&mut soak).await.succeeded();
    assert!(figures.contains("| Descriptors |") && figures.contains("and missed 0"), "{figures}");
}

#[tokio::test]
async fn the_benchmark_measures_every_work_and_every_peer() {
    let turn = real_time();
    let out = tempfile::tempdir().unwrap();
    let mut bench = Command::new(env!("CARGO_BIN_EXE_bench"));
    bench.args("--runs 1 --seconds 1 --warm-up 0 --shrink 100 --out".split(' ')).arg(out.path());
    turn.lend_to(&mut bench);
    run(&mut bench).await.succeeded();

    let table = std::fs::read_to_string(out.path().join("results.md")).unwrap();
    let is_figure =
        |cell: &&str| cell.trim_matches([' ', '(', ')']).parse().is_ok_and(f64::is_normal);
    for (figure, subjects) in [
        ("at once: CPU", 3),
        ("without GRO: CPU", 3),
        ("with loss: CPU", 3),
        ("with 99.9% of frames", 3),
        ("spread: frames delivered", 3),
        ("rooms of 6: frames delivered", 2),
        ("one core: admitted", 1),
        ("until all have a picture", 1),
        ("LL-HLS viewers", 2),
        ("RTMP streams to HLS: CPU", 2),
        ("SRT streams to HLS: peak memory", 2),
        ("RTSP readers: CPU", 2),
        ("hls.js: median delay", 2),
        ("simulcast inputs mixed", 2),
        ("MP4 to HLS", 2),
        ("cameras recorded: peak memory", 2),
        ("recording: first byte", 1),
        ("is interrupted", 1),
        ("captioned: CPU", 1),
    ] {
        let row = table.lines().find(|row| row.contains(figure)).unwrap_or_default();
        let cells = row.split('|').skip(2).take(4);
        assert_eq!(cells.filter(is_figure).count(), subjects, "{figure} in\n{table}");
    }
    let plot = std::fs::read_to_string(out.path().join("results.svg")).unwrap();
    assert!(plot.contains("MP4 to HLS"), "{plot}");
}
