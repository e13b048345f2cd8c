//! Counts packets into frames in any order, without keeping them. None may come twice.

use std::collections::VecDeque;
use std::time::Instant;

use super::source::{self, Beginning};

/// A frame with this many later ones unfinished is past repair.
const MOST_UNFINISHED: usize = 100;

pub(super) struct Part<'a> {
    /// Its SSRC and timestamp.
    pub(super) frame: (u32, u32),
    pub(super) sequence: u64,
    pub(super) marker: bool,
    pub(super) payload: &'a [u8],
    pub(super) arrived: Instant,
}

/// A frame of which every packet has come.
#[derive(Clone, Copy)]
pub(super) struct Whole {
    pub(super) is_keyframe: bool,
    pub(super) sent: Instant,
    /// When the kernel received the packet that completed it.
    pub(super) arrived: Instant,
}

#[derive(Default)]
pub(super) struct Assembly {
    unfinished: VecDeque<((u32, u32), Unfinished)>,
}

/// Its first and last packet each come with their sequence number.
#[derive(Default)]
struct Unfinished {
    packets: u64,
    first: Option<(u64, Beginning)>,
    last: Option<(u64, Instant)>,
}

impl Assembly {
    /// Gives the frame that `packet` completes, if it does.
    pub(super) fn add(&mut self, packet: Part) -> Option<Whole> {
        let place = self.place_of(packet.frame);
        let (_, frame) = &mut self.unfinished[place];
        frame.packets += 1;
        let beginning = source::beginning(packet.payload);
        frame.first = frame.first.or(beginning.map(|it| (packet.sequence, it)));
        if packet.marker || beginning == Some(Beginning::Sound) {
            frame.last = Some((packet.sequence, source::sent_at(packet.payload)?));
        }

        let ((first, beginning), (last, sent)) = frame.first.zip(frame.last)?;
        let (packets, is_keyframe) = (frame.packets, beginning == Beginning::Keyframe);
        (first + packets == last + 1).then(|| {
            self.unfinished.remove(place);
            Whole { is_keyframe, sent, arrived: packet.arrived }
        })
    }

    fn place_of(&mut self, frame: (u32, u32)) -> usize {
        self.unfinished.iter().position(|(known, _)| *known == frame).unwrap_or_else(|| {
            self.unfinished.truncate(MOST_UNFINISHED);
            self.unfinished.push_front((frame, Unfinished::default()));
            0
        })
    }
}
