//! A WebRTC client that sends its sources, decrypts what comes, and gives feedback.

use std::time::Instant;

use str0m::{Event, RtcConfig};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tympan_integration::rtc::Connection;
use tympan_integration::within;

use super::assembly::{Assembly, Part, Whole};
use super::{Keys, Source, lean};

pub(crate) fn config() -> RtcConfig {
    RtcConfig::new().set_rtp_mode(true)
}

#[derive(Default)]
pub(super) struct Log {
    /// When each frame's last packet was sent.
    pub(super) sent: Vec<Instant>,
    pub(super) received: Vec<Whole>,
    /// Neither padding nor a second copy counts.
    pub(super) packets: u64,
}

impl Log {
    /// Counts a packet, and says whether it has completed a frame.
    pub(super) fn count(&mut self, completed: Option<Whole>) -> bool {
        self.packets += 1;
        self.received.extend(completed);
        completed.is_some()
    }
}

/// Runs until it is dropped.
pub(crate) struct Client {
    pub(super) log: watch::Receiver<Log>,
    pub(super) port: u16,
    task: JoinHandle<()>,
}

impl Client {
    pub(crate) fn start(connection: Connection<()>, sources: &[Source]) -> Self {
        let (port, (writer, log)) = (connection.address().port(), watch::channel(Log::default()));
        Self { log, port, task: tokio::spawn(run(connection, sources.to_vec(), writer)) }
    }

    /// A viewer whose connection leaves its keys in `keys`.
    pub(crate) fn lean(connection: Connection<()>, keys: Keys) -> Self {
        let (port, (writer, log)) = (connection.address().port(), watch::channel(Log::default()));
        Self { log, port, task: tokio::spawn(lean::run(connection, keys, writer)) }
    }

    pub(crate) fn frames_sent(&self) -> usize {
        self.log.borrow().sent.len()
    }

    /// Waits until this many frames have been sent.
    pub(crate) async fn has_sent(&self, frames: usize) {
        self.reaches("a publisher", |log| (log.sent.len() >= frames).then_some(())).await;
    }

    /// Waits for a whole keyframe, and gives the time at which the first arrived.
    pub(crate) async fn first_picture(&self) -> Instant {
        let first = |log: &Log| Some(log.received.iter().find(|it| it.is_keyframe)?.arrived);
        self.reaches("a viewer's first picture", first).await
    }

    /// Waits for more than a keyframe, which a server may leave standing until the next.
    pub(crate) async fn plays(&self) {
        self.first_picture().await;
        self.reaches("a moving picture", |log| (log.received.len() > 1).then_some(())).await;
    }

    async fn reaches<T>(&self, what: &str, look: impl Fn(&Log) -> Option<T>) -> T {
        let mut log = self.log.clone();
        let seen = within(what, log.wait_for(|log| look(log).is_some())).await;
        seen.ok().and_then(|log| look(&log)).expect("a running client")
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn run(mut connection: Connection<()>, mut sources: Vec<Source>, log: watch::Sender<Log>) {
    let (mut assembly, mut started) = (Assembly::default(), None);
    loop {
        connection.turn(|event| match event {
            Event::Connected => started = Some(Instant::now()),
            Event::RtpPacket(packet) if !packet.payload.is_empty() => {
                let whole = assembly.add(Part {
                    frame: (*packet.header.ssrc, packet.header.timestamp),
                    sequence: *packet.seq_no,
                    marker: packet.header.marker,
                    payload: &packet.payload,
                    arrived: packet.timestamp,
                });
                log.send_if_modified(|log| log.count(whole));
            }
            _ => {}
        });
        let wake = started.and_then(|start| send_due(&mut connection, &mut sources, start, &log));
        connection.ready(wake).await;
    }
}

/// Gives the time of the next packet.
fn send_due(
    connection: &mut Connection<()>,
    sources: &mut [Source],
    start: Instant,
    log: &watch::Sender<Log>,
) -> Option<Instant> {
    loop {
        let source = sources.iter_mut().min_by_key(|source| source.due(start))?;
        if source.due(start) > Instant::now() {
            return Some(source.due(start));
        }
        let section = (connection.mid(source.codec.kind()), connection.payload_type(source.codec));
        let frame_end = source.send(&mut connection.rtc, section, start);
        connection.advance(Instant::now());
        while connection.poll().is_some() {}
        if let Some(sent) = frame_end {
            log.send_modify(|log| log.sent.push(sent));
        }
    }
}
