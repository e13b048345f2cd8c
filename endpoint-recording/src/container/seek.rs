//! Finding a time in a file that has no index: by halving, and then from fragment to fragment.

use std::io::{self, Read};
use std::time::Duration;

use super::{Demuxer, Head, Layout, is_damage, mp4, webm};

/// Once it is this near, going from fragment to fragment reads less than halving does.
const NEAR: Duration = Duration::from_secs(8);
/// How far back a keyframe is looked for at first.
const USUAL_GOP: Duration = Duration::from_secs(4);
/// How much is read at a time in search of a fragment's start.
const WINDOW: u64 = 4 << 10;

impl Demuxer {
    /// Goes on at the last keyframe that is decoded by `time`, or else at the first.
    pub(crate) fn seek(&mut self, time: Duration) -> io::Result<()> {
        if let Layout::Wav(wav) = &self.layout {
            return self.skip_to(wav.position_of(time).min(self.length)).map(drop);
        }
        let mut back = USUAL_GOP;
        loop {
            let from = self.position_before(time.saturating_sub(back))?;
            match self.last_keyframe(from, time)? {
                None if from > self.start => back *= 4,
                found => return self.skip_to(found.unwrap_or(self.start)).map(drop),
            }
        }
    }

    /// Passes over the next fragment; `None` at the end or at damage, which reading then tells of.
    pub(crate) fn skim(&mut self) -> io::Result<Option<Head>> {
        let position = self.position();
        let first = match &self.layout {
            Layout::Mp4 { timescale } => mp4::skim(&mut self.source, *timescale),
            Layout::Webm => webm::skim(&mut self.source),
            Layout::Wav(_) => return Ok(None),
        };
        match first {
            Ok((time, keyframe)) => Ok(Some(Head { position, time, keyframe })),
            Err(error) if is_damage(&error) => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn last_keyframe(&mut self, from: u64, time: Duration) -> io::Result<Option<u64>> {
        self.skip_to(from)?;
        let mut found = None;
        while let Some(head) = self.skim()?.filter(|head| head.time <= time) {
            found = if head.keyframe { Some(head.position) } else { found };
        }
        Ok(found)
    }

    /// The start of a fragment that begins shortly before `time`.
    fn position_before(&mut self, time: Duration) -> io::Result<u64> {
        let (mut low, mut reached, mut high) = (self.start, Duration::ZERO, self.length);
        while time - reached > NEAR && high.saturating_sub(low) > WINDOW {
            let middle = low.midpoint(high);
            match self.first_within(middle, high)?.filter(|head| head.time <= time) {
                Some(head) => (low, reached) = (head.position, head.time),
                None => high = middle,
            }
        }
        Ok(low)
    }

    /// The first fragment that begins from the byte `from` on, and before `until`.
    fn first_within(&mut self, from: u64, until: u64) -> io::Result<Option<Head>> {
        let (signature, place) = match self.layout {
            Layout::Mp4 { .. } => (mp4::SIGNATURE, 4),
            _ => (webm::SIGNATURE, 0),
        };
        let mut window = Vec::new();
        for start in (from..until).step_by(WINDOW as usize) {
            window.clear();
            self.skip_to(start)?;
            let overlap = place + signature.len();
            self.source.by_ref().take(WINDOW + overlap as u64).read_to_end(&mut window)?;
            for found in memchr::memmem::find_iter(window.get(place..).unwrap_or(&[]), signature) {
                self.skip_to(start + found as u64)?;
                // A payload may hold the same bytes, but hardly a whole head.
                if let Some(head) = self.skim()? {
                    return Ok(Some(head));
                }
            }
        }
        Ok(None)
    }
}
