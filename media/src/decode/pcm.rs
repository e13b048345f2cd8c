//! Big-endian 16-bit samples.

use tympan_engine::Format;

use super::Decoder;
use crate::Error;
use crate::channels::ChannelMap;

pub(super) struct Pcm {
    rate: u32,
    map: ChannelMap,
    unmapped: Vec<f32>,
}

impl Pcm {
    pub(super) fn new(format: &Format, channels: usize) -> Result<Self, Error> {
        if format.channels == 0 {
            return Err(Error::Unsupported("PCM with no channels".into()));
        }
        let map = ChannelMap::new(format.channels.into(), channels);
        Ok(Self { rate: format.clock_rate, map, unmapped: Vec::new() })
    }
}

impl Decoder for Pcm {
    fn rate(&self) -> u32 {
        self.rate
    }

    fn length(&self, payload: &[u8]) -> Result<usize, Error> {
        let (size, channels) = (payload.len(), self.map.inputs());
        match size % (2 * channels) {
            0 => Ok(size / (2 * channels)),
            _ => Err(Error::Frame(format!("{size} bytes are not whole {channels}-channel PCM"))),
        }
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Error> {
        let (samples, _) = payload.as_chunks();
        self.unmapped.clear();
        self.unmapped
            .extend(samples.iter().map(|&bytes| f32::from(i16::from_be_bytes(bytes)) / 32_768.0));
        self.map.apply(&self.unmapped, out);
        Ok(())
    }
}
