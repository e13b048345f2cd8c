//! WAV, for PCM. Until a file is finished its sizes are the largest, which means "to the end".

use std::io;
use std::time::Duration;

use bytes::{BufMut, Bytes};
use tympan_engine::Format;

use super::{Fragment, Muxer, Sample, Source, Totals, damaged, duration_of, read_bytes};

const HEADER: u32 = 44;
const INTEGER_PCM: u16 = 1;
const FASTEST_RATE: u32 = 768_000;
const PIECES_PER_SECOND: u32 = 50;

pub(super) struct Wav {
    rate: u32,
    channels: u16,
}

impl Wav {
    pub(super) fn new(format: &Format) -> Result<Self, String> {
        match format.clock_rate {
            rate @ ..=FASTEST_RATE => Ok(Self { rate, channels: format.channels.into() }),
            rate => Err(format!("its sample rate is {rate} Hz")),
        }
    }

    /// Reads past the header.
    pub(super) fn read(source: &mut Source, format: &Format) -> io::Result<Self> {
        let is_wav = read_bytes(source, HEADER.into())?.starts_with(b"RIFF");
        Self::new(format).ok().filter(|_| is_wav).ok_or_else(damaged)
    }

    /// The bytes of one instant, in all channels.
    fn stride(&self) -> u16 {
        2 * self.channels
    }

    /// Where the instant at `time` lies in the file.
    pub(super) fn position_of(&self, time: Duration) -> u64 {
        let instants = (time.as_secs_f64() * f64::from(self.rate)) as u64;
        instants.saturating_mul(self.stride().into()).saturating_add(HEADER.into())
    }

    /// Reads 20 ms, or the whole instants that are left, from `position` in the file.
    pub(super) fn read_samples(&self, source: &mut Source, position: u64) -> io::Result<Fragment> {
        let stride = u64::from(self.stride());
        let first = (position - u64::from(HEADER)) / stride;
        let count = u64::from(self.rate / PIECES_PER_SECOND).min(source.limit() / stride).max(1);
        let data = swapped(&read_bytes(source, count * stride)?).collect();
        let time = duration_of(first, self.rate);
        let sample = Sample { data, decoded: time, shown: time, keyframe: true };
        Ok(Fragment { samples: vec![sample], end: duration_of(first + count, self.rate) })
    }
}

/// Tracks are big-endian, and WAV is little-endian.
fn swapped(samples: &[u8]) -> impl Iterator<Item = u8> {
    samples.as_chunks().0.iter().flat_map(|&[first, second]| [second, first])
}

impl Muxer for Wav {
    fn extension(&self) -> &'static str {
        "wav"
    }

    fn header(&self, totals: Option<Totals>) -> Bytes {
        let bytes = totals.and_then(|totals| u32::try_from(totals.bytes).ok());
        let bytes_after = |start: u32| bytes.map_or(u32::MAX, |bytes| bytes - start);
        let mut header = b"RIFF".to_vec();
        header.put_u32_le(bytes_after(8));
        header.put_slice(b"WAVEfmt ");
        header.put_u32_le(16);
        header.put_u16_le(INTEGER_PCM);
        header.put_u16_le(self.channels);
        header.put_u32_le(self.rate);
        header.put_u32_le(self.rate * u32::from(self.stride()));
        header.put_u16_le(self.stride());
        header.put_u16_le(16);
        header.put_slice(b"data");
        header.put_u32_le(bytes_after(HEADER));
        header.into()
    }

    fn fragment(&mut self, fragment: &Fragment) -> io::Result<Bytes> {
        Ok(fragment.samples.iter().flat_map(|sample| swapped(&sample.data)).collect())
    }
}
