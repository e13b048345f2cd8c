//! Chromium, Firefox and WebKit, driven through `client/testing/drive.ts`.

use std::path::Path;
use std::process::Stdio;
use std::sync::Arc;

use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{ChildStdin, ChildStdout, Command};
use tokio::sync::Mutex;

use crate::programs::{cache, chromium, firefox, program, repository};
use crate::{Page, RealTime, real_time, run, within};

/// A headless browser with a fake camera. It closes once it and its pages are dropped.
#[derive(Clone)]
pub struct Browser {
    driver: Arc<Mutex<Driver>>,
}

/// The driver closes the browser and exits when its input ends.
struct Driver {
    requests: ChildStdin,
    replies: Lines<BufReader<ChildStdout>>,
    _turn: RealTime,
}

impl Browser {
    /// Waits for a turn in [`real_time`], then starts Chromium.
    pub async fn launch() -> Self {
        Self::start("chromium", &chromium()).await
    }

    /// The same for Firefox, which has no H.264 here.
    pub async fn firefox() -> Self {
        Self::start("firefox", &firefox()).await
    }

    /// Firefox with its own settings for media. It announces itself by multicast, so it belongs in
    /// a [network of the test's own](crate::is_in_own_network).
    pub async fn stock_firefox() -> Self {
        Self::start("stock-firefox", &firefox()).await
    }

    /// WebKitGTK, which has no WebRTC. It has one page at a time, and takes no input.
    pub async fn webkit() -> Self {
        Self::start("webkit", Path::new(program("WebKitWebDriver").as_std().get_program())).await
    }

    /// Chromium or Firefox in the network namespace at `network`, trusting one more certificate
    /// authority.
    pub async fn confined(engine: &str, network: &str, authority: &Path) -> Self {
        // Chromium reads this database below its home folder, and Firefox in its profile.
        let home = authority.with_extension("home");
        std::fs::create_dir_all(home.join(".pki/nssdb")).expect("a folder");
        let mut trust = program("certutil");
        trust.args(["-d", "sql:.pki/nssdb", "-A", "-t", "C,,", "-n", "test", "-i"]).arg(authority);
        run(trust.current_dir(&home)).await.succeeded();
        let mut node = program("nsenter");
        node.arg(format!("--net={network}")).arg(program("node").as_std().get_program());
        node.env("PROFILE", home.join(".pki/nssdb")).env("HOME", home);
        let executable = if engine == "firefox" { firefox() } else { chromium() };
        Self::start_by(node, engine, &executable).await
    }

    async fn start(engine: &str, executable: &Path) -> Self {
        Self::start_by(program("node"), engine, executable).await
    }

    async fn start_by(mut node: Command, engine: &str, executable: &Path) -> Self {
        let turn = real_time();
        let probe = cache().join("probe.js");
        let bundled = format!("--outfile={}", probe.display());
        run(esbuild().args(["testing/probe.ts", "--bundle", &bundled])).await.succeeded();
        let for_node = ["--bundle", "--format=esm", "--platform=node", "--packages=external"];
        let driver = run(esbuild().arg("testing/drive.ts").args(for_node)).await.succeeded();

        node.args(["--input-type=module", "--eval", &driver]);
        node.env("ENGINE", engine).env("EXECUTABLE", executable).env("PROBE", probe);
        node.current_dir(repository().join("client"));
        node.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = node.spawn().expect("node to start");

        // Through `eprintln`, the pages' consoles show only when a test fails.
        let mut console = BufReader::new(child.stderr.take().expect("piped")).lines();
        tokio::spawn(async move {
            while let Ok(Some(line)) = console.next_line().await {
                eprintln!("{line}");
            }
        });
        let requests = child.stdin.take().expect("piped");
        let replies = BufReader::new(child.stdout.take().expect("piped")).lines();
        Self { driver: Arc::new(Mutex::new(Driver { requests, replies, _turn: turn })) }
    }

    /// Opens `url` in a new page.
    pub async fn open(&self, url: &str) -> Page {
        Page::new(self.clone(), self.ask(json!({ "do": "open", "url": url })).await)
    }

    /// Opens an empty page, on an origin other than any server's.
    pub async fn blank(&self) -> Page {
        Page::new(self.clone(), self.ask(json!({ "do": "open", "url": null })).await)
    }

    /// A page that publishes the test card by WHIP, in the codec that the server chooses.
    pub async fn publish(&self, url: &str) -> Page {
        self.running(&format!("probe.publish({url:?}, {{}})")).await
    }

    /// A page that publishes the test card by WHIP, offering only one video codec, such as `VP8`.
    pub async fn publish_as(&self, codec: &str, url: &str) -> Page {
        self.running(&format!("probe.publish({url:?}, {{ videoCodec: {codec:?} }})")).await
    }

    /// A page that plays by WHEP.
    pub async fn play_whep(&self, url: &str) -> Page {
        self.running(&format!("probe.playWhep({url:?})")).await
    }

    /// A page that plays in hls.js.
    pub async fn play_hls(&self, url: &str) -> Page {
        self.running(&format!("probe.playHls({url:?})")).await
    }

    async fn running(&self, script: &str) -> Page {
        let page = self.blank().await;
        page.run(script).await;
        page
    }

    pub(crate) async fn ask(&self, request: Value) -> Value {
        let mut driver = self.driver.lock().await;
        let line = format!("{request}\n");
        driver.requests.write_all(line.as_bytes()).await.expect("the driver to listen");
        let reply = within(&line, driver.replies.next_line()).await;
        let reply = reply.ok().flatten().expect("the driver to answer");
        let reply: Result<Value, String> = serde_json::from_str(&reply).expect("a JSON reply");
        reply.unwrap_or_else(|error| panic!("{request} failed: {error}"))
    }
}

pub(crate) fn esbuild() -> Command {
    let client = repository().join("client");
    let binary = client.join("node_modules/.bin/esbuild");
    assert!(binary.exists(), "the client's packages are not installed; `make test` installs them");
    let mut command = Command::new(binary);
    command.current_dir(client);
    command
}
