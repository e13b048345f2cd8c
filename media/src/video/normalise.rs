//! Whatever a decoder gives, as a progressive, upright SDR picture with square pixels.

use ffmpeg_next::format::Pixel;
use ffmpeg_next::{color, frame};
use tympan_engine::{Codec, ColourSpace, Format, Ratio, RoomTime, Rotation};

use super::deinterlace::deinterlace;
use super::planes;
use super::tone_map::ToneMap;
use crate::ffmpeg::colour_codes;
use crate::{Error, Scale, Scaler, VideoFrame};

/// Makes our frames of FFmpeg's. It is public only for the file endpoint, which has decoders of its own.
#[doc(hidden)]
#[derive(Default)]
pub struct Normaliser {
    converter: Scaler,
    scaler: Scaler,
    tone_map: Option<ToneMap>,
    /// The last picture, if it was interlaced.
    fields: Option<VideoFrame>,
}

impl Normaliser {
    /// What `format` says of the picture's look comes before what the decoder found.
    pub fn run(
        &mut self,
        frame: frame::Video,
        format: &Format,
        scale: Scale,
        time: RoomTime,
    ) -> Result<VideoFrame, Error> {
        let mut look = format.clone().with_size(frame.width(), frame.height());
        if look.has_square_pixels() {
            let stated = frame.aspect_ratio();
            let terms =
                [stated.numerator(), stated.denominator()].map(|it| it.try_into().unwrap_or(0));
            look.pixel_aspect = Ratio::new(terms[0], terms[1]).unwrap_or(Ratio::ONE);
        }
        let (width, height) = look.upright_size();
        let size = planes::turned(scale.of(width.max(1), height.max(1)), look.rotation);
        let colour = colour_of(&frame, format);

        let picture = if frame.is_interlaced() {
            let (own_size, is_top_first) = ((frame.width(), frame.height()), frame.is_top_first());
            let fields = self.convert(frame, colour, own_size, time)?;
            let whole = deinterlace(&fields, self.fields.as_ref(), is_top_first);
            self.fields = Some(fields);
            self.scaler.scale(&whole, Scale::Exact(size.0, size.1))?
        } else {
            self.fields = None;
            self.convert(frame, colour, size, time)?
        };
        let is_upright = look.rotation == Rotation::Upright && !look.mirrored;
        Ok(if is_upright {
            picture
        } else {
            planes::orient(&picture, look.rotation, look.mirrored)
        })
    }

    fn convert(
        &mut self,
        mut frame: frame::Video,
        colour: ColourSpace,
        size: (u32, u32),
        time: RoomTime,
    ) -> Result<VideoFrame, Error> {
        let matrix = planes::matrix_of(colour.matrix);
        // The scaler learns of the full range only from the pixel format, and has none for deep ones.
        let limits_range = match frame.format() {
            _ if !colour.full_range => Some(frame.format()),
            Pixel::YUV420P => Some(Pixel::YUVJ420P),
            Pixel::YUV422P => Some(Pixel::YUVJ422P),
            Pixel::YUV444P => Some(Pixel::YUVJ444P),
            Pixel::YUV420P10LE | Pixel::YUV422P10LE | Pixel::YUV444P10LE => None,
            other => Some(other),
        };
        let Some(format) = limits_range.filter(|_| !ToneMap::is_needed(colour)) else {
            let deep = self.converter.run(&frame, Pixel::YUV420P10LE, size)?;
            // The scaler has limited the range of the formats that it knows to be full.
            let is_limited =
                matches!(frame.format(), Pixel::YUVJ420P | Pixel::YUVJ422P | Pixel::YUVJ444P);
            let colour = ColourSpace { full_range: colour.full_range && !is_limited, ..colour };
            self.tone_map.take_if(|map| map.colour != colour);
            return Ok(self
                .tone_map
                .get_or_insert_with(|| ToneMap::new(colour))
                .apply(&deep, matrix, time));
        };
        frame.set_format(format);
        if (format, (frame.width(), frame.height())) != (Pixel::YUV420P, size) {
            frame = self.converter.run(&frame, Pixel::YUV420P, size)?;
        }
        Ok(VideoFrame::borrowing(frame, time).with_matrix(matrix))
    }
}

impl std::fmt::Debug for Normaliser {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Normaliser").finish_non_exhaustive()
    }
}

/// Its matrix is always stated, since a guess by size must be made before scaling.
fn colour_of(frame: &frame::Video, format: &Format) -> ColourSpace {
    let ([primaries, transfer, matrix], is_rgb) = colour_codes(frame);
    let full_range = frame.color_range() == color::Range::JPEG;
    let colour = format.colour.or(ColourSpace { primaries, transfer, matrix, full_range });
    match format.codec {
        // The scaler turns RGB into BT.601.
        _ if is_rgb => ColourSpace { full_range: false, matrix: 6, ..colour },
        Codec::Vp8 | Codec::Jpeg => colour.or(ColourSpace::bt601()),
        _ => ColourSpace { matrix: colour.matrix_for(frame.width(), frame.height()), ..colour },
    }
}
