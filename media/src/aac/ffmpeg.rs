//! AAC-LC through FFmpeg's own encoder.

use std::fmt;

use bytes::Bytes;
use ffmpeg_next::format::sample::{Sample, Type};
use ffmpeg_next::{ChannelLayout, Dictionary, Packet, codec, encoder, frame};
use tympan_engine::{Codec, Format};

use super::{AacEncoder, AacFrame};
use crate::Error;
use crate::ffmpeg::{encoder_failed, extradata, find_encoder};

const INPUT: Sample = Sample::F32(Type::Planar);

/// FFmpeg's AAC encoder, for builds that cannot have FDK-AAC.
pub struct FfmpegAacEncoder {
    encoder: encoder::Audio,
    format: Format,
    position: i64,
}

impl FfmpegAacEncoder {
    /// An encoder of one or two `channels` at `rate` Hz, making `bitrate` bits a second.
    pub fn new(rate: u32, channels: u8, bitrate: u32) -> Result<Self, Error> {
        let unsupported = |reason: &dyn fmt::Display| {
            let what = format!("{channels}-channel AAC at {rate} Hz and {bitrate} bit/s");
            Error::Unsupported(format!("{what}: {reason}"))
        };
        if !(1..=2).contains(&channels) {
            return Err(unsupported(&"only mono and stereo can be made"));
        }
        let mut encoder = find_encoder("aac")?.audio().map_err(encoder_failed)?;
        encoder.set_rate(rate as i32);
        encoder.set_time_base((1, rate as i32));
        encoder.set_format(INPUT);
        encoder.set_channel_layout(ChannelLayout::default(channels.into()));
        encoder.set_bit_rate(bitrate as usize);
        encoder.set_flags(codec::Flags::GLOBAL_HEADER);
        let mut options = Dictionary::new();
        options.set("aac_coder", "fast");
        let encoder = encoder.open_with(options).map_err(|error| unsupported(&error))?;
        let config = extradata(&encoder).to_vec();
        let format = Format::audio(Codec::Aac, rate, channels).with_config(config);
        Ok(Self { encoder, format, position: 0 })
    }
}

impl AacEncoder for FfmpegAacEncoder {
    fn format(&self) -> &Format {
        &self.format
    }

    fn delay(&self) -> u32 {
        AacFrame::SAMPLES as u32
    }

    fn encode(&mut self, samples: &[f32]) -> Result<Option<Bytes>, Error> {
        let channels = usize::from(self.format.channels);
        if samples.len() != AacFrame::SAMPLES * channels {
            return Err(Error::Encoder(format!("{} samples are not one frame", samples.len())));
        }
        let mut input = frame::Audio::new(INPUT, AacFrame::SAMPLES, self.encoder.channel_layout());
        input.set_rate(self.format.clock_rate);
        input.set_pts(Some(self.position));
        self.position += AacFrame::SAMPLES as i64;
        for channel in 0..channels {
            let of_channel = samples.iter().skip(channel).step_by(channels);
            input.plane_mut(channel).iter_mut().zip(of_channel).for_each(|(to, from)| *to = *from);
        }
        self.encoder.send_frame(&input).map_err(encoder_failed)?;
        let mut packet = Packet::empty();
        let received = self.encoder.receive_packet(&mut packet).ok();
        Ok(received.and(packet.data()).map(Bytes::copy_from_slice))
    }
}

impl fmt::Debug for FfmpegAacEncoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FfmpegAacEncoder").field("format", &self.format).finish_non_exhaustive()
    }
}
