//! A file's video, as frames that a track can carry.

pub(crate) mod framing;
mod look;
mod pictures;
mod recoded;
mod tilt;
mod timing;

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use ffmpeg_next::codec::Id;
use tympan_engine::{Accept, Codec, Format, Mismatch, RoomTime};
use tympan_rtp::bitstream::{format_from_config, with_pixel_aspect};
use tympan_rtp::{Frame, Packetizer};

use self::look::Look;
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
    is_recoded: bool,
}

pub(crate) struct Video {
    /// It goes first, and may leave the rest of the stream to pass through.
    recoded: Option<Box<Recoded>>,
    coded: Option<Box<Pictures>>,
    ahead: VecDeque<Picture>,
    /// Is given the keyframes, for the format that it reads from them.
    tracker: Packetizer,
    format: Arc<Format>,
    look: Look,
    /// Whether frames have been seen out of order, which not every stream announces.
    reordered: bool,
}

impl Video {
    /// `None` if the stream is a still picture: not every file marks its cover art as such.
    pub(crate) fn new(mut demuxer: Demuxer) -> Result<Option<Self>, Fault> {
        let (parameters, look) = (demuxer.parameters(), Look::of(&demuxer.stream()));
        let codec = match parameters.id() {
            _ if look.tilt.is_some() => return Self::recoded(demuxer, look, None).map(Some),
            Id::H264 => Codec::H264,
            Id::HEVC => Codec::H265,
            Id::VP8 => Codec::Vp8,
            Id::VP9 => Codec::Vp9,
            Id::AV1 => Codec::Av1,
            _ if demuxer.has_packets(2)? => return Self::recoded(demuxer, look, None).map(Some),
            _ => return Ok(None),
        };
        // Without a configuration, the first keyframe has to tell.
        let format =
            format_from_config(codec, ffi::extradata(&parameters)).unwrap_or(Format::video(codec));
        let reordered = ffi::reorder_depth(&parameters) > 0 && framing::has_nal_units(codec);
        if let Some(last_hidden) = last_hidden_reference(&demuxer) {
            // Readers choose by the first format, so what follows it must ask no more of them.
            let plain = Accept::codecs([Codec::H264]).common_profiles();
            let can_follow =
                plain.refusing([Mismatch::Interlaced, Mismatch::Hdr]).check(&format).is_ok();
            let video = Self::recoded(demuxer, look, can_follow.then_some(last_hidden))?;
            return Ok(Some(Self { reordered: reordered && can_follow, ..video }));
        }
        let coded = Some(Box::new(Pictures::new(demuxer, codec)));
        Ok(Some(Self { coded, reordered, ..Self::of(format, look) }))
    }

    fn recoded(demuxer: Demuxer, look: Look, last_hidden: Option<usize>) -> Result<Self, Fault> {
        let recoded = Some(Box::new(Recoded::new(demuxer, look, last_hidden)?));
        Ok(Self { recoded, ..Self::of(Format::video(Codec::H264), look) })
    }

    fn of(format: Format, look: Look) -> Self {
        let (tracker, format) = (Packetizer::new(format.clone()), Arc::new(format));
        Self {
            recoded: None,
            coded: None,
            ahead: VecDeque::new(),
            tracker,
            format,
            look,
            reordered: false,
        }
    }

    fn next_picture(&mut self) -> Result<Option<Picture>, Fault> {
        if let Some(mut recoded) = self.recoded.take() {
            if let Some(picture) = recoded.next()? {
                self.recoded = Some(recoded);
                return Ok(Some(picture));
            }
            let Some(demuxer) = recoded.into_rest() else { return Ok(None) };
            let new_config = Some(ffi::extradata(&demuxer.parameters()).to_vec());
            let first = self.coded.insert(Box::new(Pictures::new(demuxer, Codec::H264))).next()?;
            return Ok(first.map(|first| Picture { new_config, ..first }));
        }
        self.coded.as_mut().map_or(Ok(None), |coded| coded.next())
    }

    pub(crate) fn next(&mut self) -> Result<Option<Sample>, Fault> {
        self.look_ahead()?;
        let Some(mut picture) = self.ahead.pop_front() else { return Ok(None) };
        self.update_format(&mut picture)?;
        let Picture { data, time, decode_time, duration, keyframe, .. } = picture;
        let format = self.format.clone();
        Ok(Some(Sample { format, data, time, decode_time, duration, keyframe, priming: 0 }))
    }

    fn look_ahead(&mut self) -> Result<(), Fault> {
        while self.ahead.len() < LOOKAHEAD
            && let Some(picture) = self.next_picture()?
        {
            self.reordered |= self.ahead.back().is_some_and(|before| {
                before.decode_time < picture.decode_time && before.time > picture.time
            });
            self.ahead.push_back(picture);
        }
        Ok(())
    }

    fn update_format(&mut self, picture: &mut Picture) -> Result<(), Fault> {
        let codec = self.format.codec;
        if let Some(config) = &picture.new_config
            && let Ok(format) = format_from_config(codec, config)
        {
            self.tracker.set_format(format);
        }
        if picture.keyframe {
            self.observe(picture);
            let own = self.tracker.format();
            if let Some(aspect) =
                self.look.pixel_aspect.filter(|it| !picture.is_recoded && *it != own.pixel_aspect)
                && let Some(restated) = with_pixel_aspect(own, &picture.data, aspect)
            {
                picture.data = restated;
                self.observe(picture);
            }
        }
        let mut format = self.tracker.format().clone();
        if format.width == 0 {
            return Err(Fault::Damaged(format!("the headers of its {codec} video cannot be read")));
        }
        self.look.orient(&mut format);
        if !picture.is_recoded {
            self.look.describe_pixels(&mut format);
        }
        format.b_frames |= self.reordered;
        if format != *self.format {
            self.format = Arc::new(format);
        }
        Ok(())
    }

    fn observe(&mut self, keyframe: &Picture) {
        let frame = Frame::new(keyframe.data.clone(), 0, RoomTime::ZERO).with_keyframe(true);
        // A malformed frame tells nothing, and is dealt with when it is written.
        _ = self.tracker.packetize(&frame);
    }
}

/// The last packet that an edit list hides and that others may build on. A track cannot mark frames
/// as hidden, so all up to it has to be encoded again.
fn last_hidden_reference(demuxer: &Demuxer) -> Option<usize> {
    let hidden: Vec<_> = ffi::hidden_packets(&demuxer.stream()).collect();
    let last = hidden[..hidden.iter().rposition(|it| !it)?].iter().rposition(|it| *it)?;
    // Nothing builds on the leading pictures of an open GOP.
    let is_leading = !hidden[0] && hidden[1..=last].iter().all(|it| *it);
    (!is_leading).then_some(last)
}
