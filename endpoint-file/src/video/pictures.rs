//! The frames that can be decoded, each with both of its times.

use std::sync::Arc;

use bytes::Bytes;
use ffmpeg_next::Packet;
use tympan_engine::Codec;

use super::framing::{self, Framing};
use super::timing::{DecodeTimes, ShowTimes};
use super::{CLOCK_RATE, DEFAULT_DURATION, Picture};
use crate::Fault;
use crate::container::Demuxer;
use crate::container::ffi::{self, OrderParser};

pub(super) struct Pictures {
    demuxer: Demuxer,
    codec: Codec,
    framing: Framing,
    /// For a file that does not say when frames are shown.
    show_times: Option<(OrderParser, ShowTimes)>,
    /// For a file that does not say when they are decoded.
    decode_times: Option<DecodeTimes>,
    /// When the next frame is decoded, should it have no time, and how long the last one was.
    next_time: i64,
    duration: i64,
    first_keyframe_read: bool,
    opening: Opening,
}

/// Frames that follow the first keyframe and are shown before it refer to what is not in the file.
#[derive(Clone, Copy)]
enum Opening {
    Awaited,
    At(i64),
    Over,
}

/// Lends a packet's own memory, so that it need not be copied.
struct Data(Arc<Packet>);

impl AsRef<[u8]> for Data {
    fn as_ref(&self) -> &[u8] {
        self.0.data().unwrap_or_default()
    }
}

impl Pictures {
    pub(super) fn new(demuxer: Demuxer, codec: Codec) -> Self {
        let parameters = demuxer.parameters();
        let may_reorder = framing::has_nal_units(codec);
        let lacks_show_times = may_reorder && demuxer.format_is(&["h264", "hevc", "avi", "mpeg"]);
        let lacks_decode_times = may_reorder && !demuxer.format_is(&["mov", "mpegts", "flv"]);
        let parser = lacks_show_times.then(|| OrderParser::new(demuxer.parameters())).flatten();
        Self {
            codec,
            framing: Framing::of(codec, ffi::extradata(&parameters)),
            show_times: parser.map(|parser| (parser, ShowTimes::default())),
            decode_times: lacks_decode_times
                .then(|| DecodeTimes::new(ffi::reorder_depth(&parameters))),
            next_time: 0,
            duration: DEFAULT_DURATION,
            first_keyframe_read: false,
            opening: Opening::Awaited,
            demuxer,
        }
    }

    pub(super) fn next(&mut self) -> Result<Option<Picture>, Fault> {
        while let Some(picture) = self.with_both_times()? {
            self.opening = match self.opening {
                Opening::Awaited => Opening::At(picture.time),
                Opening::At(start) if picture.time < start && !picture.keyframe => continue,
                Opening::At(_) | Opening::Over => Opening::Over,
            };
            return Ok(Some(picture));
        }
        Ok(None)
    }

    fn with_both_times(&mut self) -> Result<Option<Picture>, Fault> {
        while self.decode_times.as_ref().is_some_and(DecodeTimes::wants_more)
            && let Some(picture) = self.with_show_time()?
            && let Some(times) = &mut self.decode_times
        {
            times.push(picture);
        }
        match &mut self.decode_times {
            Some(times) => Ok(times.pop()),
            None => self.with_show_time(),
        }
    }

    fn with_show_time(&mut self) -> Result<Option<Picture>, Fault> {
        while self.show_times.as_ref().is_some_and(|(_, times)| times.wants_more())
            && let Some((picture, packet)) = self.read()?
            && let Some((parser, times)) = &mut self.show_times
        {
            times.push(picture, parser.order_of(&packet));
        }
        match &mut self.show_times {
            Some((_, times)) => Ok(times.pop()),
            None => Ok(self.read()?.map(|(picture, _)| picture)),
        }
    }

    /// The next frame from the first keyframe on.
    fn read(&mut self) -> Result<Option<(Picture, Arc<Packet>)>, Fault> {
        let mut passed_over = false;
        while let Some(packet) = self.demuxer.read()?.map(Arc::new) {
            if ffi::is_edited_out(&packet) {
                continue;
            }
            if self.first_keyframe_read || packet.is_key() {
                let picture = self.picture(&packet);
                self.first_keyframe_read = true;
                return Ok(Some((picture, packet)));
            }
            passed_over = true;
        }
        if passed_over { Err(Fault::Damaged("its video has no keyframe".into())) } else { Ok(None) }
    }

    fn picture(&mut self, packet: &Arc<Packet>) -> Picture {
        let new_config = Demuxer::new_config(packet);
        if let Some(config) = &new_config {
            self.framing = Framing::of(self.codec, config);
        }
        let ticks = |time| self.demuxer.ticks(time, CLOCK_RATE);
        let (shown, decoded) = (packet.pts().map(ticks), packet.dts().map(ticks));
        self.duration =
            Some(ticks(packet.duration())).filter(|&ticks| ticks > 0).unwrap_or(self.duration);
        let time = match self.show_times {
            None => shown.or(decoded),
            Some(_) if self.demuxer.format_is(&["avi"]) => decoded,
            // Any later time is FFmpeg's guess, so the frames are counted instead.
            Some(_) => shown.filter(|_| !self.first_keyframe_read),
        };
        let time = time.unwrap_or(self.next_time);
        let decoded = decoded.filter(|_| framing::has_nal_units(self.codec));
        let decode_time = decoded.map_or(time, |decoded| decoded.min(time));
        let counted_from = if self.decode_times.is_some() { time } else { decode_time };
        self.next_time = counted_from.saturating_add(self.duration);
        Picture {
            data: self.framing.to_native(Bytes::from_owner(Data(packet.clone()))),
            time,
            decode_time,
            duration: self.duration,
            keyframe: packet.is_key(),
            new_config,
            is_recoded: false,
        }
    }
}
