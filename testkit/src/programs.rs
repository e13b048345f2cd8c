//! Where the programs and folders that tests need are. A missing program fails its test.

use std::env;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use tokio::process::Command;

use crate::run;

/// The root of the repository.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("a workspace member")
}

/// The folder that Cargo builds this profile into.
fn profile_folder() -> PathBuf {
    let program = env::current_exe().expect("our own path");
    let mut folders = program.ancestors().skip(1);
    let profile = folders.find(|folder| !folder.ends_with("deps") && !folder.ends_with("examples"));
    profile.expect("a folder").to_owned()
}

/// A folder for files that are worth keeping between test runs.
pub fn cache() -> PathBuf {
    let folder = profile_folder().join("test-cache");
    std::fs::create_dir_all(&folder).expect("a cache folder");
    folder
}

fn on_path(name: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH")?;
    // Debian puts nginx and ip there, and only root has it on the path.
    let folders = env::split_paths(&path).chain(["/usr/sbin".into()]);
    folders.map(|folder| folder.join(name)).find(|file| file.is_file())
}

fn tools_folder() -> Option<PathBuf> {
    let folder = env::var_os("TYMPAN_TOOLS").map(PathBuf::from);
    folder.or_else(|| Some(env::home_dir()?.join(".cache/tympan/conda")))
}

fn in_tools_folder(name: &str) -> Option<PathBuf> {
    Some(tools_folder()?.join("bin").join(name)).filter(|file| file.is_file())
}

fn missing(name: &str) -> ! {
    panic!("{name} is not installed; `make setup-test` installs it")
}

/// A program on `PATH`, or else one that `make test` installed, such as `minio`.
pub fn program(name: &str) -> Command {
    Command::new(on_path(name).or_else(|| in_tools_folder(name)).unwrap_or_else(|| missing(name)))
}

/// Chromium, or the browser that `TYMPAN_CHROMIUM` names.
pub fn chromium() -> PathBuf {
    let chosen = env::var_os("TYMPAN_CHROMIUM").map(PathBuf::from);
    chosen
        .or_else(|| ["chromium", "chromium-browser", "google-chrome"].into_iter().find_map(on_path))
        .unwrap_or_else(|| missing("chromium"))
}

/// Firefox, or the browser that `TYMPAN_FIREFOX` names.
pub fn firefox() -> PathBuf {
    let chosen = env::var_os("TYMPAN_FIREFOX").map(PathBuf::from);
    chosen
        .or_else(|| ["firefox-esr", "firefox"].into_iter().find_map(on_path))
        .unwrap_or_else(|| missing("firefox-esr"))
}

/// The library of ONNX Runtime that the set-up installed.
pub fn onnx_runtime() -> PathBuf {
    let installed = || {
        let cache = env::var_os("XDG_CACHE_HOME").filter(|it| !it.is_empty()).map(PathBuf::from);
        let cache = cache.or_else(|| Some(env::home_dir()?.join(".cache")))?;
        let files = cache.join("tympan/runtime/onnxruntime/capi").read_dir().ok()?.flatten();
        files.map(|file| file.path()).find(|it| it.to_string_lossy().contains("/libonnxruntime."))
    };
    installed().unwrap_or_else(|| missing("ONNX Runtime"))
}

/// Flite's speech, without the silence around it, in the format of the file's name.
pub async fn speak(text: &str, voice: &str, file: &Path) {
    let source = format!(
        "flite=text='{text}':voice={voice},silenceremove=1:0:-45dB,areverse,silenceremove=1:0:-45dB,areverse,aresample=16000"
    );
    crate::run(ffmpeg().args(["-f", "lavfi", "-i", &source]).arg(file)).await.succeeded();
}

/// `examples/agent.py`, under the Python that the set-up has given `websockets`.
pub fn python_agent() -> Command {
    let folder = tools_folder().filter(|it| it.join("bin/websockets").exists());
    let mut python =
        Command::new(folder.unwrap_or_else(|| missing("websockets")).join("bin/python3"));
    python.arg(repository().join("examples/agent.py"));
    python
}

