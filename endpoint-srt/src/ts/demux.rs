//! Transport packets as formats and frames (§2.4.3).

use tympan_engine::{Codec, Format, Kind};
use tympan_streaming::Demuxed;

use super::pes::{Stream, Timestamps};
use super::tables::{Listed, Section, read_pat, read_pmt};
use super::{PACKET_SIZE, PAT_PID, RANDOM_ACCESS, SYNC, UNIT_START};

const TRANSPORT_ERROR: u16 = 0x8000;
const DISCONTINUITY: u8 = 0x80;
/// Tables come several times a second, so this is far more than goes by without one.
const MOST_WITHOUT_TABLES: usize = 8 << 20;
const MOST_WITHOUT_SYNC: usize = 16 << 10;

/// Reads the first programme's first video and first audio.
#[derive(Default)]
pub(crate) struct Demuxer {
    /// The start of a packet that the next bytes complete.
    rest: Vec<u8>,
    sections: [Section; 2],
    pmt_pid: Option<u16>,
    listed: Vec<Listed>,
    streams: Vec<Stream>,
    timestamps: Timestamps,
    /// The bytes that have come before any stream, and those of them that were in no packet.
    unread: usize,
    skipped: usize,
}

impl Demuxer {
    /// Takes bytes that are cut anywhere. Fails for a codec that rooms do not carry.
    pub(crate) fn push(&mut self, bytes: &[u8], out: &mut Vec<Demuxed>) -> Result<(), String> {
        let joined = (!self.rest.is_empty()).then(|| [&self.rest, bytes].concat());
        let mut rest = joined.as_deref().unwrap_or(bytes);
        while let Some(packet) = rest.first_chunk() {
            let is_packet = packet[0] == SYNC;
            if is_packet {
                self.take(packet, out)?;
            }
            rest = &rest[if is_packet { PACKET_SIZE } else { 1 }..];
            self.skipped += usize::from(!is_packet);
        }
        self.rest = rest.into();
        self.unread = if self.streams.is_empty() { self.unread + bytes.len() } else { 0 };
        match self.unread > MOST_WITHOUT_TABLES
            || self.unread > 0 && self.skipped > MOST_WITHOUT_SYNC
        {
            true => Err("what it sends is not MPEG-TS with audio or video".into()),
            false => Ok(()),
        }
    }

    /// Notes that bytes are missing here.
    pub(crate) fn note_loss(&mut self, out: &mut Vec<Demuxed>) {
        self.rest.clear();
        self.streams.iter_mut().for_each(|stream| stream.note_loss(out));
    }

    fn take(&mut self, packet: &[u8; PACKET_SIZE], out: &mut Vec<Demuxed>) -> Result<(), String> {
        let (word, control) = (u16::from_be_bytes([packet[1], packet[2]]), packet[3]);
        let (pid, is_start, counter) = (word & 0x1fff, word & UNIT_START != 0, control & 0xf);
        let field = if control & 0x20 == 0 { 0 } else { 1 + usize::from(packet[4]) };
        let flags = if field > 1 { packet[5] } else { 0 };
        let has_payload = control & 0x10 != 0 && word & TRANSPORT_ERROR == 0;
        let Some(payload) = packet.get(4 + field..).filter(|_| has_payload) else { return Ok(()) };
        if let Some(stream) = self.streams.iter_mut().find(|it| it.pid == pid) {
            match stream.counter.map(|last| counter.wrapping_sub(last) & 0xf) {
                // A packet may be sent twice.
                Some(0) if flags & DISCONTINUITY == 0 => return Ok(()),
                Some(2..) if flags & DISCONTINUITY == 0 => stream.note_loss(out),
                _ => {}
            }
            stream.counter = Some(counter);
            if !is_start {
                stream.extend(payload, out);
            } else if stream
                .begin(payload, flags & RANDOM_ACCESS != 0, &mut self.timestamps, out)
                .is_none()
            {
                stream.note_loss(out);
            }
        } else if pid == PAT_PID {
            self.pmt_pid =
                self.sections[0].push(payload, is_start).and_then(read_pat).or(self.pmt_pid);
        } else if Some(pid) == self.pmt_pid
            && let Some(listed) = self.sections[1].push(payload, is_start).and_then(read_pmt)
            && listed != self.listed
        {
            self.listed = listed;
            self.choose(out)?;
        }
        Ok(())
    }

    fn choose(&mut self, out: &mut Vec<Demuxed>) -> Result<(), String> {
        let mut old = std::mem::take(&mut self.streams);
        for (kind, taken) in [(Kind::Video, "H.264 or H.265"), (Kind::Audio, "AAC or Opus")] {
            let own = Vec::from_iter(self.listed.iter().filter(|it| it.kind == kind));
            let Some(&&Listed { pid, codec, channels, .. }) =
                own.iter().min_by_key(|it| it.codec.is_err())
            else {
                continue;
            };
            let codec = codec.map_err(|name| {
                format!("its {kind} is {name}, which is not supported; send {taken}")
            })?;
            out.extend(
                (own.len() > 1).then(|| {
                    Demuxed::LeftOut(format!("only one of its {kind} streams is published"))
                }),
            );
            out.push(match codec {
                Codec::Aac => Demuxed::AudioAnnounced,
                Codec::Opus => {
                    Demuxed::Format { layer: 0, format: Format::audio(codec, 48_000, channels) }
                }
                _ => Demuxed::Format { layer: 0, format: Format::video(codec) },
            });
            let kept = old.extract_if(.., |it| (it.pid, it.codec) == (pid, codec)).next();
            self.streams.push(kept.unwrap_or_else(|| Stream::new(pid, codec)));
        }
        Ok(())
    }
}
