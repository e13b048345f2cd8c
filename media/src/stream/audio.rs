//! One unbroken run of AAC, from whatever audio there is or is not.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{Codec, EndpointError, Format, RoomTime};
use tympan_rtp::Frame;
use tympan_rtp::bitstream::SilentAac;

use super::Sink;
use super::input::Flow;
use crate::{AacConverter, AacFrame, Error};

/// Everything is converted to this, so that a change of publisher needs no new init segment.
const RATE: u32 = 48_000;
const CHANNELS: u8 = 2;
const BITRATES: RangeInclusive<u32> = 32_000..=512_000;
/// The converter fills at most a minute at a time.
const FILL_STEP: Duration = Duration::from_secs(30);
/// A longer hole is a wrong timestamp, and would take long to fill.
const LONGEST_HOLE: Duration = Duration::from_secs(3_600);

enum Mode {
    None,
    Convert(Box<AacConverter>),
    /// AAC passes through, with this frame in its holes.
    Pass(SilentAac),
    /// AAC of an unusual layout passes through, and its holes stay.
    PassOnly,
}

pub(super) struct GaplessAac {
    pub(super) flow: Flow,
    has_source: bool,
    bitrate: u32,
    mode: Mode,
    format: Option<Arc<Format>>,
    /// Whether the source's frames are in a format that `mode` takes.
    usable: bool,
    /// Where the last frame ends; before the first, where the timeline starts.
    end: RoomTime,
    begun: bool,
    ready: VecDeque<(Arc<Format>, Frame)>,
}

impl GaplessAac {
    pub(super) fn new(bitrate: u32) -> Result<Self, EndpointError> {
        if !BITRATES.contains(&bitrate) {
            return Err(format!("the audio bit rate must be in {BITRATES:?}, not {bitrate}").into());
        }
        Ok(Self {
            flow: Flow::Stopped,
            has_source: false,
            bitrate,
            mode: Mode::None,
            format: None,
            usable: false,
            end: RoomTime::ZERO,
            begun: false,
            ready: VecDeque::new(),
        })
    }

    pub(super) fn start_at(&mut self, start: RoomTime) {
        self.end = start;
    }

    pub(super) fn set_source(&mut self, present: bool) {
        (self.has_source, self.usable) = (present, false);
        self.flow = if present { Flow::Running } else { Flow::Stopped };
    }

    pub(super) fn has_source(&self) -> bool {
        self.has_source
    }

    pub(super) fn passes_through(&self) -> bool {
        matches!(self.mode, Mode::Pass(_) | Mode::PassOnly)
    }

    pub(super) fn end(&self) -> RoomTime {
        self.end
    }

    pub(super) fn format(&self) -> Option<&Arc<Format>> {
        self.format.as_ref()
    }

    pub(super) fn pop(&mut self) -> Option<(Arc<Format>, Frame)> {
        self.ready.pop_front()
    }

    /// Makes sure of a format to be silent in.
    pub(super) fn ensure_track(&mut self) -> Result<(), EndpointError> {
        if matches!(self.mode, Mode::None) { self.start_converting() } else { Ok(()) }
    }

    pub(super) fn set_format(
        &mut self,
        format: &Arc<Format>,
        sink: &impl Sink,
    ) -> Result<(), EndpointError> {
        self.usable = false;
        if format.codec == Codec::Aac {
            sink.check(format)?;
            self.convert(AacConverter::finish)?;
            self.format = Some(format.clone());
            self.mode = SilentAac::new(&format.config).map_or(Mode::PassOnly, Mode::Pass);
        } else {
            if !matches!(self.mode, Mode::Convert(_)) {
                self.start_converting()?;
            }
            self.convert(|converter| converter.set_format(format))?;
        }
        self.usable = true;
        Ok(())
    }

    pub(super) fn push(&mut self, frame: &Frame) -> Result<(), EndpointError> {
        let time = frame.room_time;
        if !self.usable || self.end.since(time) > FILL_STEP {
            return Ok(());
        }
        match &self.mode {
            Mode::Pass(silence) => self.pass(silence.clone(), frame),
            Mode::Convert(_) => {
                self.fill_to(time - FILL_STEP)?;
                self.convert(|converter| converter.push(&frame.data, time))
            }
            Mode::PassOnly | Mode::None => {
                self.emit(frame.data.clone(), time, time);
                Ok(())
            }
        }
    }

