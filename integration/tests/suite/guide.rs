//! The guide to custom endpoints, and an endpoint from outside the workspace.

use std::fs;

use tokio::process::Command;
use tympan_integration::programs::{cache, repository};
use tympan_integration::run;

#[test]
fn the_guides_code_is_that_of_the_compiled_examples() {
    let read = |file: &str| fs::read_to_string(repository().join(file)).unwrap();
    let bare = |code: &str| code.split_whitespace().collect::<String>();
    let examples = ["save_tracks", "metronome", "voice_agent"];
    let examples = bare(&examples.map(|name| read(&format!("examples/{name}.rs"))).concat());
    let guide = read("docs/guide.md");
    let blocks = guide.split("```rust").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let (found, missing): (Vec<_>, Vec<_>) = blocks.partition(|it| examples.contains(&bare(it)));
    assert!(!found.is_empty() && missing.is_empty(), "{missing:#?}");
}

#[tokio::test]
async fn a_crate_that_depends_on_the_engine_alone_runs_its_own_endpoint() {
    let (project, engine) = (tempfile::tempdir().unwrap(), repository().join("engine"));
    let manifest = format!(
        "[package]\nname = 'outside'\nedition = '2024'\n\n[dependencies]\n\
         tympan-engine = {{ path = {engine:?}, features = ['testing'] }}\n"
    );
    fs::write(project.path().join("Cargo.toml"), manifest).unwrap();
    // With our versions of its dependencies, it needs no download.
    fs::copy(repository().join("Cargo.lock"), project.path().join("Cargo.lock")).unwrap();
    fs::create_dir(project.path().join("src")).unwrap();
    fs::copy(engine.join("examples/frame_counter.rs"), project.path().join("src/main.rs")).unwrap();

    // The build takes the cores that tests in real time need.
    let _turn = tympan_integration::real_time();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["run", "--offline", "--quiet", "--config", "profile.dev.debug=false"]);
    cargo.current_dir(&project).env("CARGO_TARGET_DIR", cache().join("outside"));
    assert_eq!(run(&mut cargo).await.succeeded(), "1800 frames\n");
}
