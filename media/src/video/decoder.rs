//! Coded frames to pictures.

use std::sync::Arc;

use ffmpeg_next::codec::Id;
use ffmpeg_next::{Packet, decoder, frame};
use tympan_engine::{Codec, Format, RoomTime};
use tympan_rtp::Frame;
use tympan_rtp::bitstream::to_annex_b;

use super::{Normaliser, Scale};
use crate::ffmpeg::open_decoder;
use crate::{Error, VideoFrame, limits};

/// Follows a track's formats, and gives its pictures in the order they are shown.
pub(crate) struct VideoDecoder {
    format: Arc<Format>,
    /// With the format that it was opened for.
    open: Option<(decoder::Opened, Arc<Format>)>,
    normaliser: Normaliser,
    pub(crate) scale: Scale,
    /// Earlier pictures are decoded, since others build on them, but not given.
    pub(crate) wanted_from: RoomTime,
    /// How many pictures that has been so far.
    pub(crate) passed_over: u64,
}

impl VideoDecoder {
    pub(crate) fn new(format: Arc<Format>) -> Self {
        Self {
            format,
            open: None,
            normaliser: Normaliser::default(),
            scale: Scale::Original,
            wanted_from: RoomTime::from_nanos(i64::MIN),
            passed_over: 0,
        }
    }

    /// The rotation applies at once, and the rest from the next keyframe.
    pub(crate) fn set_format(&mut self, format: Arc<Format>) {
        self.format = format;
    }

    pub(crate) fn decode(&mut self, frame: &Frame, out: &mut Vec<VideoFrame>) -> Result<(), Error> {
        let format = self.format.clone();
        limits::check_picture(format.width, format.height)?;
        let fits = |open: &Format| open.codec == format.codec && open.config == format.config;
        if frame.keyframe && !self.open.as_ref().is_some_and(|(_, open)| fits(open)) {
            self.finish(out)?;
            self.open = Some((open(&format)?, format));
        }
        let Some((decoder, format)) = self.open.as_mut().filter(|_| !frame.data.is_empty()) else {
            return Ok(());
        };
        let mut packet = match format.codec {
            // Without a record, FFmpeg expects start codes.
            Codec::H264 | Codec::H265 if format.config.is_empty() => {
                Packet::copy(&[&to_annex_b(&frame.data)[..], &[0]].concat())
            }
            // Not every camera sends the marker that ends a picture.
            Codec::Jpeg => Packet::copy(&[&frame.data[..], &[0xff, 0xd9]].concat()),
            _ => Packet::copy(&frame.data),
        };
        packet.set_pts(Some(frame.room_time.as_nanos()));
        let codec = format.codec;
        let sent = decoder.send_packet(&packet);
        self.receive(out)?;
        sent.map_err(|error| Error::Frame(format!("{codec}: {error}")))
    }

    /// Gives the pictures that were held back for reordering. Decoding goes on at a keyframe.
    pub(crate) fn finish(&mut self, out: &mut Vec<VideoFrame>) -> Result<(), Error> {
        if let Some((decoder, _)) = &mut self.open {
            // It only objects to being told again.
            _ = decoder.send_eof();
        }
        let received = self.receive(out);
        self.open = None;
        received
    }

    fn receive(&mut self, out: &mut Vec<VideoFrame>) -> Result<(), Error> {
        let Some((decoder, opened_for)) = &mut self.open else { return Ok(()) };
        let is_present = opened_for.config == self.format.config;
        let mut look = Format::clone(if is_present { &self.format } else { opened_for });
        look.rotation = self.format.rotation;
        loop {
            let mut frame = frame::Video::empty();
            if decoder.receive_frame(&mut frame).is_err() {
                return Ok(());
            }
            match frame.pts().map(RoomTime::from_nanos) {
                Some(time) if time >= self.wanted_from => {
                    out.push(self.normaliser.run(frame, &look, self.scale, time)?);
                }
                _ => self.passed_over += 1,
            }
        }
    }
}

fn open(format: &Format) -> Result<decoder::Opened, Error> {
    // A track's NAL units have four-byte lengths, whatever a container's record says at `place`.
    let record = |place: usize| {
        let mut record = format.config.to_vec();
        if let Some(length_size) = record.get_mut(place) {
            *length_size |= 3;
        }
        record
    };
    match format.codec {
        Codec::H264 => open_decoder(Id::H264, &record(4)),
        Codec::H265 => open_decoder(Id::HEVC, &record(21)),
        Codec::Vp8 => open_decoder(Id::VP8, &[]),
        Codec::Vp9 => open_decoder(Id::VP9, &[]),
        Codec::Av1 => open_decoder(Id::AV1, &[]),
        Codec::Jpeg => open_decoder(Id::MJPEG, &[]),
        other => Err(Error::Unsupported(format!("{other} cannot be decoded as video"))),
    }
}
