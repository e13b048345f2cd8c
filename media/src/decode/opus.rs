//! Opus through libopus.

use opus::MSDecoder;
use tympan_engine::Format;

use super::Decoder;
use crate::Error;
use crate::channels::ChannelMap;

const RATE: u32 = 48_000;

/// Concealment comes in multiples of 2.5 ms.
const SHORTEST_FRAME: usize = 120;

pub(super) struct Opus {
    decoder: MSDecoder,
    pre_skip: usize,
    map: ChannelMap,
    unmapped: Vec<f32>,
}

impl Opus {
    pub(super) fn new(format: &Format, channels: usize) -> Result<Self, Error> {
        let head = match &format.config[..] {
            [] => Head::stereo(),
            bytes => Head::read(bytes)
                .ok_or_else(|| Error::Unsupported("its OpusHead cannot be read".into()))?,
        };
        let refused = |error| Error::Unsupported(format!("libopus refuses the OpusHead: {error}"));
        let mut decoder =
            MSDecoder::new(RATE, head.streams, head.coupled, &head.mapping).map_err(refused)?;
        decoder.set_gain(head.gain.into()).map_err(refused)?;
        let map = ChannelMap::new(head.mapping.len(), channels);
        Ok(Self { decoder, pre_skip: head.pre_skip.into(), map, unmapped: Vec::new() })
    }

    fn run(
        &mut self,
        input: &[u8],
        length: usize,
        fec: bool,
        out: &mut Vec<f32>,
    ) -> opus::Result<()> {
        let channels = self.map.inputs();
        self.unmapped.resize(length * channels, 0.0);
        let made = self.decoder.decode_float(input, &mut self.unmapped, fec)?;
        self.map.apply(&self.unmapped[..made * channels], out);
        Ok(())
    }
}

impl Decoder for Opus {
    fn rate(&self) -> u32 {
        RATE
    }

    fn length(&self, payload: &[u8]) -> Result<usize, Error> {
        opus::packet::get_nb_samples(payload, RATE).map_err(undecodable)
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Error> {
        self.run(payload, self.length(payload)?, false, out).map_err(undecodable)
    }

    fn conceal(&mut self, length: usize, next: Option<&[u8]>, out: &mut Vec<f32>) {
        let length = (length + SHORTEST_FRAME / 2) / SHORTEST_FRAME * SHORTEST_FRAME;
        // What cannot be concealed becomes silence, so a failure needs no handling.
        _ = self.run(next.unwrap_or_default(), length, next.is_some(), out);
    }

    fn pre_skip(&self) -> usize {
        self.pre_skip
    }
}

fn undecodable(error: opus::Error) -> Error {
    Error::Frame(format!("Opus: {}", error.description()))
}

/// What decoding needs of an `OpusHead` (RFC 7845 §5.1).
struct Head {
    pre_skip: u16,
    gain: i16,
    streams: u8,
    coupled: u8,
    /// The coded channel of each output channel, in the order of WAV files.
    mapping: Vec<u8>,
}

impl Head {
    /// It decodes mono packets too, and a sender may switch between the two.
    fn stereo() -> Self {
        Self { pre_skip: 0, gain: 0, streams: 1, coupled: 1, mapping: vec![0, 1] }
    }

    fn read(bytes: &[u8]) -> Option<Self> {
        let field = |at: usize| bytes.get(at..)?.first_chunk::<2>().copied();
        let (pre_skip, gain) = (u16::from_le_bytes(field(10)?), i16::from_le_bytes(field(16)?));
        let family = *bytes.get(18).filter(|_| bytes.starts_with(b"OpusHead"))?;
        if family == 0 {
            return Some(Self { pre_skip, gain, ..Self::stereo() });
        }
        let [streams, coupled] = field(19)?;
        let coded = bytes.get(21..21 + usize::from(bytes[9]))?;
        let from_vorbis_order: &[usize] = match (family, coded.len()) {
            (1, 3) => &[0, 2, 1],
            (1, 5) => &[0, 2, 1, 3, 4],
            (1, 6) => &[0, 2, 1, 5, 3, 4],
            (1, 7) => &[0, 2, 1, 6, 5, 3, 4],
            (1, 8) => &[0, 2, 1, 7, 5, 6, 3, 4],
            _ => return Some(Self { pre_skip, gain, streams, coupled, mapping: coded.to_vec() }),
        };
        let mapping = from_vorbis_order.iter().map(|&channel| coded[channel]).collect();
        Some(Self { pre_skip, gain, streams, coupled, mapping })
    }
}
