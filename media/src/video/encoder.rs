//! Pictures to coded frames.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use ffmpeg_next::format::Pixel;
use ffmpeg_next::{Dictionary, Packet, color, encoder, picture};
use tympan_engine::{Codec, RoomTime};
use tympan_rtp::Frame;
use tympan_rtp::bitstream::from_annex_b;

use super::{paste, planes};
use crate::ffmpeg::{encoder_failed, find_encoder};
use crate::limits::EncoderPermit;
use crate::{Error, Matrix, Scale, Scaler, VideoFrame};

const CLOCK_RATE: u32 = 90_000;
/// This makes 2.5 Mbit/s of 1280×720 at 30 frames a second, as browsers do.
const BITS_PER_PIXEL: f64 = 0.09;
/// Small pictures have more detail in each pixel.
const LEAST_BITRATE: u32 = 300_000;
/// A keyframe is not put off by a whole frame because times were rounded.
const ROUNDING: Duration = Duration::from_millis(2);
/// What one thread encodes in real time with room to spare.
const PIXELS_PER_THREAD: u32 = 1_280 * 720;

/// How video is encoded.
#[derive(Clone, Debug, PartialEq)]
pub struct VideoSettings {
    bitrate: Option<u32>,
    frame_rate: u32,
    keyframe_interval: Duration,
    scale: Scale,
}

impl Default for VideoSettings {
    fn default() -> Self {
        Self {
            bitrate: None,
            frame_rate: 30,
            keyframe_interval: Duration::from_secs(2),
            scale: Scale::Original,
        }
    }
}

impl VideoSettings {
    /// 30 frames a second, a keyframe every two seconds, and a bit rate that suits the size.
    pub fn new() -> Self {
        Self::default()
    }

    /// Spends up to this many bits a second. Simple pictures take fewer.
    #[must_use]
    pub fn bitrate(self, bitrate: u32) -> Self {
        Self { bitrate: Some(bitrate.max(10_000)), ..self }
    }

    /// Shares the bit rate out among this many frames a second. Each picture keeps its own time.
    #[must_use]
    pub fn frame_rate(self, frame_rate: u32) -> Self {
        Self { frame_rate: frame_rate.clamp(1, 240), ..self }
    }

    /// Makes a keyframe when there has been none for this long.
    #[must_use]
    pub fn keyframe_interval(self, keyframe_interval: Duration) -> Self {
        Self { keyframe_interval, ..self }
    }

    /// For a rendition that has this share of the pixels. Small pictures need more bits for each.
    pub(crate) fn scaled(&self, (width, height): (u32, u32), share: f64) -> Self {
        let bitrate = self.bitrate.map(|whole| (f64::from(whole) * share.powf(0.75)) as u32);
        Self { bitrate, scale: Scale::Exact(width, height), ..*self }
    }
}

/// Encodes pictures of any size as constrained-baseline H.264, or as VP8, and holds none back.
///
/// It blocks while it works. A [`VideoWriter`](crate::VideoWriter) runs one on another thread.
pub struct VideoEncoder {
    codec: Codec,
    settings: VideoSettings,
    scaler: Scaler,
    open: Option<(encoder::Video, Shape)>,
    /// Kept while it is opened anew for another size.
    permit: Option<EncoderPermit>,
    count: i64,
    /// `None` when the next frame must be a keyframe.
    last_keyframe: Option<RoomTime>,
}

/// What an open encoder cannot change.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Shape {
    size: (u32, u32),
    matrix: Matrix,
}

impl VideoEncoder {
    /// An encoder of `codec`, if this FFmpeg has one.
    pub fn new(codec: Codec, settings: VideoSettings) -> Result<Self, Error> {
        find(codec)?;
        Ok(Self {
            codec,
            settings,
            scaler: Scaler::new(),
            open: None,
            permit: None,
            count: 0,
            last_keyframe: None,
        })
    }

    /// Makes the next frame a keyframe.
    pub fn request_keyframe(&mut self) {
        self.last_keyframe = None;
    }

    /// Goes on with other settings, from a keyframe.
    pub(crate) fn change(&mut self, settings: VideoSettings) {
        (self.settings, self.open) = (settings, None);
    }

    /// Frees its memory until the next picture, which will be a keyframe.
    pub(crate) fn close(&mut self) {
        (self.open, self.permit) = (None, None);
    }

