//! The way from received packets to frames, for the fuzz targets.

use std::collections::HashSet;
use std::iter;
use std::sync::Arc;

use tympan_engine::{Format, Item, Packet, RoomTime};

use crate::ingest::recut::Recutter;
use crate::ingest::stream::Stream;
use crate::{Assembler, Frame, Received, SenderClock};

/// What a sender does.
pub enum Step {
    Packet(Received),
    Report { ssrc: u32, ntp_time: u64, timestamp: u32 },
    Restart,
}

/// The frames that a reader gets. `in_order` takes the packets as from TCP.
pub fn receive(format: &Format, in_order: bool, steps: impl Iterator<Item = Step>) -> Vec<Frame> {
    let mut stream = Stream::new(format.clone(), &SenderClock::new());
    let mut recutter = Recutter::new(format.clone());
    let (mut assembler, mut numbers, mut now) = (Assembler::new(), HashSet::new(), RoomTime::ZERO);
    assembler.push(Item::Format(Arc::new(format.clone())), now);
    for step in steps {
        if let Step::Packet(received) = &step {
            now = received.arrival;
            assembler.expire(now);
        }
        let mut read = |item: Item| {
            if let Item::Media(packet) = &item {
                assert!(numbers.insert(packet.sequence), "a sequence number came twice");
                assert!(packet.payload.len() <= Packet::MAX_PAYLOAD);
            }
            assembler.push(item, now);
        };
        match step {
            Step::Packet(received) if in_order => {
                recutter.push(received, |piece| stream.push(piece, &mut read));
            }
            Step::Packet(received) => stream.push(received, &mut read),
            Step::Report { ssrc, ntp_time, timestamp } => {
                stream.sender_report(ssrc, ntp_time, timestamp);
            }
            Step::Restart => stream.restart(format.config.clone(), &mut read),
        }
    }
    assembler.flush();
    iter::from_fn(|| assembler.pop()).filter_map(|item| item.into_media::<()>().ok()).collect()
}
