//! A page that is in a call through the client library, and what it sees and hears there.

use std::cell::Cell;
use std::collections::HashMap;
use std::fmt::Debug;
use std::ops::Deref;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Browser, Page, wait_for};

/// How a peer's media reaches the server.
#[derive(Clone, Copy, Debug)]
pub enum Route {
    /// As the browser chooses.
    Any,
    /// The browser is told only of the server's TCP candidates.
    Tcp,
    /// It is told of this UDP port alone, in place of the server's.
    Through(u16),
}

/// Someone to be in a call, who is known by a colour and a pitch.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Person {
    /// The peer's id.
    pub peer: &'static str,
    /// Red, green and blue.
    pub colour: [u8; 3],
    /// The pitch of the microphone's tone.
    pub hertz: f64,
    /// The camera's width, if there is one. From 480 on it has two layers, and from 960 three.
    pub width: Option<u32>,
    /// Whether there is a microphone.
    pub microphone: bool,
    /// Whether the picture is noisy enough to use all of its bitrate.
    pub busy: bool,
    /// The camera's scalability mode, in place of simulcast.
    pub svc: Option<&'static str>,
}

impl Person {
    /// With a microphone and a tiny camera.
    pub const fn new(peer: &'static str, colour: [u8; 3], hertz: f64) -> Self {
        Self { peer, colour, hertz, width: Some(160), microphone: true, busy: false, svc: None }
    }

    /// With a camera of this width.
    pub const fn wide(self, width: u32) -> Self {
        Self { width: Some(width), ..self }
    }

    /// With no devices.
    pub const fn watching(self) -> Self {
        Self { width: None, microphone: false, ..self }
    }
}

/// What one peer's elements play of another at one moment.
#[derive(Debug, Deserialize)]
pub struct Sight {
    /// How many of the other's tracks are known.
    pub tracks: usize,
    /// The picture's width, or 0.
    pub width: u32,
    /// The colour in its middle.
    pub colour: [u8; 3],
    /// Where its moving bar is.
    pub bar: i32,
    /// Video frames decoded so far.
    pub frames: u64,
    /// The video's codec.
    pub codec: Option<String>,
    /// The layer that the server says it sends.
    pub layer: Option<String>,
    /// Why the video and the audio are paused.
    pub paused: [Option<String>; 2],
    /// The pitch, unless there is silence.
    pub hertz: Option<f64>,
    /// Audio samples so far that were decoded rather than made up.
    pub samples: u64,
}

impl Sight {
    /// Whether the picture is that of `person`.
    pub fn shows(&self, person: &Person) -> bool {
        // Browsers differ in the colour matrix that they assume.
        self.width > 0 && (0..3).all(|i| self.colour[i].abs_diff(person.colour[i]) < 70)
    }

    /// Whether the tone is that of `person`.
    pub fn sounds(&self, person: &Person) -> bool {
        self.hertz.is_some_and(|heard| (heard - person.hertz).abs() < 20.0)
    }
}

/// A page whose scripts can use the global `caller` of `client/testing/caller.ts`.
pub struct Caller {
    page: Page,
    /// Who it is.
    pub person: Person,
}

impl Caller {
    /// Opens a page for `person`, which has yet to join.
    pub async fn open(browser: &Browser, person: Person) -> Self {
        Self { page: browser.blank().await, person }
    }

    /// Begins to join and publish, and returns at once.
    pub async fn join(&self, url: &str, route: Route) {
        let mut plan = json!(self.person);
        plan["route"] = match route {
            Route::Any => json!(null),
            Route::Tcp => json!("tcp"),
            Route::Through(port) => json!(port),
        };
        self.run(&format!("caller.join({url:?}, {plan})")).await;
    }

    /// Waits until the value of `script` is `wanted`.
    pub async fn gets<T: DeserializeOwned + Debug>(
        &self,
        script: &str,
        wanted: impl Fn(&T) -> bool,
    ) -> T {
        let what = format!("{script} at {}", self.person.peer);
        wait_for(&what, async || self.eval(script).await, wanted).await
    }

    /// Waits until `script` is true.
    pub async fn finds(&self, script: &str) {
        self.gets(script, |holds: &bool| *holds).await;
    }

    /// What it plays of `other` now.
    pub async fn sight(&self, other: &Person) -> Sight {
        self.eval(&format!("caller.sight({:?})", other.peer)).await
    }

    /// Waits until what it plays of `other` is `wanted`.
    pub async fn plays(
        &self,
        other: &Person,
        what: &str,
        wanted: impl Fn(&Sight) -> bool,
    ) -> Sight {
        let what = format!("{} to get from {}: {what}", self.person.peer, other.peer);
        wait_for(&what, async || self.sight(other).await, wanted).await
    }

    /// Waits until the colour and tone of `other` play and go on, as far as it has the devices.
    pub async fn sees_and_hears(&self, other: &Person) -> Sight {
        self.goes_on_playing(other, "picture and sound", |_| true).await
    }

    /// The same, while what plays is also `wanted`.
    pub async fn goes_on_playing(
        &self,
        other: &Person,
        what: &str,
        wanted: impl Fn(&Sight) -> bool,
    ) -> Sight {
        let start = Cell::new(None);
        let has_gone_on = |now: &Sight| {
            let is_right = (other.width.is_none() || now.shows(other))
                && (!other.microphone || now.sounds(other));
            if !is_right || !wanted(now) {
                return false;
            }
            // The counters start again when a track moves to another receiver.
            let is_earlier =
                |&(frames, _, samples): &_| frames <= now.frames && samples <= now.samples;
            let first =
                start.get().filter(is_earlier).unwrap_or((now.frames, now.bar, now.samples));
            start.set(Some(first));
            let (frames, bar, samples) = first;
            (other.width.is_none() || now.frames >= frames + 4 && now.bar != bar)
                && (!other.microphone || now.samples >= samples + 12_000)
        };
        self.plays(other, what, has_gone_on).await
    }

    /// Frames encoded by layer (or `video`), and packets sent as `audio`.
    pub async fn output(&self) -> HashMap<String, u64> {
        self.eval("caller.output()").await
    }

    /// How many offers it has made.
    pub async fn offers(&self) -> usize {
        self.eval("caller.sent.filter(type => type === 'offer').length").await
    }

    /// Asserts that the library has reported no error.
    pub async fn has_had_no_errors(&self) {
        let errors: Vec<String> = self.eval("caller.errors").await;
        assert!(errors.is_empty(), "{}: {errors:?}", self.person.peer);
    }
}

impl Deref for Caller {
    type Target = Page;

    fn deref(&self) -> &Page {
        &self.page
    }
}
