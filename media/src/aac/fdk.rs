//! AAC-LC through the Fraunhofer FDK library.

use bytes::Bytes;
use fdk_aac::enc::{
    AudioObjectType, BitRate, ChannelMode, Encoder, EncoderError, EncoderParams, Transport,
};
use tympan_engine::{Codec, Format};

use super::{AacEncoder, AacFrame};
use crate::Error;

/// The AAC encoder of the Fraunhofer FDK library, at a constant bit rate.
#[derive(Debug)]
pub struct FdkAacEncoder {
    encoder: Encoder,
    format: Format,
    delay: u32,
    input: Vec<i16>,
    output: Vec<u8>,
}

impl FdkAacEncoder {
    /// An encoder of one or two `channels` at `rate` Hz, making `bitrate` bits a second.
    pub fn new(rate: u32, channels: u8, bitrate: u32) -> Result<Self, Error> {
        let unsupported = |reason: &dyn std::fmt::Display| {
            let what = format!("{channels}-channel AAC at {rate} Hz and {bitrate} bit/s");
            Error::Unsupported(format!("{what}: {reason}"))
        };
        let mode = match channels {
            1 => ChannelMode::Mono,
            2 => ChannelMode::Stereo,
            _ => return Err(unsupported(&"only mono and stereo can be made")),
        };
        let (info, encoder) = Encoder::new(EncoderParams {
            bit_rate: BitRate::Cbr(bitrate),
            sample_rate: rate,
            transport: Transport::Raw,
            channels: mode,
            audio_object_type: AudioObjectType::Mpeg4LowComplexity,
        })
        .and_then(|encoder| Ok((encoder.info()?, encoder)))
        .map_err(|error: EncoderError| unsupported(&error))?;
        let config = info.confBuf[..info.confSize as usize].to_vec();
        Ok(Self {
            encoder,
            format: Format::audio(Codec::Aac, rate, channels).with_config(config),
            delay: info.nDelay,
            input: Vec::new(),
            output: vec![0; info.maxOutBufBytes as usize],
        })
    }
}

impl AacEncoder for FdkAacEncoder {
    fn format(&self) -> &Format {
        &self.format
    }

    fn delay(&self) -> u32 {
        self.delay
    }

    fn encode(&mut self, samples: &[f32]) -> Result<Option<Bytes>, Error> {
        if samples.len() != AacFrame::SAMPLES * usize::from(self.format.channels) {
            return Err(Error::Encoder(format!("{} samples are not one frame", samples.len())));
        }
        self.input.clear();
        self.input.extend(samples.iter().map(|sample| (sample * 32_768.0).round() as i16));
        let result = self.encoder.encode(&self.input, &mut self.output);
        let size = result.map_err(|error| Error::Encoder(error.to_string()))?.output_size;
        Ok((size > 0).then(|| Bytes::copy_from_slice(&self.output[..size])))
    }
}
