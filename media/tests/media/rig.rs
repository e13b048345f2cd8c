//! Sources, and a converter to play them into.

use tympan_engine::{Codec, Format, RoomTime};
use tympan_media::{AacConverter, AacFrame, FdkAacEncoder};

use crate::audio::{RATE, Sound, decode_aac, ffmpeg, ogg_packets};

/// 440 Hz at half level.
pub(crate) const TONE: &str = "0.5*sin(2*PI*440*t)";

/// A click in the middle of every second.
pub(crate) const CLICKS: &str = "0.7*cos(2*PI*1000*t)*between(mod(t,1),0.5,0.503)";

pub(crate) fn at(seconds: f64) -> RoomTime {
    RoomTime::from_nanos((seconds * 1e9).round() as i64)
}

/// Frames of 20 ms, each with its time in seconds from the start of the audio.
pub(crate) struct Source {
    pub(crate) format: Format,
    pub(crate) frames: Vec<(f64, Vec<u8>)>,
}

impl Source {
    /// `signal` is one expression for each channel, with `|` between them.
    pub(crate) fn pcm(signal: &str, rate: u32, seconds: f64) -> Self {
        let channels = signal.split('|').count();
        let bytes = ffmpeg(&format!("{} -f s16be", input(signal, rate, seconds)), &[]);
        let length = rate as usize / 50;
        let frames = bytes.chunks(length * channels * 2).enumerate();
        let frame = |(index, data): (usize, &[u8])| {
            ((index * length) as f64 / f64::from(rate), data.to_vec())
        };
        Self {
            format: Format::audio(Codec::Pcm, rate, channels as u8),
            frames: frames.map(frame).collect(),
        }
    }

    pub(crate) fn opus(signal: &str, seconds: f64) -> Self {
        let file = ffmpeg(&format!("{} -c:a libopus -f ogg", input(signal, 48_000, seconds)), &[]);
        let mut packets = ogg_packets(&file).into_iter();
        let head = packets.next().unwrap();
        let pre_skip = f64::from(u16::from_le_bytes([head[10], head[11]])) / RATE;
        let frames =
            packets.skip(1).enumerate().map(|(index, data)| (index as f64 * 0.02 - pre_skip, data));
        Self {
            format: Format::audio(Codec::Opus, 48_000, head[9]).with_config(head),
            frames: frames.collect(),
        }
    }

    pub(crate) fn retimed(mut self, mut time: impl FnMut(f64) -> f64) -> Self {
        self.frames.iter_mut().for_each(|frame| frame.0 = time(frame.0));
        self
    }

    pub(crate) fn without(mut self, lost: impl Fn(usize) -> bool) -> Self {
        let frames = self.frames.into_iter().enumerate();
        self.frames = frames.filter(|(index, _)| !lost(*index)).map(|(_, frame)| frame).collect();
        self
    }
}

fn input(signal: &str, rate: u32, seconds: f64) -> String {
    format!("-f lavfi -i aevalsrc='{signal}':s={rate} -t {seconds}")
}

pub(crate) struct Rig {
    pub(crate) converter: AacConverter,
}

impl Rig {
    pub(crate) fn new() -> Self {
        Self::with(48_000, 2)
    }

    pub(crate) fn with(rate: u32, channels: u8) -> Self {
        let encoder = FdkAacEncoder::new(rate, channels, 128_000).unwrap();
        Self { converter: AacConverter::new(encoder).unwrap() }
    }

    pub(crate) fn play(mut self, source: &Source) -> Self {
        self.converter.set_format(&source.format).unwrap();
        for (time, data) in &source.frames {
            self.converter.push(data, at(*time)).unwrap();
        }
        self
    }

    pub(crate) fn frames(&mut self) -> Vec<AacFrame> {
        std::iter::from_fn(|| self.converter.pop()).collect()
    }

    /// Ends the input, and decodes the output.
    pub(crate) fn hear(mut self) -> Sound {
        self.converter.finish().unwrap();
        let frames = self.frames();
        self.decode(&frames)
    }

    /// Decodes frames, which must follow each other exactly.
    pub(crate) fn decode(&self, frames: &[AacFrame]) -> Sound {
        let format = self.converter.format();
        for (index, frame) in frames.iter().enumerate() {
            let position = frame.time().ticks_since(frames[0].time(), format.clock_rate);
            assert_eq!(position, (index * AacFrame::SAMPLES) as i64);
        }
        let options = match format.channels {
            1 => "-ar 48000 -af pan=stereo|c0=c0|c1=c0",
            _ => "-ar 48000",
        };
        let samples =
            decode_aac(&format.config, frames.iter().map(|frame| &frame.data()[..]), options);
        let side = |side| samples.iter().copied().skip(side).step_by(2).collect();
        Sound { start: frames[0].time().as_secs_f64(), left: side(0), right: side(1) }
    }
}
