//! WebVTT, for text.

use std::io;

use bytes::Bytes;
use tympan_engine::RoomTime;
use tympan_rtp::{Cue, Frame};

use super::{Fragment, Muxer, Sample, Totals};

pub(super) struct WebVtt;

impl Muxer for WebVtt {
    fn extension(&self) -> &'static str {
        "vtt"
    }

    fn header(&self, _: Option<Totals>) -> Bytes {
        Cue::WEBVTT_HEADER.into()
    }

    fn fragment(&mut self, fragment: &Fragment) -> io::Result<Bytes> {
        let block = |sample: &Sample| {
            let frame = Frame::new(sample.data.clone(), 0, RoomTime::ZERO + sample.shown);
            Ok(Cue::from_frame(&frame).map_err(io::Error::other)?.to_webvtt(RoomTime::ZERO))
        };
        fragment.samples.iter().map(block).collect::<io::Result<String>>().map(Bytes::from)
    }
}
