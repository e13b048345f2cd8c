//! A WHEP viewer that decrypts, sends feedback, and notes when each frame was whole.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::Instant;

use str0m::rtp::RtpPacket;
use str0m::{Event, RtcConfig};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tympan::Codec;
use tympan_integration::rtc::{Connection, Offer, Session};

use crate::stream;

/// A frame with this many later ones unfinished is past repair.
const MOST_UNFINISHED: usize = 100;

/// A frame of which every packet has come.
#[derive(Clone, Copy)]
pub(crate) struct Whole {
    pub(crate) packets: u64,
    /// When the kernel received the packet that completed it.
    pub(crate) at: Instant,
}

pub(crate) struct Viewer {
    frames: watch::Receiver<BTreeMap<usize, Whole>>,
    port: u16,
    session: Session,
    task: JoinHandle<()>,
}

impl Viewer {
    pub(crate) async fn join(url: &str) -> Self {
        let config = RtcConfig::new().set_rtp_mode(true);
        let connection = Connection::negotiate(url, Offer::receiving([Codec::H264]), config).await;
        let (port, session) = (connection.address().port(), connection.session.clone());
        let (sender, frames) = watch::channel(BTreeMap::new());
        Self { frames, port, session, task: tokio::spawn(view(connection, sender)) }
    }

    pub(crate) fn port(&self) -> u16 {
        self.port
    }

    pub(crate) fn frame(&self, number: usize) -> Option<Whole> {
        self.frames.borrow().get(&number).copied()
    }

    pub(crate) fn has_all(&self, numbers: Range<usize>) -> bool {
        numbers.rev().all(|number| self.frame(number).is_some())
    }

    /// When the first keyframe was whole.
    pub(crate) fn first_picture(&self) -> Option<Instant> {
        let frames = self.frames.borrow();
        frames.iter().find(|(number, _)| stream::is_keyframe(**number)).map(|(_, frame)| frame.at)
    }

    pub(crate) async fn leave(self) {
        self.session.delete().await;
        self.task.abort();
    }
}

async fn view(mut connection: Connection, frames: watch::Sender<BTreeMap<usize, Whole>>) {
    let mut assembly = Assembly::default();
    loop {
        connection.turn(|event| {
            if let Event::RtpPacket(packet) = event
                && let Some((number, whole)) = assembly.add(&packet)
            {
                frames.send_modify(|frames| _ = frames.insert(number, whole));
            }
        });
        connection.ready(None).await;
    }
}

/// Counts packets into frames in any order, without keeping them. str0m drops duplicates.
#[derive(Default)]
struct Assembly {
    unfinished: VecDeque<Unfinished>,
}

#[derive(Default)]
struct Unfinished {
    timestamp: u32,
    packets: u64,
    first_sequence: Option<u64>,
    last_sequence_and_number: Option<(u64, usize)>,
}

impl Assembly {
    /// Gives the number of the frame that `packet` completes, if it does.
    fn add(&mut self, packet: &RtpPacket) -> Option<(usize, Whole)> {
        if packet.payload.is_empty() {
            return None;
        }
        let place = self.place_of(packet.header.timestamp);
        let frame = &mut self.unfinished[place];
        frame.packets += 1;
        if stream::starts_frame(&packet.payload) {
            frame.first_sequence = Some(*packet.seq_no);
        }
        if packet.header.marker {
            frame.last_sequence_and_number =
                Some((*packet.seq_no, stream::frame_number(&packet.payload)?));
        }

        let (first, (last, number)) = frame.first_sequence.zip(frame.last_sequence_and_number)?;
        let packets = frame.packets;
        (first + packets == last + 1).then(|| {
            self.unfinished.remove(place);
            (number, Whole { packets, at: packet.timestamp })
        })
    }

    fn place_of(&mut self, timestamp: u32) -> usize {
        self.unfinished.iter().position(|frame| frame.timestamp == timestamp).unwrap_or_else(|| {
            self.unfinished.truncate(MOST_UNFINISHED);
            self.unfinished.push_front(Unfinished { timestamp, ..Unfinished::default() });
            0
        })
    }
}
