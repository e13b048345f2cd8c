//! The packets of one stream.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use ffmpeg_next::codec::Parameters;
use ffmpeg_next::codec::packet::side_data;
use ffmpeg_next::format::context::Input;
use ffmpeg_next::{Error, Packet, Rational, Stream};

use super::streams::LateStreams;
use super::{MediaFile, ffi};
use crate::Fault;
use crate::sample::{SECOND, divide_rounding, to_ticks};

/// How many times in a row a demuxer may stumble before the file counts as lost.
const MAX_STUMBLES: usize = 1_000;

pub(crate) struct Demuxer {
    input: Input,
    index: usize,
    time_base: Rational,
    /// Packets that have been looked at.
    first: VecDeque<Packet>,
    /// How many streams the file had shown when it was opened.
    listed: usize,
    late_streams: Arc<LateStreams>,
}

impl Demuxer {
    /// Reads the stream at `index` of `input`, which is a probe of `file` and has that stream.
    pub(crate) fn new(file: &MediaFile, mut input: Input, index: usize) -> Self {
        let time_base = input.stream(index).map_or(Rational(1, 1), |stream| stream.time_base());
        ffi::discard_other_streams(&mut input, index);
        let (listed, late_streams) = (input.nb_streams() as usize, file.late_streams.clone());
        let mut demuxer =
            Self { input, index, time_base, first: VecDeque::new(), listed, late_streams };
        // Its index leads to each packet, so a buffer would only read the other streams' too.
        if demuxer.format_is(&["mov"]) {
            ffi::read_unbuffered(&mut demuxer.input);
        }
        demuxer
    }

    /// Whether the stream has so many packets. They are still to be read.
    pub(crate) fn has_packets(&mut self, count: usize) -> Result<bool, Fault> {
        while self.first.len() < count
            && let Some(packet) = self.read_on()?
        {
            self.first.push_back(packet);
        }
        Ok(self.first.len() >= count)
    }

    /// Makes `packet` the next to be read.
    pub(crate) fn put_back(&mut self, packet: Packet) {
        self.first.push_front(packet);
    }

    pub(crate) fn stream(&self) -> Stream<'_> {
        self.input.stream(self.index).expect("streams are never removed")
    }

    pub(crate) fn parameters(&self) -> Parameters {
        self.stream().parameters()
    }

    pub(crate) fn time_base(&self) -> Rational {
        self.time_base
    }

    /// Whether the file's format is one of these, by FFmpeg's names.
    pub(crate) fn format_is(&self, names: &[&str]) -> bool {
        self.input.format().name().split(',').any(|name| names.contains(&name))
    }

    /// The length of the whole file, as stated or estimated.
    pub(crate) fn duration(&self) -> Option<Duration> {
        u64::try_from(self.input.duration()).ok().map(Duration::from_micros)
    }

    /// One of the stream's times or durations, at `rate` ticks a second.
    pub(crate) fn ticks(&self, time: i64, rate: u32) -> i64 {
        let scaled = i128::from(time) * i128::from(self.time_base.numerator()) * SECOND;
        to_ticks(divide_rounding(scaled, self.time_base.denominator().into()), rate)
    }

    /// The next packet that has data.
    pub(crate) fn read(&mut self) -> Result<Option<Packet>, Fault> {
        self.first.pop_front().map_or_else(|| self.read_on(), |first| Ok(Some(first)))
    }

    fn read_on(&mut self) -> Result<Option<Packet>, Fault> {
        let mut stumbles = 0;
        while stumbles < MAX_STUMBLES {
            let mut packet = Packet::empty();
            match packet.read(&mut self.input) {
                Ok(()) if self.is_wanted(&packet) => return Ok(Some(packet)),
                Ok(()) if packet.stream() < self.listed => {}
                Ok(()) => self.late_streams.note(&self.input, packet.stream()),
                Err(Error::Eof) => return Ok(None),
                Err(_) => match ffi::read_error(&self.input) {
                    Some(error) => return Err(Fault::Unreadable(error)),
                    None => stumbles += 1,
                },
            }
        }
        // Some demuxers take a last packet that is cut short for an error.
        match ffi::has_read_to_end(&self.input) {
            true => Ok(None),
            false => Err(Fault::Damaged("its packets cannot be read".into())),
        }
    }

    fn is_wanted(&self, packet: &Packet) -> bool {
        // Other formats also flag packets that are whole, or of use in part.
        let cut_short = packet.is_corrupt() && self.format_is(&["mov"]);
        packet.stream() == self.index && packet.size() > 0 && !cut_short
    }

    /// The decoder configuration that takes effect with this packet, if it brings one.
    pub(crate) fn new_config(packet: &Packet) -> Option<Vec<u8>> {
        let found = packet.side_data().find(|data| data.kind() == side_data::Type::NewExtraData);
        found.map(|data| data.data().to_vec())
    }

    /// How many audio samples from this packet on are not to be heard, if it says so.
    pub(crate) fn samples_to_skip(packet: &Packet) -> Option<i64> {
        let found = packet.side_data().find(|data| data.kind() == side_data::Type::SkipSamples)?;
        Some(u32::from_le_bytes(*found.data().first_chunk()?).into())
    }
}
