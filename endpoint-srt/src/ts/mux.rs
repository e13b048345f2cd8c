//! Video and AAC as transport packets.

use bytes::BufMut;
use tympan_engine::{Codec, RoomTime};
use tympan_rtp::bitstream::{Adts, put_delimited};
use tympan_streaming::{Formats, Unit};

use super::tables::{write_pat, write_pmt};
use super::{PACKET_SIZE, PAT_PID, RANDOM_ACCESS, SYNC, UNIT_START};

/// The PAT's, the PMT's, the video's and the audio's.
const PIDS: [u16; 4] = [PAT_PID, 0x1000, 0x100, 0x101];
const VIDEO: usize = 2;
const AUDIO: usize = 3;
/// How far frames are ahead of the PCR, in ticks: the time for a decoder to receive them.
const LEAD: i64 = 36_000;
const TABLES_EVERY: i64 = 9_000;
const HAS_PCR: u8 = 0x10;

pub(crate) struct Muxer {
    /// Of the video and the audio.
    codecs: [Option<Codec>; 2],
    version: u8,
    tables_due: i64,
    counters: [u8; 4],
    pes: Vec<u8>,
}

impl Muxer {
    pub(crate) fn new(Formats { video, audio, .. }: &Formats) -> Self {
        let codecs = [video, audio].map(|format| format.as_ref().map(|it| it.codec));
        Self { codecs, version: 0, tables_due: i64::MIN, counters: [0; 4], pes: Vec::new() }
    }

    pub(crate) fn push(&mut self, unit: &Unit, origin: RoomTime, out: &mut Vec<u8>) {
        let ([time, decode_time], codec, data) =
            (unit.times(origin, 90_000), unit.format.codec, &unit.frame.data);
        let stream = if unit.is_video() { VIDEO } else { AUDIO };
        let is_new = self.codecs[stream - VIDEO].replace(codec) != Some(codec);
        // Audio never pauses, so it carries the clock.
        let clock = if self.codecs[1].is_some() { AUDIO } else { VIDEO };
        self.version = (self.version + u8::from(is_new)) % 32;
        if is_new || decode_time >= self.tables_due || unit.is_video() && unit.frame.keyframe {
            let streams = [VIDEO, AUDIO]
                .into_iter()
                .zip(self.codecs)
                .filter_map(|(at, codec)| Some((PIDS[at], codec?)));
            for (at, mut section) in
                [write_pat(PIDS[1]), write_pmt(self.version, PIDS[clock], streams)]
                    .into_iter()
                    .enumerate()
            {
                section.resize(PACKET_SIZE - 4, 0xff);
                self.packetize(at, &[], &section, out);
            }
            self.tables_due = decode_time + TABLES_EVERY;
        }

        let mut pes = std::mem::take(&mut self.pes);
        let times: &[_] =
            if time == decode_time { &[(2, time)] } else { &[(3, time), (1, decode_time)] };
        pes.clear();
        pes.extend([
            0,
            0,
            1,
            if stream == VIDEO { 0xe0 } else { 0xc0 },
            0,
            0,
            0x84,
            times[0].0 << 6,
            5 * times.len() as u8,
        ]);
        for &(prefix, time) in times {
            let bits = (time + LEAD) as u64;
            pes.put_uint(
                u64::from(prefix) << 36
                    | (bits >> 30 & 7) << 33
                    | (bits >> 15 & 0x7fff) << 17
                    | (bits & 0x7fff) << 1
                    | 0x1_0001_0001,
                5,
            );
        }
        if stream == VIDEO {
            put_delimited(&mut pes, codec, data);
        } else if let Some(header) = Adts::header(&unit.format.config, data.len()) {
            pes.extend(header.iter().chain(data));
        }
        // A longer one of video goes without a size.
        let size = u16::try_from(pes.len() - 6).unwrap_or(0);
        pes[4..6].copy_from_slice(&size.to_be_bytes());

        let mut field = vec![if unit.frame.keyframe { RANDOM_ACCESS } else { 0 }];
        if stream == clock {
            field[0] |= HAS_PCR;
            field.put_uint((decode_time as u64) << 15 | 0x7e00, 6);
        }
        self.packetize(stream, &field, &pes, out);
        self.pes = pes;
    }

    /// The first packet has `field` as its adaptation field, and the last is stuffed.
    fn packetize(
        &mut self,
        stream: usize,
        mut field: &[u8],
        mut payload: &[u8],
        out: &mut Vec<u8>,
    ) {
        let mut start = UNIT_START;
        while !payload.is_empty() {
            let room = PACKET_SIZE - 4 - if field.is_empty() { 0 } else { 1 + field.len() };
            let piece = payload.split_off(..room.min(payload.len())).unwrap_or_default();
            let (before, counter) = (PACKET_SIZE - 4 - piece.len(), &mut self.counters[stream]);
            out.put_u8(SYNC);
            out.put_u16(start | PIDS[stream]);
            out.put_u8(if before > 0 { 0x30 } else { 0x10 } | *counter);
            if before > 0 {
                let end = out.len() + before;
                out.put_u8(before as u8 - 1);
                out.put_slice(if field.is_empty() { &[0] } else { field });
                out.resize(end, 0xff);
            }
            out.put_slice(piece);
            (start, field, *counter) = (0, &[], (*counter + 1) % 16);
        }
    }
}
