//! The settings that the application has given a room's HLS. They outlast its endpoint, so that a
//! request never starts one that shows more.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use tympan_engine::{EndpointId, Identity};

use crate::Hls;

/// One for each room, as its [shared](tympan_engine::Engine::shared) value.
#[derive(Default)]
pub(crate) struct Configured {
    settings: Mutex<Settings>,
    /// Counts the times that the application has given settings.
    generation: AtomicU64,
}

#[derive(Default)]
struct Settings {
    /// Of the application's endpoints, oldest first, each with the generation that it began.
    running: Vec<(u64, Hls)>,
    /// For when none is running.
    latest: Option<Hls>,
    /// The room's own stand-in for the router's settings.
    default: Option<Hls>,
}

impl Configured {
    pub(crate) fn set(&self, hls: Hls) {
        let mut settings = self.settings.lock();
        settings.latest = Some(hls);
        self.generation.fetch_add(1, Ordering::SeqCst);
    }

    pub(crate) fn set_default(&self, hls: Hls) {
        let mut settings = self.settings.lock();
        settings.default = Some(hls);
        self.generation.fetch_add(1, Ordering::SeqCst);
    }

    /// Notes an endpoint of the application's, until the result is dropped.
    pub(crate) fn begin(self: Arc<Self>, hls: Hls) -> Running {
        let mut settings = self.settings.lock();
        let generation = self.generation.fetch_add(1, Ordering::SeqCst);
        settings.running.push((generation, hls));
        drop(settings);
        Running { configured: self, generation }
    }

    /// What a request starts, which is `default` only if the application has said nothing.
    pub(super) fn on_demand(&self, default: &Hls) -> Hls {
        let settings = self.settings.lock();
        let own = settings.running.first().map(|(_, hls)| hls).or(settings.latest.as_ref());
        let choices = || own.into_iter().chain(&settings.default).chain([default]);
        let mut hls = choices().next().unwrap_or(default).clone();
        hls.idle_timeout = choices().find_map(|hls| hls.idle_timeout);
        hls.on_demand = Some(self.generation.load(Ordering::SeqCst));
        hls
    }

    pub(crate) fn has_changed_since(&self, generation: u64) -> bool {
        self.generation.load(Ordering::SeqCst) != generation
    }
}

pub(crate) struct Running {
    configured: Arc<Configured>,
    generation: u64,
}

impl Running {
    pub(crate) fn show(&self, stream: &str) {
        self.change(|hls| hls.choice = Some(stream.into()));
    }

    /// An endpoint that ran out of things to show leaves its place in audiences to its successor.
    /// One that was told to stop does not.
    pub(crate) fn bequeath(&self, id: &EndpointId) {
        self.change(|hls| hls.identity = Identity::Alias(id.clone()));
    }

    fn change(&self, change: impl FnOnce(&mut Hls)) {
        let mut settings = self.configured.settings.lock();
        if let Some((_, hls)) = settings.running.iter_mut().find(|(it, _)| *it == self.generation) {
            change(hls);
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let settings = &mut *self.configured.settings.lock();
        let own = settings.running.extract_if(.., |(it, _)| *it == self.generation).next();
        settings.latest = own.map(|(_, hls)| hls);
    }
}
