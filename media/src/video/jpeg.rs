//! Pictures as JPEG.

use bytes::Bytes;
use ffmpeg_next::format::Pixel;
use ffmpeg_next::{Dictionary, Packet, color};

use super::{paste, planes};
use crate::ffmpeg::{encoder_failed, find_encoder};
use crate::{Error, Plane, VideoFrame};

/// FFmpeg's quantiser, from 2 for the best to 31.
const QUANTISER: &str = "4";

impl VideoFrame {
    /// The picture as a JPEG file. This takes some milliseconds: keep it off async threads.
    pub fn to_jpeg(&self) -> Result<Bytes, Error> {
        // JPEG has the matrix of BT.601 and the full range (T.871, 7).
        let mut picture = paste::in_bt601(self);
        for plane in Plane::ALL {
            let (from, to, range) = if plane == Plane::Y { (16, 0, 219) } else { (128, 128, 224) };
            let widened = |value: u8| (to + (i32::from(value) - from) * 255 / range).clamp(0, 255);
            picture.plane_mut(plane).iter_mut().for_each(|it| *it = widened(*it) as u8);
        }
        let mut input = planes::export(&picture, (self.width(), self.height()));
        input.set_format(Pixel::YUVJ420P);
        input.set_color_range(color::Range::JPEG);

        let mut encoder = find_encoder("mjpeg")?.video().map_err(encoder_failed)?;
        encoder.set_width(self.width());
        encoder.set_height(self.height());
        encoder.set_format(Pixel::YUVJ420P);
        encoder.set_color_range(color::Range::JPEG);
        encoder.set_time_base((1, 1));
        let options = Dictionary::from_iter([("qmin", QUANTISER), ("qmax", QUANTISER)]);
        let (mut encoder, mut packet) =
            (encoder.open_with(options).map_err(encoder_failed)?, Packet::empty());
        encoder.send_frame(&input).map_err(encoder_failed)?;
        encoder.receive_packet(&mut packet).map_err(encoder_failed)?;
        Ok(Bytes::copy_from_slice(packet.data().unwrap_or_default()))
    }
}
