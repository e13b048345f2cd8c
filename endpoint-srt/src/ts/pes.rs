//! The PES packets of one stream, as frames (§2.4.3.6).

use std::mem;
use std::time::Duration;

use bytes::{Buf, Bytes};
use tympan_engine::{Codec, Format, Kind};
use tympan_rtp::bitstream::{
    Adts, aac_ticks, format_from_config, from_annex_b, has_key_picture, opus_ticks,
};
use tympan_streaming::{Demuxed, DemuxedFrame, Unwrapper};

const LARGEST_FRAME: usize = 16 << 20;
/// The most of an ADTS frame that can be left for the next packet.
const LARGEST_REST: usize = 8 << 10;

pub(super) type Timestamps = Unwrapper<33>;

pub(super) struct Stream {
    pub(super) pid: u16,
    pub(super) codec: Codec,
    pub(super) counter: Option<u8>,
    open: Option<Open>,
    data: Vec<u8>,
    audio_format: Option<Format>,
    /// The start of an ADTS frame that the next packet completes, and its time.
    rest: Option<(Vec<u8>, i64)>,
}

/// What is being gathered.
struct Open {
    time: i64,
    decode_time: i64,
    is_random_access: bool,
    /// Of the payload, if the header says.
    size: Option<usize>,
}

impl Stream {
    pub(super) fn new(pid: u16, codec: Codec) -> Self {
        Self {
            pid,
            codec,
            counter: None,
            open: None,
            data: Vec::new(),
            audio_format: None,
            rest: None,
        }
    }

    pub(super) fn note_loss(&mut self, out: &mut Vec<Demuxed>) {
        (self.open, self.rest, self.counter) = (None, None, None);
        self.data.clear();
        out.extend((self.codec.kind() == Kind::Video).then_some(Demuxed::VideoLost));
    }

    /// Takes the payload that begins a PES packet. One without a time goes on with the last frame.
    pub(super) fn begin(
        &mut self,
        payload: &[u8],
        is_random_access: bool,
        clock: &mut Timestamps,
        out: &mut Vec<Demuxed>,
    ) -> Option<()> {
        let (&[0, 0, 1, _, high, low, _, flags, header_size], rest) =
            payload.split_first_chunk()?
        else {
            return None;
        };
        let (mut fields, data) = rest.split_at_checked(header_size.into())?;
        let mut timestamp = || {
            let bits = fields.try_get_uint(5).ok()?;
            Some(clock.unwrap(bits >> 3 & 7 << 30 | bits >> 2 & 0x7fff << 15 | bits >> 1 & 0x7fff))
        };
        if flags & 0x80 != 0 {
            let time = timestamp()?;
            let decode_time = if flags & 0x40 != 0 { timestamp()? } else { time };
            let size = usize::from(u16::from_be_bytes([high, low]))
                .checked_sub(3 + usize::from(header_size));
            self.finish(out);
            self.open = Some(Open { time, decode_time, is_random_access, size });
        }
        self.extend(data, out);
        Some(())
    }

    /// Video is whole only when its next frame begins, since its packets need not state a size.
    pub(super) fn extend(&mut self, payload: &[u8], out: &mut Vec<Demuxed>) {
        let Some(open) = &self.open else { return };
        self.data.extend_from_slice(payload);
        if self.data.len() > LARGEST_FRAME {
            self.note_loss(out);
        } else if self.codec.kind() == Kind::Audio
            && open.size.is_some_and(|size| self.data.len() >= size)
        {
            self.finish(out);
        }
    }

    fn finish(&mut self, out: &mut Vec<Demuxed>) {
        let Some(Open { time, decode_time, is_random_access, .. }) = self.open.take() else {
            return;
        };
        let mut data = mem::take(&mut self.data);
        match self.codec {
            Codec::Aac => self.split_adts(&data, time, out),
            Codec::Opus => emit(split_opus(&data, time), out),
            _ => {
                let frame = from_annex_b(&data);
                let keyframe = is_random_access || has_key_picture(self.codec, &frame);
                out.extend((!frame.is_empty()).then(|| {
                    Demuxed::Frame(DemuxedFrame::video(frame, time, decode_time, keyframe))
                }));
            }
        }
        data.clear();
        self.data = data;
    }

    fn split_adts(&mut self, data: &[u8], time: i64, out: &mut Vec<Demuxed>) {
        let (mut joined, time) = self.rest.take().unwrap_or((Vec::new(), time));
        joined.extend_from_slice(data);
        let (mut rest, mut frames, mut ticks) = (&joined[..], Vec::new(), 0);
        let mut end = time;
        while let Some(Adts { config, unit, .. }) = Adts::take(&mut rest) {
            if self.audio_format.as_ref().is_none_or(|it| it.config != config[..]) {
                self.audio_format = format_from_config(Codec::Aac, &config).ok();
                out.extend(
                    self.audio_format.clone().map(|format| Demuxed::Format { layer: 0, format }),
                );
            }
            let Some(format) = &self.audio_format else { continue };
            frames.push((Bytes::copy_from_slice(unit), end));
            ticks += aac_ticks(format);
            end = time + ticks * 90_000 / i64::from(format.clock_rate);
        }
        self.rest =
            (rest.starts_with(&[0xff]) && rest.len() < LARGEST_REST).then(|| (rest.into(), end));
        emit(frames, out);
    }
}

/// Each packet comes after a control header (ETSI's draft on Opus in MPEG-TS, §6.2).
fn split_opus(mut data: &[u8], mut time: i64) -> Vec<(Bytes, i64)> {
    let next = || {
        let flags = data.try_get_u16().ok().filter(|it| it >> 5 == 0x3ff)?;
        let full = data.iter().take_while(|byte| **byte == 0xff).count();
        let size = 0xff * full + usize::from(*data.split_off(..=full)?.last()?);
        data.split_off(..2 * (flags & 0x18).count_ones() as usize)?;
        let extension = if flags & 0x04 == 0 { 0 } else { data.try_get_u8().ok()? };
        data.split_off(..extension.into())?;
        let (packet, start) = (data.split_off(..size)?, time);
        time += i64::from(opus_ticks(packet)?) * 90 / 48;
        Some((Bytes::copy_from_slice(packet), start))
    };
    std::iter::from_fn(next).collect()
}

fn emit(frames: Vec<(Bytes, i64)>, out: &mut Vec<Demuxed>) {
    let last = frames.last().map_or(0, |(_, time)| *time);
    out.extend(frames.into_iter().map(|(data, time)| {
        let followed_by = Duration::from_micros(last.abs_diff(time) * 100 / 9);
        Demuxed::Frame(DemuxedFrame { followed_by, ..DemuxedFrame::audio(data, time) })
    }));
}
