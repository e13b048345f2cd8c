//! RTP payloads, counters and sender reports, from the network to whole frames.

use std::iter;

use tympan_engine::{Codec, Format, RoomTime};
use tympan_rtp::Received;
use tympan_rtp::fuzzing::{Step, receive};

/// Takes a byte that chooses the codec and, by its top bit, TCP; then steps as `Sender` reads them.
pub fn rtp(input: &[u8]) {
    let Some((&choice, script)) = input.split_first() else { return };
    let format = match choice & 7 {
        0 => Format::video(Codec::H264),
        1 => Format::video(Codec::H265),
        2 => Format::video(Codec::Vp8),
        3 => Format::video(Codec::Vp9),
        4 => Format::video(Codec::Av1),
        5 => Format::audio(Codec::Opus, 48_000, 2),
        6 => Format::audio(Codec::Aac, 44_100, 2).with_config(vec![0x12, 0x10]),
        _ => Format::audio(Codec::Pcm, 8_000, 2),
    };
    let mut sender = Sender { script, ssrc: 1, sequence: 65_530, timestamp: u32::MAX, millis: 0 };
    for frame in receive(&format, choice >= 0x80, iter::from_fn(|| sender.step())) {
        assert!(frame.decode_time <= frame.time && frame.room_decode_time <= frame.room_time);
    }
}

struct Sender<'a> {
    script: &'a [u8],
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
    millis: i64,
}

impl Sender<'_> {
    const MARKER: u8 = 1;
    const NEXT_FRAME: u8 = 2;
    const JUMP: u8 = 4;
    const NEW_SSRC: u8 = 8;
    const STALL: u8 = 16;
    const LARGE: u8 = 32;
    const RESTART: u8 = 0xfe;
    const REPORT: u8 = 0xff;

    /// A byte of flags, what those call for, a byte of length, and the payload.
    fn step(&mut self) -> Option<Step> {
        let flags = match self.take()? {
            [Self::RESTART] => return Some(Step::Restart),
            [Self::REPORT] => {
                let ntp_time = u64::from_be_bytes(self.take()?);
                let timestamp = self.timestamp.wrapping_add(u32::from_be_bytes(self.take()?));
                return Some(Step::Report { ssrc: self.ssrc, ntp_time, timestamp });
            }
            [flags] => flags,
        };
        let has = |flag| flags & flag != 0;
        let (packets, ticks) = match has(Self::JUMP) {
            true => (u16::from_be_bytes(self.take()?), u32::from_be_bytes(self.take()?)),
            false => (1, if has(Self::NEXT_FRAME) { 3_000 } else { 0 }),
        };
        self.sequence = self.sequence.wrapping_add(packets);
        self.timestamp = self.timestamp.wrapping_add(ticks);
        self.ssrc ^= u32::from(has(Self::NEW_SSRC));
        self.millis += if has(Self::STALL) { u16::from_be_bytes(self.take()?).into() } else { 10 };

        let [length] = self.take()?;
        let mut payload = self.script.split_off(..usize::from(length))?.to_vec();
        if has(Self::LARGE) {
            payload.resize(usize::from(length) * 64, 0x55);
        }
        let arrival = RoomTime::ZERO.add_ticks(self.millis, 1_000);
        let received = Received::new(payload, self.ssrc, self.sequence, self.timestamp, arrival);
        Some(Step::Packet(received.marker(has(Self::MARKER))))
    }

    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.script.split_off(..N)?.try_into().ok()
    }
}
