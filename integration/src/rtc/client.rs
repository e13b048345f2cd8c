//! A test's handle on a client that runs in the background.

use std::sync::{Arc, Mutex, MutexGuard};

use reqwest::StatusCode;
use str0m::RtcConfig;
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tympan::Kind;

use super::peer::Peer;
use super::{Clip, Connection, Fate, Frame, Log, Offer, Packet, Session, Track};
use crate::wait_for;

/// A publisher or a viewer. Dropping it makes it vanish without a word to the server.
pub struct Client {
    peer: Arc<Mutex<Peer>>,
    changed: Arc<Notify>,
    task: JoinHandle<()>,
}

impl Client {
    /// Publishes at most one track of each kind, offering just their codecs.
    pub async fn publish(url: &str, tracks: impl Into<Vec<Track>>) -> Self {
        let tracks = tracks.into();
        let offer = Offer::sending(tracks.iter().map(|track| track.clip.codec()));
        Self::connect(url, offer, tracks).await
    }

    /// Views audio and video of any codec.
    pub async fn view(url: &str) -> Self {
        Self::connect(url, Offer::receiving_anything(), []).await
    }

    /// Makes `offer` and waits for the connection, over which it then publishes `tracks`.
    pub async fn connect(url: &str, offer: Offer, tracks: impl Into<Vec<Track>>) -> Self {
        let connection =
            Connection::negotiate(url, offer, RtcConfig::new().enable_raw_packets(true));
        let peer = Arc::new(Mutex::new(Peer::new(connection.await, tracks.into())));
        let changed = Arc::new(Notify::new());
        let task = tokio::spawn(run(Arc::clone(&peer), Arc::clone(&changed)));
        let client = Self { peer, changed, task };
        client.until("a connection", |log| log.connected).await;
        client
    }

    /// The session, for requests of the test's own.
    pub fn session(&self) -> Session {
        self.peer().connection.session.clone()
    }

    /// What has happened so far.
    pub fn log(&self) -> Log {
        self.peer().log.clone()
    }

    /// Waits until the log meets `condition`, and returns it.
    pub async fn until(&self, what: &str, condition: impl Fn(&Log) -> bool) -> Log {
        wait_for(what, async || self.log(), condition).await
    }

    /// Waits for `count` more playable frames of `clip`, and returns all since the start.
    pub async fn plays(&self, clip: &Clip, count: usize) -> Vec<Frame> {
        let wanted = self.log().played(clip).count() + count;
        let what = format!("{wanted} frames of {}", clip.codec());
        self.until(&what, |log| log.played(clip).count() >= wanted)
            .await
            .played(clip)
            .cloned()
            .collect()
    }

    /// From now on `rule` decides what becomes of each RTP packet.
    pub fn set_fate(&self, rule: impl FnMut(&Packet) -> Fate + Send + 'static) {
        self.change(|peer| peer.link.rule = Some(Box::new(rule)));
    }

    /// Limits the bits a second that reach the client, which holds the server's estimate down.
    pub fn set_bottleneck(&self, rate: Option<u32>) {
        self.change(|peer| peer.link.bottleneck = rate);
    }

    /// Starts a track that was [held](Track::held).
    pub fn release(&self, kind: Kind) {
        self.change(|peer| peer.track(kind).held = false);
    }

    /// Makes a publisher skip to its next keyframe.
    pub fn send_keyframe(&self) {
        self.change(|peer| peer.track(Kind::Video).skip_to_keyframe());
    }

    /// Makes a viewer send a PLI.
    pub fn request_keyframe(&self) {
        self.change(Peer::request_keyframe);
    }

    /// Goes on from another port, unknown to its own ICE agent, as when a NAT forgets a mapping.
    pub fn change_port(&self) {
        self.change(|peer| peer.connection.change_port());
    }

    /// Moves to another port by an ICE restart, and asserts that the server agrees.
    pub async fn restart_ice(&self) {
        let restart = self.change(|peer| peer.connection.begin_restart());
        let reply = self.session().patch(Some("*"), &restart.fragment).await;
        let (status, fragment) = (reply.status(), reply.text().await.expect("a body"));
        assert_eq!(status, StatusCode::OK, "{fragment}");
        self.change(|peer| peer.connection.finish_restart(restart, &fragment));
    }

    /// Closes the DTLS connection and sends no `DELETE`, as a browser does when its page closes.
    pub fn hang_up(&self) {
        self.change(|peer| {
            peer.log.closed = true;
            peer.connection.rtc.close().expect("an open connection");
        });
    }

    /// Ends the session with `DELETE`, and returns the log.
    pub async fn leave(self) -> Log {
        assert_eq!(self.session().delete().await, StatusCode::OK);
        self.log()
    }

    fn peer(&self) -> MutexGuard<'_, Peer> {
        self.peer.lock().expect("the client has panicked")
    }

    fn change<T>(&self, change: impl FnOnce(&mut Peer) -> T) -> T {
        let result = change(&mut self.peer());
        self.changed.notify_one();
        result
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn run(peer: Arc<Mutex<Peer>>, changed: Arc<Notify>) {
    loop {
        let ready = peer.lock().expect("the test has panicked").turn();
        tokio::select! {
            () = ready => {}
            () = changed.notified() => {}
        }
    }
}
