//! AAC through FFmpeg.

use ffmpeg_next::codec::Id;
use ffmpeg_next::format::sample::{Sample, Type};
use ffmpeg_next::{Packet, decoder, frame};
use tympan_engine::Format;

use super::Decoder;
use crate::channels::ChannelMap;
use crate::ffmpeg::open_decoder;
use crate::{AacFrame, Error};

pub(super) struct Aac {
    decoder: decoder::Opened,
    /// Both are as the latest frame had them: HE-AAC need not announce that it doubles them.
    rate: u32,
    length: usize,
    channels: usize,
    unmapped: Vec<f32>,
}

impl Aac {
    pub(super) fn new(format: &Format, channels: usize) -> Result<Self, Error> {
        if format.config.is_empty() {
            return Err(Error::Unsupported("AAC without an AudioSpecificConfig".into()));
        }
        let decoder = open_decoder(Id::AAC, &format.config)?;
        let (rate, length) = (format.clock_rate, AacFrame::SAMPLES);
        Ok(Self { decoder, rate, length, channels, unmapped: Vec::new() })
    }
}

impl Decoder for Aac {
    fn rate(&self) -> u32 {
        self.rate
    }

    fn length(&self, _payload: &[u8]) -> Result<usize, Error> {
        Ok(self.length)
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Error> {
        let undecodable = |error| Error::Frame(format!("AAC: {error}"));
        self.decoder.send_packet(&Packet::copy(payload)).map_err(undecodable)?;
        let mut frame = frame::Audio::empty();
        while self.decoder.receive_frame(&mut frame).is_ok() {
            // FFmpeg's frames have room for eight planes.
            let planes = frame.planes();
            if frame.format() != Sample::F32(Type::Planar) || !(1..=8).contains(&planes) {
                return Err(Error::Unsupported(format!("AAC in {} channels", frame.channels())));
            }
            (self.rate, self.length) = (frame.rate(), frame.samples());
            self.unmapped.resize(self.length * planes, 0.0);
            for plane in 0..planes {
                let places = self.unmapped.iter_mut().skip(plane).step_by(planes);
                places.zip(frame.plane::<f32>(plane)).for_each(|(to, from)| *to = *from);
            }
            ChannelMap::new(planes, self.channels).apply(&self.unmapped, out);
        }
        Ok(())
    }
}
