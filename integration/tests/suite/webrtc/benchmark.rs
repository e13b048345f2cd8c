//! The benchmark still runs. Its figures are not judged here.

use tokio::process::Command;
use tympan_integration::{real_time, run};

#[tokio::test]
async fn the_fan_out_benchmark_runs_with_two_viewers() {
    let _turn = real_time();
    let mut fanout = Command::new(env!("CARGO_BIN_EXE_fanout"));
    fanout.args("--viewers 2 --seconds 2 --warm-up 1 --late-viewers 1 --pacing spread".split(' '));
    let report = run(&mut fanout).await.succeeded();
    for row in ["Frames delivered", "Packets delivered", "Server memory"] {
        let figure = report
            .split_once(row)
            .and_then(|(_, rest)| rest.split([' ', ',']).find(|word| !word.is_empty()));
        assert!(
            figure.is_some_and(|figure| figure.parse::<f64>().unwrap() > 0.0),
            "{row} in\n{report}"
        );
    }
    assert!(!report.contains("unknown"), "{report}");
}