    /// Fills with silence what is missing before `time`.
    pub(super) fn fill_to(&mut self, time: RoomTime) -> Result<(), EndpointError> {
        if time <= self.end {
            return Ok(());
        }
        self.check_hole(time)?;
        match &self.mode {
            Mode::Convert(_) => {
                let mut step = self.end;
                while step < time {
                    step = time.min(step + FILL_STEP);
                    self.convert(|converter| converter.advance_to(step))?;
                }
            }
            Mode::Pass(silence) => {
                let (data, samples, rate) =
                    (silence.data().clone(), silence.samples(), silence.rate());
                while let end = self.end.add_ticks(samples.into(), rate)
                    && end <= time
                {
                    self.emit(data.clone(), self.end, end);
                }
            }
            Mode::PassOnly | Mode::None => self.end = time,
        }
        Ok(())
    }

    /// Gives all that is held back, and silence up to `until`.
    pub(super) fn finish(&mut self, until: RoomTime) -> Result<(), EndpointError> {
        self.fill_to(until)?;
        self.convert(AacConverter::finish)
    }

    fn check_hole(&self, time: RoomTime) -> Result<(), EndpointError> {
        match time.since(self.end) {
            hole if hole <= LONGEST_HOLE => Ok(()),
            hole => Err(format!("its time jumps by {} s", hole.as_secs()).into()),
        }
    }

    /// Puts a frame in the nearest place on the grid of those before it.
    fn pass(&mut self, silence: SilentAac, frame: &Frame) -> Result<(), EndpointError> {
        let (time, samples, rate) = (frame.room_time, i64::from(silence.samples()), silence.rate());
        let ahead = time.ticks_since(self.end, rate);
        if !self.begun && ahead >= -samples {
            // The first frame lays the grid, so that it and all after it keep their exact times.
            self.end = time.add_ticks(-(ahead.max(0) / samples * samples), rate);
        }
        // Over half a frame either way, so that a time near the middle does not flip to and fro.
        let slack = samples * 6 / 10;
        if time.ticks_since(self.end, rate) >= -slack {
            self.fill_to(time.add_ticks(samples - slack, rate))?;
            self.emit(frame.data.clone(), self.end, self.end.add_ticks(samples, rate));
        }
        Ok(())
    }

    fn start_converting(&mut self) -> Result<(), EndpointError> {
        let mut converter = AacConverter::open(RATE, CHANNELS, self.bitrate)?;
        converter.advance_to(self.end)?;
        self.format = Some(Arc::new(converter.format().clone()));
        self.mode = Mode::Convert(Box::new(converter));
        Ok(())
    }

    /// Does something with the converter, if one is in use, and takes the frames that it gives.
    fn convert(
        &mut self,
        action: impl FnOnce(&mut AacConverter) -> Result<(), Error>,
    ) -> Result<(), EndpointError> {
        let Mode::Convert(converter) = &mut self.mode else { return Ok(()) };
        let result = action(converter);
        for frame in std::iter::from_fn(|| converter.pop()).collect::<Vec<_>>() {
            let end = frame.time().add_ticks(AacFrame::SAMPLES as i64, RATE);
            // A new encoder's priming would overlap the AAC that passed through before it.
            if !self.begun || frame.time().add_ticks(AacFrame::SAMPLES as i64 / 2, RATE) > self.end
            {
                self.emit(frame.data().clone(), frame.time(), end);
            }
        }
        Ok(result?)
    }

    fn emit(&mut self, data: Bytes, time: RoomTime, end: RoomTime) {
        let Some(format) = self.format.clone() else { return };
        let ticks = time.ticks_since(RoomTime::ZERO, format.clock_rate);
        self.ready.push_back((format, Frame::new(data, ticks, time).with_keyframe(true)));
        (self.end, self.begun) = (self.end.max(end), true);
    }
}
