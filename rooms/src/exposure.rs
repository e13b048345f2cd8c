//! Who sees a room from outside its call.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::watch;
use tympan_engine::{Context, Engine, Role};

use crate::{Purpose, Room};

/// However fast viewers come and go, callers are told no more often than this.
const RECOUNT_EVERY: Duration = Duration::from_secs(1);

/// What callers should know about where their media goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exposure {
    /// The peers that only watch, as by WHEP. Hidden listeners are not counted.
    pub webrtc_viewers: usize,
    /// The peers that watch by another protocol, such as SRT or RTSP.
    pub players: usize,
    /// The viewers of its [playouts](Playout), as far as those can tell.
    pub hls_viewers: usize,
    /// Whether it has a [recorder](Role::Recorder).
    pub is_recorded: bool,
    /// Whether it has a [broadcast](Role::Broadcast).
    pub is_broadcast: bool,
}

impl Exposure {
    /// The viewers by all protocols.
    pub fn viewers(&self) -> usize {
        self.webrtc_viewers + self.players + self.hls_viewers
    }
}

/// The changes of a room's [`Exposure`], from [`Member::exposure`](crate::Member::exposure).
#[derive(Debug)]
pub struct ExposureUpdates {
    latest: watch::Receiver<Exposure>,
    told: Exposure,
}

impl ExposureUpdates {
    pub(crate) fn new(latest: watch::Receiver<Exposure>) -> Self {
        Self { latest, told: Exposure::default() }
    }

    /// Waits until it differs from the last that was returned, or at first from none at all. Safe
    /// to cancel.
    pub async fn next(&mut self) -> Exposure {
        let told = self.told;
        let changed = self.latest.wait_for(|now| *now != told).await.map(|now| *now);
        let Ok(now) = changed else { return std::future::pending().await };
        self.told = now;
        now
    }
}

/// How things stand at an endpoint whose viewers are not peers, such as HLS.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Playout {
    /// How many are watching.
    #[serde(skip)]
    pub viewers: usize,
    /// Whether it shows a publisher, and is not just waiting for one.
    pub live: bool,
    /// How many seconds a viewer can go back.
    pub rewind: u64,
}

/// By the order in which their endpoints began to report.
#[derive(Default)]
struct Playouts(Mutex<BTreeMap<u64, Playout>>);

/// Tells a room of an endpoint's [`Playout`], until it is dropped.
pub struct PlayoutReporter {
    playouts: Arc<Playouts>,
    key: u64,
}

impl PlayoutReporter {
    /// Begins with no viewers and nothing to show.
    pub fn new(room: &Context) -> Self {
        let playouts = room.shared::<Playouts>();
        let mut all = playouts.0.lock();
        let key = all.last_key_value().map_or(0, |(key, _)| key + 1);
        all.insert(key, Playout::default());
        drop(all);
        Self { playouts, key }
    }

    /// Replaces the last report.
    pub fn report(&self, playout: Playout) {
        self.playouts.0.lock().insert(self.key, playout);
    }
}

impl Drop for PlayoutReporter {
    fn drop(&mut self) {
        self.playouts.0.lock().remove(&self.key);
    }
}

impl std::fmt::Debug for PlayoutReporter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("PlayoutReporter").finish_non_exhaustive()
    }
}

/// That of the oldest endpoint, which is the one that new viewers get.
pub(crate) fn first_playout(engine: &Engine) -> Option<Playout> {
    engine.shared::<Playouts>().0.lock().values().next().copied()
}

/// One count for all who follow a room's exposure.
#[derive(Default)]
pub(crate) struct Census(Mutex<watch::Sender<Exposure>>);

impl Census {
    pub(crate) fn follow(&self, room: &Room) -> watch::Receiver<Exposure> {
        let mut sender = self.0.lock();
        let receiver = sender.subscribe();
        // With no other receiver, the last count has ended or is about to.
        if sender.receiver_count() > 1 {
            return receiver;
        }
        let (latest, receiver) = watch::channel(room.exposure());
        *sender = latest.clone();
        let room = room.clone();
        tokio::spawn(async move {
            while tokio::time::timeout(RECOUNT_EVERY, latest.closed()).await.is_err() {
                let now = room.exposure();
                latest.send_if_modified(|before| std::mem::replace(before, now) != now);
            }
        });
        receiver
    }
}

impl Room {
    /// Who sees it from outside its call.
    pub fn exposure(&self) -> Exposure {
        let is_viewer =
            |peer: &Arc<crate::Peer>| peer.purpose == Purpose::Watch && !peer.is_half_open;
        let mut viewers = [0; 2];
        self.roster()
            .peers()
            .filter(is_viewer)
            .for_each(|it| viewers[usize::from(it.is_player)] += 1);
        let [webrtc_viewers, players] = viewers;
        let playouts = self.engine().shared::<Playouts>();
        let hls_viewers = playouts.0.lock().values().map(|playout| playout.viewers).sum();
        let has = |role| self.engine().count(role) > 0;
        Exposure {
            webrtc_viewers,
            players,
            hls_viewers,
            is_recorded: has(Role::Recorder),
            is_broadcast: has(Role::Broadcast),
        }
    }
}
