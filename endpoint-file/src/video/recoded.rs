//! Video in a codec that tracks do not carry, decoded and encoded again as H.264.

use std::collections::VecDeque;

use ffmpeg_next::format::Pixel;
use ffmpeg_next::software::scaling::{self, Flags};
use ffmpeg_next::{Packet, codec, color, decoder, frame};
use tympan_engine::{Codec, RoomTime};
use tympan_media::{Matrix, Plane, VideoEncoder, VideoFrame, VideoSettings};

use super::{CLOCK_RATE, DEFAULT_DURATION, Picture};
use crate::Fault;
use crate::container::Demuxer;

pub(super) struct Recoded {
    demuxer: Demuxer,
    /// The packets that were read to tell video from a still picture.
    first: VecDeque<Packet>,
    decoder: decoder::Video,
    drained: bool,
    scaler: Option<scaling::Context>,
    encoder: VideoEncoder,
    duration: i64,
    /// When the next picture is shown, should it have no time; `None` before the first.
    next_time: Option<i64>,
}

impl Recoded {
    pub(super) fn new(demuxer: Demuxer, first: [Packet; 2]) -> Result<Self, Fault> {
        let name = match demuxer.parameters().id() {
            codec::Id::None => "of an unknown kind",
            id => id.name(),
        };
        let open = || {
            let mut decoder = codec::Context::from_parameters(demuxer.parameters())?.decoder();
            decoder.set_packet_time_base(demuxer.time_base());
            decoder.video()
        };
        let decoder = open().map_err(|_| Fault::VideoCodec(name.into()))?;
        let rates = [demuxer.stream().avg_frame_rate(), demuxer.stream().rate()].map(f64::from);
        let duration = (rates.into_iter().find(|rate| (0.1..=240.0).contains(rate)))
            .map_or(DEFAULT_DURATION, |rate| (f64::from(CLOCK_RATE) / rate).round() as i64);
        let settings = VideoSettings::new().frame_rate(CLOCK_RATE / duration as u32);
        let encoder = VideoEncoder::new(Codec::H264, settings).map_err(not_encoded)?;
        Ok(Self {
            demuxer,
            first: first.into(),
            decoder,
            drained: false,
            scaler: None,
            encoder,
            duration,
            next_time: None,
        })
    }

    pub(super) fn next(&mut self) -> Result<Option<Picture>, Fault> {
        let Some(frame) = self.decode()? else {
            let garbled = || Fault::Damaged("its video is garbled".into());
            return self.next_time.map(|_| None).ok_or_else(garbled);
        };
        let stated = frame.timestamp().map(|time| self.demuxer.ticks(time, CLOCK_RATE));
        let time = stated.or(self.next_time).unwrap_or(0);
        self.next_time = Some(time + self.duration);
        let picture = self.convert(&frame, RoomTime::ZERO.add_ticks(time, CLOCK_RATE));
        let picture = picture.ok_or_else(|| {
            let (name, width, height) = (self.decoder.id().name(), frame.width(), frame.height());
            Fault::VideoCodec(format!("{name} of {width}×{height}"))
        })?;
        let coded = self.encoder.encode(&picture).map_err(not_encoded)?;
        Ok(Some(Picture {
            data: coded.data,
            time,
            decode_time: time,
            duration: self.duration,
            keyframe: coded.keyframe,
            new_config: None,
        }))
    }

    /// Passes over damaged packets, as a player does.
    fn decode(&mut self) -> Result<Option<frame::Video>, Fault> {
        let mut frame = frame::Video::empty();
        while self.decoder.receive_frame(&mut frame).is_err() {
            if self.drained {
                return Ok(None);
            }
            let packet = match self.first.pop_front() {
                None => self.demuxer.read()?,
                first => first,
            };
            self.drained = packet.is_none();
            let sent = match packet {
                Some(packet) => self.decoder.send_packet(&packet),
                None => self.decoder.send_eof(),
            };
            if let Err(error) = sent {
                tracing::debug!(%error, "passing over a damaged video packet");
            }
        }
        Ok(Some(frame))
    }

    /// `frame` in YUV 4:2:0 with square pixels, which a DVD's are not.
    fn convert(&mut self, frame: &frame::Video, time: RoomTime) -> Option<VideoFrame> {
        let shape =
            Some(f64::from(frame.aspect_ratio())).filter(|shape| (0.25..4.0).contains(shape));
        let width = (f64::from(frame.width()) * shape.unwrap_or(1.0)).round() as u32;
        let (height, input) = (frame.height(), (frame.format(), frame.width(), frame.height()));
        if !(1..=VideoFrame::MAX_PIXELS).contains(&(u64::from(width) * u64::from(height))) {
            return None;
        }
        let fitting = self.scaler.take().filter(|scaler| {
            let from = scaler.input();
            (from.format, from.width, from.height) == input && scaler.output().width == width
        });
        let (format, flags) = (Pixel::YUV420P, Flags::BICUBIC);
        let open = || scaling::Context::get(input.0, input.1, height, format, width, height, flags);
        let mut scaled = frame::Video::empty();
        self.scaler.insert(fitting.or_else(|| open().ok())?).run(frame, &mut scaled).ok()?;

        let mut picture = VideoFrame::black(width, height, time);
        for (index, plane) in Plane::ALL.into_iter().enumerate() {
            picture.copy_plane_from(plane, scaled.data(index), scaled.stride(index));
        }
        Some(picture.with_matrix(match frame.color_space() {
            color::Space::BT709 => Matrix::Bt709,
            color::Space::Unspecified => Matrix::Unstated,
            _ => Matrix::Bt601,
        }))
    }
}

fn not_encoded(error: tympan_media::Error) -> Fault {
    Fault::NotConverted(error.to_string())
}