/// The folder that the set-up exported `facebook/detr-resnet-50` into.
pub fn exported_detector() -> PathBuf {
    let mut folder = tools_folder().unwrap_or_default().into_os_string();
    folder.push("-detr-resnet-50");
    Some(PathBuf::from(folder)).filter(|it| it.is_dir()).unwrap_or_else(|| missing("the detector"))
}

/// A file of other people's, which is kept beside the repository. Without it, its test fails in CI
/// and is skipped elsewhere.
pub fn shared_data(name: &str) -> Option<PathBuf> {
    let folder = env::var_os("TYMPAN_SHARED_DATA").map(PathBuf::from);
    let file = folder.unwrap_or_else(|| repository().join("../shared/data")).join(name);
    if !file.is_file() {
        assert!(env::var_os("CI").is_none(), "there is no {}", file.display());
        println!("skipped: there is no {}", file.display());
        return None;
    }
    Some(file)
}

/// A program that was built beside this test. `cargo test --workspace` builds them all afresh.
fn built(path: &str, arguments: &str) -> Command {
    let binary = profile_folder().join(path);
    assert!(binary.is_file(), "{binary:?} is not built; run `cargo build {arguments}`");
    Command::new(binary)
}

/// The `tympan` binary, with no settings from the environment.
pub fn tympan() -> Command {
    let mut command = built("tympan", "-p tympan-server");
    for (name, _) in
        env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"TYMPAN_"))
    {
        command.env_remove(name);
    }
    command
}

/// A shell command on a terminal, where `$TYMPAN` is our binary.
pub fn in_terminal(command: &str) -> Command {
    let mut script = program("script");
    script.args(["-qec", &format!("stty cols 80 rows 24; {command}"), "/dev/null"]);
    script.env("TYMPAN", tympan().as_std().get_program());
    script.env("TERM", "xterm").env("SHELL", "/bin/sh");
    script
}

/// One of the facade's examples.
pub fn example(name: &str) -> Command {
    built(&format!("examples/{name}"), "--examples --features full")
}

/// The system's FFmpeg, writing only errors.
pub fn ffmpeg() -> Command {
    let mut command = program("ffmpeg");
    command.args(["-nostdin", "-v", "error", "-y"]);
    command
}

/// An FFmpeg that has WHIP and Enhanced RTMP, writing only warnings and errors.
pub fn recent_ffmpeg() -> Command {
    let recent = in_tools_folder("ffmpeg").unwrap_or_else(|| missing("FFmpeg 8 or later"));
    let mut command = Command::new(recent);
    command.args(["-nostdin", "-v", "warning"]);
    command
}

/// An FFmpeg that publishes `clip` by WHIP in real time.
pub fn ffmpeg_publishing(clip: &Path, url: &str) -> Command {
    let mut command = recent_ffmpeg();
    command.args(["-re", "-i"]).arg(clip);
    command.args(["-c", "copy", "-f", "whip", url]);
    command
}

pub(crate) fn tool_path(name: &str) -> PathBuf {
    repository().join("testkit/tools").join(name)
}

/// A script in `testkit/tools`.
pub fn tool(name: &str) -> Command {
    Command::new(tool_path(name))
}

/// Asserts that a file or playlist passes `avsync check`, and returns the figures.
pub async fn avsync_check(input: impl AsRef<OsStr>, options: &[&str]) -> String {
    run(tool("avsync").arg("check").arg(input).args(options)).await.succeeded()
}

/// Asserts that a live playlist passes `hlswatch`, and returns the figures.
pub async fn hlswatch(url: &str, options: &[&str]) -> String {
    run(tool("hlswatch").arg(url).args(options)).await.succeeded()
}

/// `hlswatch` in the background, for longer than a program may [`run`].
pub fn start_hlswatch(url: &str, options: &[&str]) -> crate::Process {
    crate::Process::spawn(tool("hlswatch").arg(url).args(options))
}
