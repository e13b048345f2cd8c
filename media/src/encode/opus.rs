//! Opus through libopus.

use bytes::Bytes;
use opus::{Application, Bitrate, Channels};
use tympan_engine::{Codec, Format};

use super::Encoder;
use crate::Error;

const RATE: u32 = 48_000;
/// 20 ms, as browsers send.
const FRAME_LENGTH: usize = 960;
/// One frame always fits one packet.
const MAX_SIZE: usize = 1_200;

pub(super) struct Opus {
    encoder: opus::Encoder,
    format: Format,
    delay: u32,
}

impl Opus {
    pub(super) fn new(channels: u8, bitrate: u32) -> Result<Self, Error> {
        let layout = match channels {
            1 => Channels::Mono,
            2 => Channels::Stereo,
            _ => return Err(Error::Unsupported(format!("Opus output in {channels} channels"))),
        };
        let mut encoder = opus::Encoder::new(RATE, layout, Application::Audio).map_err(failed)?;
        encoder
            .set_bitrate(Bitrate::Bits(bitrate.try_into().unwrap_or(i32::MAX)))
            .map_err(failed)?;
        let delay = encoder.get_lookahead().map_err(failed)?.unsigned_abs();
        Ok(Self { encoder, format: Format::audio(Codec::Opus, RATE, channels), delay })
    }
}

impl Encoder for Opus {
    fn format(&self) -> &Format {
        &self.format
    }

    fn frame_length(&self) -> usize {
        FRAME_LENGTH
    }

    fn delay(&self) -> u32 {
        self.delay
    }

    fn encode(&mut self, samples: &[f32]) -> Result<Option<Bytes>, Error> {
        let mut packet = [0; MAX_SIZE];
        let size = self.encoder.encode_float(samples, &mut packet).map_err(failed)?;
        Ok(Some(Bytes::copy_from_slice(&packet[..size])))
    }
}

fn failed(error: opus::Error) -> Error {
    Error::Encoder(format!("Opus: {}", error.description()))
}
