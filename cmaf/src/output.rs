//! One output: turns its tracks' frames into init segments and chunks.

use bytes::Bytes;

use crate::cut::Segment;
use crate::fragment::{self, Run};
use crate::plan::{Horizon, Plan, Planner};
use crate::time::{Flicks, duration};
use crate::track::Track;
use crate::{Chunk, Error, Format, Header, OutputId, Time, TrackId, header};

#[derive(Debug)]
pub(crate) struct Output {
    id: OutputId,
    tracks: Vec<Track>,
    /// Where its last chunk ended.
    position: Option<Flicks>,
    /// Whether its last chunk left a segment unfinished.
    mid_segment: bool,
    header_due: bool,
    fragments: u32,
}

impl Output {
    pub(crate) fn new(id: OutputId, format: Format) -> Self {
        let tracks = vec![Track::new(1, format, true)];
        Self { id, tracks, position: None, mid_segment: false, header_due: true, fragments: 0 }
    }

    pub(crate) fn add_track(&mut self, format: Format) -> Result<TrackId, Error> {
        if format.is_video() && self.tracks.iter().any(Track::is_video) {
            return Err(Error::SecondVideo);
        }
        let index = self.tracks.len();
        self.tracks.push(Track::new(index as u32 + 1, format, self.position.is_none()));
        Ok(TrackId { output: self.id, index })
    }

    pub(crate) fn tracks(&self) -> &[Track] {
        &self.tracks
    }

    pub(crate) fn track_mut(&mut self, index: usize) -> Option<&mut Track> {
        self.tracks.get_mut(index)
    }

    pub(crate) fn position(&self) -> Option<Flicks> {
        self.position
    }

    /// Where the last segment ends once the input has; `None` if this output has no part in it.
    pub(crate) fn final_cut(&self, advanced: Flicks) -> Option<Flicks> {
        let has_more = self.mid_segment || self.tracks.iter().any(|track| !track.queue.is_empty());
        has_more.then(|| self.tracks.iter().filter_map(Track::end).fold(advanced, Flicks::max))
    }

    /// Takes up the formats that start with its tracks' next frames, if those come before `before`.
    /// Says whether that replaces an init segment that has been given.
    pub(crate) fn adopt_formats(&mut self, before: Flicks) -> bool {
        for track in &mut self.tracks {
            let first = track.queue.front_mut().filter(|frame| frame.decode < before);
            if let Some(format) = first.and_then(|frame| frame.new_format.take()) {
                track.adopt(format, self.position);
                self.header_due = true;
            }
        }
        self.header_due && self.position.is_some()
    }

    pub(crate) fn plan(&self, segment: &Segment, target: Flicks, horizon: Horizon) -> Option<Plan> {
        let start = self.position.unwrap_or(segment.start);
        Planner { tracks: &self.tracks, start, target }.next(horizon)
    }

    /// The init segment, if the one last given is out of date.
    pub(crate) fn take_header(&mut self) -> Option<Header> {
        std::mem::take(&mut self.header_due).then(|| {
            let tracks: Vec<_> = (self.tracks.iter())
                .filter_map(|track| Some((track.number(), track.in_header.as_ref()?)))
                .collect();
            let formats = tracks.iter().map(|&(_, format)| format.clone()).collect();
            Header { output: self.id, data: header::write(&tracks), formats }
        })
    }

    pub(crate) fn take_chunk(&mut self, plan: Plan, segment: &Segment, origin: Flicks) -> Chunk {
        let start = self.position.replace(plan.end).unwrap_or(segment.start);
        self.mid_segment = !plan.ends_segment;

        let runs: Vec<_> = (self.tracks.iter_mut())
            .map(|track| track.take(plan.takes_before, plan.end, origin))
            .collect();
        let video = || runs.iter().flatten().filter(|run| run.format.is_video());
        let video_frames = video().map(|run| run.entries.len()).sum();
        let starts_with_keyframe = video().next().is_some_and(|run| run.entries[0].sync);
        let needs_keyframe =
            self.tracks.iter().any(|track| track.is_video() && track.in_header.is_some());

        let (data, first_video_end) = self.write(runs);
        Chunk {
            output: self.id,
            segment: segment.number,
            epoch: segment.epoch,
            start: Time::from_flicks(start),
            duration: duration(plan.end - start),
            video_frames,
            keyframe_end: first_video_end.filter(|_| starts_with_keyframe),
            independent: if needs_keyframe { starts_with_keyframe } else { !data.is_empty() },
            ends_segment: plan.ends_segment,
            data,
        }
    }

    /// Writes each track's runs. A fragment states one decode time per track, so a track with a
    /// hole in it goes on in a further fragment. Also returns where the first video sample ends.
    fn write(&mut self, runs_by_track: Vec<Vec<Run>>) -> (Bytes, Option<usize>) {
        let mut tracks: Vec<_> = runs_by_track.into_iter().map(Vec::into_iter).collect();
        let (mut data, mut first_video_end) = (Vec::new(), None);
        loop {
            let runs: Vec<Run> = tracks.iter_mut().filter_map(Iterator::next).collect();
            if runs.is_empty() {
                return (data.into(), first_video_end);
            }
            self.fragments = self.fragments.wrapping_add(1);
            first_video_end = first_video_end.or(fragment::write(self.fragments, &runs, &mut data));
        }
    }
}
