//! A file's video, as frames that a track can carry.

pub(crate) mod framing;
mod pictures;
mod recoded;
mod timing;

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use ffmpeg_next::Stream;
use ffmpeg_next::codec::Id;
use ffmpeg_next::codec::packet::side_data;
use tympan_engine::{Codec, Format, RoomTime, Rotation};
use tympan_rtp::bitstream::format_from_config;
use tympan_rtp::{Frame, Packetizer};

use self::pictures::Pictures;
use self::recoded::Recoded;
use crate::Fault;
use crate::container::{Demuxer, ffi};
use crate::sample::Sample;

const CLOCK_RATE: u32 = 90_000;
/// What FFmpeg, too, assumes of a stream that states no frame rate.
const DEFAULT_DURATION: i64 = CLOCK_RATE as i64 / 25;
/// How many frames are looked at in advance: twice as many as H.264 and H.265 may reorder.
const LOOKAHEAD: usize = 32;

/// A frame whose format, and perhaps whose times, are yet to be settled.
#[derive(Default)]
struct Picture {
    data: Bytes,
    time: i64,
    decode_time: i64,
    duration: i64,
    keyframe: bool,
    /// The container's decoder configuration from here on.
    new_config: Option<Vec<u8>>,
}

enum Route {
    Coded(Box<Pictures>),
    Recoded(Box<Recoded>),
}

impl Route {
    fn next(&mut self) -> Result<Option<Picture>, Fault> {
        match self {
            Self::Coded(pictures) => pictures.next(),
            Self::Recoded(pictures) => pictures.next(),
        }
    }
}

pub(crate) struct Video {
    pictures: Route,
    ahead: VecDeque<Picture>,
    /// Is given the keyframes, for the format that it reads from them.
    tracker: Packetizer,
    format: Arc<Format>,
    rotation: Rotation,
    /// Whether frames have been seen out of order, which not every stream announces.
    reordered: bool,
}

impl Video {
    /// `None` if the stream is a still picture: not every file marks its cover art as such.
    pub(crate) fn new(demuxer: Demuxer) -> Result<Option<Self>, Fault> {
        let parameters = demuxer.parameters();
        let codec = match parameters.id() {
            Id::H264 => Codec::H264,
            Id::HEVC => Codec::H265,
            Id::VP8 => Codec::Vp8,
            Id::VP9 => Codec::Vp9,
            Id::AV1 => Codec::Av1,
            _ => return Self::recoded(demuxer),
        };
        // Without a configuration, the first keyframe has to tell.
        let format =
            format_from_config(codec, ffi::extradata(&parameters)).unwrap_or(Format::video(codec));
        let reordered = ffi::reorder_depth(&parameters) > 0 && framing::has_nal_units(codec);
        let rotation = rotation(&demuxer.stream());
        let pictures = Route::Coded(Box::new(Pictures::new(demuxer, codec)));
        Ok(Some(Self { reordered, ..Self::of(pictures, format, rotation) }))
    }

    fn recoded(mut demuxer: Demuxer) -> Result<Option<Self>, Fault> {
        let Some(first) = demuxer.read()?.zip(demuxer.read()?) else { return Ok(None) };
        let rotation = rotation(&demuxer.stream());
        let pictures = Route::Recoded(Box::new(Recoded::new(demuxer, first.into())?));
        Ok(Some(Self::of(pictures, Format::video(Codec::H264), rotation)))
    }

    fn of(pictures: Route, format: Format, rotation: Rotation) -> Self {
        let (tracker, format) = (Packetizer::new(format.clone()), Arc::new(format));
        Self { pictures, ahead: VecDeque::new(), tracker, format, rotation, reordered: false }
    }

    pub(crate) fn next(&mut self) -> Result<Option<Sample>, Fault> {
        self.look_ahead()?;
        let Some(picture) = self.ahead.pop_front() else { return Ok(None) };
        self.update_format(&picture)?;
        let Picture { data, time, decode_time, duration, keyframe, .. } = picture;
        let format = self.format.clone();
        Ok(Some(Sample { format, data, time, decode_time, duration, keyframe, priming: 0 }))
    }

    fn look_ahead(&mut self) -> Result<(), Fault> {
        while self.ahead.len() < LOOKAHEAD
            && let Some(picture) = self.pictures.next()?
        {
            self.reordered |= self.ahead.back().is_some_and(|before| {
                before.decode_time < picture.decode_time && before.time > picture.time
            });
            self.ahead.push_back(picture);
        }
        Ok(())
    }

    fn update_format(&mut self, picture: &Picture) -> Result<(), Fault> {
        let codec = self.format.codec;
        if let Some(config) = &picture.new_config
            && let Ok(format) = format_from_config(codec, config)
        {
            self.tracker.set_format(format);
        }
        if picture.keyframe {
            let frame = Frame::new(picture.data.clone(), 0, RoomTime::ZERO).with_keyframe(true);
            // A malformed frame tells nothing, and is dealt with when it is written.
            _ = self.tracker.packetize(&frame);
        }
        let mut format = self.tracker.format().clone();
        if format.width == 0 {
            return Err(Fault::Damaged(format!("the headers of its {codec} video cannot be read")));
        }
        format.rotation = self.rotation;
        format.b_frames |= self.reordered;
        if format != *self.format {
            self.format = Arc::new(format);
        }
        Ok(())
    }
}

/// The quarter turn that is nearest to what the stream's display matrix does.
fn rotation(stream: &Stream) -> Rotation {
    let matrix = stream.side_data().find(|data| data.kind() == side_data::Type::DisplayMatrix);
    let Some([cosine, sine, ..]) = matrix.as_ref().map(|matrix| matrix.data().as_chunks().0) else {
        return Rotation::Upright;
    };
    let (cosine, sine) = (i32::from_ne_bytes(*cosine), i32::from_ne_bytes(*sine));
    match sine.unsigned_abs() > cosine.unsigned_abs() {
        true if sine > 0 => Rotation::Quarter,
        true => Rotation::ThreeQuarters,
        false if cosine < 0 => Rotation::Half,
        false => Rotation::Upright,
    }
}