    /// Encodes one picture, less its last column or row if their number is odd. The frame's
    /// `time` is its room time at 90 kHz, and a keyframe carries its parameter sets.
    pub fn encode(&mut self, picture: &VideoFrame) -> Result<Frame, Error> {
        let picture = self.scaler.scale(picture, self.settings.scale)?;
        // VP8 has no way to name another matrix (RFC 6386 §9.2).
        let picture = &if self.codec == Codec::Vp8 { paste::in_bt601(&picture) } else { picture };
        let even = |length: u32| (length & !1).max(2);
        let size = (even(picture.width()), even(picture.height()));
        let shape = Shape { size, matrix: picture.matrix() };
        self.permit = Some(self.permit.take().map_or_else(EncoderPermit::take, Ok)?);
        let fitting = self.open.take().filter(|(_, open)| *open == shape);
        let open = fitting.map_or_else(|| self.open(shape).map(|encoder| (encoder, shape)), Ok)?;
        let (encoder, _) = self.open.insert(open);

        let time = picture.time();
        let mut input = planes::export(picture, size);
        input.set_pts(Some(self.count));
        self.count += 1;
        let interval = self.settings.keyframe_interval;
        let is_due = |last| time < last || time.since(last) + ROUNDING >= interval;
        if self.last_keyframe.is_none_or(is_due) {
            input.set_kind(picture::Type::I);
        }
        let mut packet = Packet::empty();
        encoder.send_frame(&input).map_err(encoder_failed)?;
        encoder.receive_packet(&mut packet).map_err(encoder_failed)?;
        if packet.is_key() {
            self.last_keyframe = Some(time);
        }
        let data = match (self.codec, packet.data().unwrap_or_default()) {
            (Codec::H264, data) => from_annex_b(data),
            (_, data) => Bytes::copy_from_slice(data),
        };
        let ticks = time.ticks_since(RoomTime::ZERO, CLOCK_RATE);
        Ok(Frame::new(data, ticks, time).with_keyframe(packet.is_key()))
    }

    fn open(
        &self,
        Shape { size: (width, height), matrix }: Shape,
    ) -> Result<encoder::Video, Error> {
        let frame_rate = self.settings.frame_rate;
        let suitable = f64::from(width * height) * f64::from(frame_rate) * BITS_PER_PIXEL;
        let bitrate = self.settings.bitrate.unwrap_or((suitable as u32).max(LEAST_BITRATE));
        let bitrate = bitrate.min(i32::MAX as u32);
        let mut encoder = find(self.codec)?.video().map_err(encoder_failed)?;
        encoder.set_width(width);
        encoder.set_height(height);
        encoder.set_format(Pixel::YUV420P);
        encoder.set_color_range(color::Range::MPEG);
        encoder.set_colorspace(planes::space_of(matrix));
        encoder.set_time_base((1, frame_rate as i32));
        encoder.set_frame_rate(Some((frame_rate as i32, 1)));
        // Keyframes are forced by time, not by count.
        encoder.set_gop(1 << 30);
        encoder.set_max_bit_rate(bitrate as usize);

        let mut options = Dictionary::new();
        // Chromium disregards a matrix that is stated without these.
        options.set("color_primaries", "bt709");
        options.set("color_trc", "bt709");
        options.set("bufsize", &bitrate.to_string());
        options.set("threads", &(width * height).div_ceil(PIXELS_PER_THREAD).min(8).to_string());
        let tuning: &[_] = match self.codec {
            Codec::H264 => &[
                ("preset", "veryfast"),
                ("tune", "zerolatency"),
                ("profile", "baseline"),
                ("crf", "21"),
                ("forced-idr", "1"),
                ("sc_threshold", "0"),
            ],
            _ => {
                encoder.set_bit_rate(bitrate as usize);
                &[
                    ("deadline", "realtime"),
                    ("cpu-used", "-8"),
                    ("lag-in-frames", "0"),
                    ("crf", "10"),
                ]
            }
        };
        tuning.iter().for_each(|(name, value)| options.set(name, value));
        encoder.open_with(options).map_err(|error| {
            Error::Unsupported(format!("{} of {width}×{height}: {error}", self.codec))
        })
    }
}

fn find(codec: Codec) -> Result<encoder::Encoder, Error> {
    match codec {
        Codec::H264 => find_encoder("libx264"),
        Codec::Vp8 => find_encoder("libvpx"),
        other => Err(Error::Unsupported(format!("video is encoded as H.264 or VP8, not {other}"))),
    }
}

impl fmt::Debug for VideoEncoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("VideoEncoder").field(&self.codec).field(&self.settings).finish()
    }
}
