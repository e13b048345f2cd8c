//! What waits to be sent to an agent, and what a slow one loses.

use std::time::Duration;

use axum::extract::ws::Message;
use tokio::sync::mpsc;
use tokio::time::Instant;
use tympan_engine::TrackId;
use tympan_media::AudioFrame;

use crate::protocol::{Reply, audio_message};

/// The sockets' buffers would hold minutes of audio. A pong shows how far an agent has really read.
const MOST_BEHIND: Duration = Duration::from_secs(3);
const GONE_AFTER: Duration = Duration::from_secs(60);
const PING_EVERY: Duration = Duration::from_millis(500);
/// Audio may take only half of it.
const CAPACITY: usize = 2_048;

pub(crate) struct Outbox {
    queue: mpsc::Sender<Message>,
    /// When the ping was sent that has yet to be answered, and else the last one.
    pinged: Instant,
    awaits_pong: bool,
    missed: Duration,
    is_overfull: bool,
}

impl Outbox {
    pub(crate) fn new() -> (Self, mpsc::Receiver<Message>) {
        let (queue, queued) = mpsc::channel(CAPACITY);
        let (pinged, missed) = (Instant::now(), Duration::ZERO);
        (Self { queue, pinged, awaits_pong: false, missed, is_overfull: false }, queued)
    }

    pub(crate) fn tell(&mut self, reply: &Reply) {
        self.push(reply.to_message());
    }

    pub(crate) fn send_audio(&mut self, track: Option<TrackId>, frame: &AudioFrame) {
        if self.behind() > MOST_BEHIND || self.queue.capacity() < CAPACITY / 2 {
            self.missed += frame.end().since(frame.time());
            return;
        }
        if !self.missed.is_zero() {
            let duration = std::mem::take(&mut self.missed).as_secs_f64();
            self.tell(&Reply::Missed { duration });
        }
        self.push(audio_message(track, frame));
    }

    pub(crate) fn note_pong(&mut self) {
        self.awaits_pong = false;
    }

    /// Sends a ping if one is due, and fails if the agent is beyond waiting for.
    pub(crate) fn check(&mut self) -> Result<(), &'static str> {
        if !self.awaits_pong && self.pinged.elapsed() >= PING_EVERY {
            (self.pinged, self.awaits_pong) = (Instant::now(), true);
            self.push(Message::Ping(Default::default()));
        }
        let is_gone = self.is_overfull || self.behind() > GONE_AFTER;
        if is_gone { Err("it has stopped reading its socket") } else { Ok(()) }
    }

    fn behind(&self) -> Duration {
        if self.awaits_pong { self.pinged.elapsed() } else { Duration::ZERO }
    }

    fn push(&mut self, message: Message) {
        self.is_overfull |=
            matches!(self.queue.try_send(message), Err(mpsc::error::TrySendError::Full(_)));
    }
}
