//! Running other programs.

use std::process::{ExitStatus, Stdio};
use std::sync::Arc;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tokio::io::{AsyncBufReadExt, AsyncRead, BufReader};
use tokio::process::{Child, Command};
use tokio::sync::watch;
use tokio::time::timeout;

use crate::within;

/// Long enough to encode every test clip on a busy machine.
const LONGEST_RUN: Duration = Duration::from_secs(300);

/// A program that has ended.
#[derive(Debug)]
pub struct Finished {
    /// How it ended.
    pub status: ExitStatus,
    /// What it wrote to its standard output.
    pub stdout: String,
    /// What it wrote to its standard error.
    pub stderr: String,
}

impl Finished {
    /// Asserts that the program succeeded, and returns its standard output.
    #[track_caller]
    pub fn succeeded(self) -> String {
        assert!(self.status.success(), "{}\n{}{}", self.status, self.stdout, self.stderr);
        self.stdout
    }

    /// Asserts that the program exited with an error and one line about it, and returns the line.
    #[track_caller]
    pub fn complaint(self) -> String {
        assert!(self.status.code().is_some_and(|code| code != 0), "expected an error: {self:?}");
        assert_eq!(self.stderr.lines().count(), 1, "expected one line: {self:?}");
        self.stderr.trim_end().to_owned()
    }
}

/// Runs a program to its end.
pub async fn run(command: &mut Command) -> Finished {
    let output = timeout(LONGEST_RUN, command.stdin(Stdio::null()).kill_on_drop(true).output())
        .await
        .unwrap_or_else(|_| panic!("{:?} never ended", command.as_std()))
        .unwrap_or_else(|error| panic!("cannot start {:?}: {error}", command.as_std()));
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Finished { status: output.status, stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

/// A program in the background, killed when dropped. A failing test prints what it wrote.
pub struct Process {
    name: String,
    child: Child,
    output: watch::Receiver<String>,
}

impl Process {
    /// Starts `command`.
    pub fn spawn(command: &mut Command) -> Self {
        let name = format!("{:?}", command.as_std());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = (command.kill_on_drop(true).spawn())
            .unwrap_or_else(|error| panic!("cannot start {name}: {error}"));
        let (sender, output) = watch::channel(String::new());
        let sender = Arc::new(sender);
        tokio::spawn(collect(child.stdout.take().expect("piped"), Arc::clone(&sender)));
        tokio::spawn(collect(child.stderr.take().expect("piped"), sender));
        Self { name, child, output }
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        self.child.id().expect("the program has ended")
    }

    /// Everything written so far, to either output.
    pub fn output(&self) -> String {
        self.output.borrow().clone()
    }

    /// Waits for a line that contains `text`, and returns what follows `text` in it.
    pub async fn line_after(&self, text: &str) -> String {
        let mut output = self.output.clone();
        let seen = within(text, output.wait_for(|output| output.contains(text))).await;
        let output = seen.unwrap_or_else(|_| panic!("the program ended without writing {text:?}"));
        let (_, rest) = output.split_once(text).expect("just seen");
        rest.lines().next().unwrap_or_default().to_owned()
    }

    /// Sends a signal.
    pub fn signal(&self, signal: Signal) {
        let id = Pid::from_raw(self.id().try_into().expect("a process id"));
        kill(id, signal).expect("a signal to our own child");
    }

    /// Waits for the program to end.
    pub async fn ended(&mut self) -> ExitStatus {
        within("a program to end", self.child.wait()).await.expect("an exit status")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{} wrote:\n{}", self.name, self.output());
        }
    }
}

async fn collect(pipe: impl AsyncRead + Unpin, output: Arc<watch::Sender<String>>) {
    let mut lines = BufReader::new(pipe).split(b'\n');
    while let Ok(Some(line)) = lines.next_segment().await {
        output.send_modify(|output| output.extend([&*String::from_utf8_lossy(&line), "\n"]));
    }
}

/// How much a process has read from files and pipes so far.
pub fn bytes_read(process: u32) -> u64 {
    let figures = std::fs::read_to_string(format!("/proc/{process}/io")).expect("a live process");
    let figure = figures.lines().find_map(|line| line.strip_prefix("rchar: "));
    figure.and_then(|bytes| bytes.parse().ok()).expect("a number")
}
