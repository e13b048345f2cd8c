//! All other audio, decoded to PCM in mono or stereo at its own rate.

use std::sync::Arc;

use bytes::Bytes;
use ffmpeg_next::format::sample;
use ffmpeg_next::software::resampling;
use ffmpeg_next::{ChannelLayout, Error, Packet, codec, decoder, frame};
use tympan_engine::{Codec, Format};

use crate::Fault;
use crate::container::Demuxer;
use crate::sample::Sample;

const OUTPUT: sample::Sample = sample::Sample::I16(sample::Type::Packed);

/// The length of the frames that PCM is sent in: 20 ms, whatever the codec's own were.
pub(super) fn frame_ticks(rate: u32) -> usize {
    (rate as usize / 50).max(1)
}

pub(super) struct Decoded {
    decoder: decoder::Audio,
    converter: Option<(resampling::Context, Arc<Format>)>,
    /// What is left of the last decoded frame, and when it starts.
    rest: Bytes,
    time: i64,
}

impl Decoded {
    pub(super) fn new(demuxer: &Demuxer) -> Result<Self, Fault> {
        let open = || {
            let mut decoder = codec::Context::from_parameters(demuxer.parameters())?.decoder();
            // With this the decoder moves a frame's time when it cuts priming off.
            decoder.set_packet_time_base(demuxer.time_base());
            decoder.audio()
        };
        let decoder = open().map_err(|_| match demuxer.parameters().id() {
            codec::Id::None => Fault::AudioCodec("of an unknown kind".into()),
            id => Fault::AudioCodec(id.name().into()),
        })?;
        Ok(Self { decoder, converter: None, rest: Bytes::new(), time: 0 })
    }

    pub(super) fn send(&mut self, packet: &Packet) {
        if let Err(error) = self.decoder.send_packet(packet) {
            tracing::debug!(%error, "passing over a damaged audio packet");
        }
    }

    /// What the decoder still holds after the last packet.
    pub(super) fn drain(&mut self, demuxer: &Demuxer) -> Result<Option<Sample>, Fault> {
        // It only objects to being told again.
        _ = self.decoder.send_eof();
        self.receive(demuxer)
    }

    /// `None` when the decoder needs another packet.
    pub(super) fn receive(&mut self, demuxer: &Demuxer) -> Result<Option<Sample>, Fault> {
        while self.rest.is_empty() {
            let mut frame = frame::Audio::empty();
            if self.decoder.receive_frame(&mut frame).is_err() {
                return Ok(None);
            }
            self.rest = self.convert(&mut frame).map_err(|_| {
                let (name, channels) = (self.decoder.id().name(), frame.channels());
                Fault::AudioCodec(format!("{name} in {channels} channels"))
            })?;
            self.time = frame.pts().map_or(self.time, |time| demuxer.ticks(time, frame.rate()));
        }
        let Some((_, format)) = &self.converter else { return Ok(None) };
        let instant = 2 * usize::from(format.channels);
        let ticks = frame_ticks(format.clock_rate).min(self.rest.len() / instant);
        let data = self.rest.split_to(ticks * instant);
        let sample = Sample::audio(format, data, self.time, ticks as i64);
        self.time += sample.duration;
        Ok(Some(sample))
    }

    fn convert(&mut self, frame: &mut frame::Audio) -> Result<Bytes, Error> {
        if frame.channel_layout().is_empty() {
            frame.set_channel_layout(ChannelLayout::default(frame.channels().into()));
        }
        let fitting = self.converter.take().filter(|(converter, _)| {
            let input = converter.input();
            (input.format, input.channel_layout, input.rate)
                == (frame.format(), frame.channel_layout(), frame.rate())
        });
        let converter = fitting.map_or_else(|| converter_for(frame), Ok)?;
        let (converter, format) = self.converter.insert(converter);
        let mut output = frame::Audio::empty();
        converter.run(frame, &mut output)?;
        if output.samples() == 0 {
            return Ok(Bytes::new());
        }
        let samples = output.data(0).as_chunks().0.iter();
        let samples = samples.take(output.samples() * usize::from(format.channels));
        Ok(samples.flat_map(|&sample| i16::from_ne_bytes(sample).to_be_bytes()).collect())
    }
}

fn converter_for(frame: &frame::Audio) -> Result<(resampling::Context, Arc<Format>), Error> {
    let (channels, rate) = (if frame.channels() == 1 { 1 } else { 2 }, frame.rate());
    let (from, to) = (frame.channel_layout(), ChannelLayout::default(channels.into()));
    let converter = resampling::Context::get(frame.format(), from, rate, OUTPUT, to, rate)?;
    Ok((converter, Arc::new(Format::audio(Codec::Pcm, rate, channels))))
}
