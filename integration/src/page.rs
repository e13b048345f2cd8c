//! A page in the browser, and what its video element plays.

use std::path::Path;
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::browser::esbuild;
use crate::{Browser, run, wait_for};

/// A page. Scripts in it can use the global `probe` of `client/testing/probe.ts`.
pub struct Page {
    browser: Browser,
    number: Value,
}

/// What the first video element of a page has decoded, sampled twenty times a second.
#[derive(Debug, Deserialize)]
pub struct Playback {
    /// Video frames so far.
    pub frames: u64,
    /// Samples so far whose picture differed from the one before.
    pub changes: u64,
    /// The picture's width.
    pub width: u32,
    /// The picture's height.
    pub height: u32,
    /// Red, green and blue in the middle of the left half.
    pub left: [u8; 3],
    /// Red, green and blue in the middle of the right half.
    pub right: [u8; 3],
    /// The strongest frequency now, unless there is silence.
    pub hertz: Option<f64>,
    /// Samples so far that were not silent.
    pub sounding: u64,
    /// Samples so far that were one pure tone, which wrongly decoded audio is not.
    pub tuned: u64,
    /// The playing position, in seconds.
    pub position: f64,
}

/// How smoothly a page's video has played.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Viewing {
    /// For how long it has been followed.
    pub seconds: f64,
    /// The times that it stood still for a second or more, or jumped.
    pub stalls: u32,
    /// The seconds of media that the element holds.
    pub buffered: f64,
    /// What scripts hold after a collection.
    pub heap_bytes: f64,
}

impl Playback {
    /// Whether this pitch sounds now.
    pub fn sounds(&self, hertz: f64) -> bool {
        self.hertz.is_some_and(|heard| (heard - hertz).abs() < 20.0)
    }

    /// Whether the picture and tone are those that [`Browser::publish`] sends.
    pub fn is_test_card(&self) -> bool {
        let near = |seen: [u8; 3], sent: [u8; 3]| (0..3).all(|i| seen[i].abs_diff(sent[i]) < 50);
        self.width > 0
            && self.width * 9 == self.height * 16
            && near(self.left, [255, 0, 0])
            && near(self.right, [0, 0, 255])
            && self.sounds(440.0)
    }

    /// Whether a second's worth of frames, with motion and audio, has played since `earlier`.
    pub fn has_played_since(&self, earlier: &Self) -> bool {
        self.frames >= earlier.frames + 30
            && self.changes >= earlier.changes + 10
            && self.sounding >= earlier.sounding + 10
    }
}

impl Page {
    pub(crate) fn new(browser: Browser, number: Value) -> Self {
        Self { browser, number }
    }

    async fn ask(&self, mut request: Value) -> Value {
        request["page"] = self.number.clone();
        self.browser.ask(request).await
    }

    /// The value of a JavaScript expression, awaited if it is a promise.
    pub async fn eval<T: DeserializeOwned>(&self, script: &str) -> T {
        let value = self.ask(json!({ "do": "eval", "script": script })).await;
        T::deserialize(&value).unwrap_or_else(|error| panic!("{script} gave {value}: {error}"))
    }

    /// Runs JavaScript for its effect.
    pub async fn run(&self, script: &str) {
        self.eval::<Value>(script).await;
    }

    /// Clicks the element that `selector` finds.
    pub async fn click(&self, selector: &str) {
        self.ask(json!({ "do": "click", "selector": selector })).await;
    }

    /// Types into the field that `selector` finds.
    pub async fn fill(&self, selector: &str, text: &str) {
        self.ask(json!({ "do": "fill", "selector": selector, "text": text })).await;
    }

    /// Presses a key, such as `Space` or `Tab`.
    pub async fn press(&self, key: &str) {
        self.ask(json!({ "do": "press", "key": key })).await;
    }

    /// Runs a script of `client/testing`, with all that it imports.
    pub async fn load(&self, script: &str) {
        let bundle = run(esbuild().args([&format!("testing/{script}"), "--bundle"])).await;
        self.run(&bundle.succeeded()).await;
    }

    /// Waits until an element that `selector` finds is shown, and contains `text`.
    pub async fn shows(&self, selector: &str, text: &str) {
        let script = format!("probe.shown({selector:?}).map(element => element.textContent)");
        let look = async || self.eval::<Vec<String>>(&script).await;
        let has_it = |shown: &Vec<String>| shown.iter().any(|shown| shown.contains(text));
        wait_for(&format!("{text:?} in {selector}"), look, has_it).await;
    }

    /// Waits until a JavaScript expression has this value.
    pub async fn until(&self, script: &str, wanted: impl Into<Value>) {
        let wanted = wanted.into();
        let look = async || self.eval::<Value>(script).await;
        wait_for(&format!("{script} to be {wanted}"), look, |now| *now == wanted).await;
    }

    /// Sets the size of its window.
    pub async fn resize(&self, (width, height): (u32, u32)) {
        self.ask(json!({ "do": "resize", "width": width, "height": height })).await;
        self.run("new Promise(drawn => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
            .await;
    }

    /// Saves a PNG picture of its window.
    pub async fn screenshot(&self, path: &Path) {
        self.ask(json!({ "do": "screenshot", "path": path })).await;
    }

    /// Follows its video for `span`, and tells how that has played at each tenth of the time.
    pub async fn view_for(&self, span: Duration) -> Vec<Viewing> {
        self.run("void (globalThis.viewing = probe.followViewing())").await;
        let (mut ticks, mut seen) = (tokio::time::interval(span / 10), Vec::new());
        ticks.tick().await;
        for _ in 0..10 {
            ticks.tick().await;
            seen.push(self.eval("viewing()").await);
        }
        seen
    }

    /// Closes the page as a user would.
    pub async fn close(self) {
        self.ask(json!({ "do": "close" })).await;
    }

    /// What has played since the first call. Fails if the player has given up.
    pub async fn playback(&self) -> Playback {
        self.eval("probe.playback()").await
    }

    /// Waits until what plays is `wanted`.
    pub async fn plays(&self, what: &str, wanted: impl Fn(&Playback) -> bool) -> Playback {
        wait_for(what, async || self.playback().await, wanted).await
    }

    /// Waits until the test card and its tone have played, and moved, for a second more.
    pub async fn sees_and_hears_test_card(&self) -> Playback {
        let first = self.plays("the test card", Playback::is_test_card).await;
        let goes_on = |now: &Playback| {
            now.is_test_card() && now.has_played_since(&first) && now.tuned >= first.tuned + 15
        };
        self.plays("the test card to go on", goes_on).await
    }
}
