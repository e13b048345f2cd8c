//! The boxes of a file, for a caller that decides on the cuts itself.

use bytes::Bytes;

use crate::fragment::{self, Entry, Run};
use crate::time::LONGEST_SPAN;
use crate::{Error, Format, Sample, Time, header};

/// Keeps a fragment well within the signed 32 bits of its data offsets.
const LARGEST_FRAGMENT: usize = 1 << 30;

/// Writes a fragmented MP4 file, in the fragments that it is given.
///
/// Unlike a [`Muxer`](crate::Muxer) it holds nothing back, and moves and drops no sample. Parameter
/// sets stay in the samples, so they may change on the way.
#[derive(Debug)]
pub struct Fragmenter {
    formats: Vec<Format>,
    fragments: u32,
}

impl Fragmenter {
    /// For a track in this format.
    pub fn new(format: Format) -> Self {
        Self { formats: vec![format.keeping_parameter_sets()], fragments: 0 }
    }

    /// Adds a further track.
    #[must_use]
    pub fn with_track(mut self, format: Format) -> Self {
        self.formats.push(format.keeping_parameter_sets());
        self
    }

    /// What the file begins with.
    pub fn header(&self) -> Bytes {
        header::write(&Vec::from_iter((1..).zip(&self.formats)))
    }

    /// The next fragment. Times count from the start of the file. Each sample lasts until the
    /// next is decoded, and the last until `end`.
    pub fn fragment(&mut self, samples: &[Sample], end: Time) -> Result<Bytes, Error> {
        let run = run(1, &self.formats[0], samples, end)?;
        self.write(&[run])
    }

    /// The same for several tracks, in their order. One that has no samples is left out.
    pub fn fragment_of_all(&mut self, tracks: &[(&[Sample], Time)]) -> Result<Bytes, Error> {
        let tracks = (1..).zip(&self.formats).zip(tracks).filter(|(_, it)| !it.0.is_empty());
        let runs =
            tracks.map(|((number, format), (samples, end))| run(number, format, samples, *end));
        self.write(&runs.collect::<Result<Vec<_>, _>>()?)
    }

    fn write(&mut self, runs: &[Run]) -> Result<Bytes, Error> {
        let sizes = runs.iter().flat_map(|run| &run.entries).map(|entry| entry.data.len());
        let size = sizes.sum::<usize>();
        if size > LARGEST_FRAGMENT {
            return Err(Error::Full);
        }
        // In few sizes, for which an allocator then keeps few pages, and with room for the boxes.
        let mut data = Vec::with_capacity((size + 4_096).next_power_of_two());
        self.fragments = self.fragments.wrapping_add(1);
        fragment::write(self.fragments, runs, &mut data);
        Ok(data.into())
    }
}

fn run(track_number: u32, format: &Format, samples: &[Sample], end: Time) -> Result<Run, Error> {
    let tick = format.tick();
    let ticks = |time: Time| time.snapped(tick) / tick;
    let decode = |sample: &Sample| ticks(sample.decode_time.unwrap_or(sample.time));
    let start = samples.first().and_then(|first| u64::try_from(decode(first)).ok());
    let decode_time = start.ok_or(Error::Sample("a fragment needs one, at or after zero"))?;

    let ends = samples[1..].iter().map(decode).chain([ticks(end)]);
    let entries = samples.iter().zip(ends).map(|(sample, end)| {
        let (duration, offset) = (end - decode(sample), ticks(sample.time) - decode(sample));
        if ![duration, offset].iter().all(|span| (0..=LONGEST_SPAN / tick).contains(span)) {
            return Err(Error::Sample("its times are out of order, or over an hour apart"));
        }
        Ok(Entry {
            data: sample.data.clone(),
            duration: duration as u32,
            composition_offset: offset,
            sync: sample.keyframe || !format.is_video(),
        })
    });
    let entries = entries.collect::<Result<_, _>>()?;
    Ok(Run { track_number, format: format.clone(), decode_time, entries })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_that_a_fragment_cannot_hold_are_refused() {
        let mut file = Fragmenter::new(Format::opus(2, &[]).unwrap());
        let at = |seconds| Time::from_ticks(seconds, 1);
        let sample = |seconds| Sample::new(&[0xfc_u8, 0xff, 0xfe][..], at(seconds));
        assert!(file.fragment(&[sample(0), sample(1)], at(2)).is_ok());
        assert!(file.fragment(&[], at(1)).is_err());
        assert!(file.fragment(&[sample(-1)], at(1)).is_err());
        assert!(file.fragment(&[sample(2), sample(1)], at(3)).is_err());
        assert!(file.fragment(&[sample(0)], at(3_601)).is_err());
    }
}
