//! Makes one MP4 of what a timeline holds.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use tympan_endpoint_mixer::Mixer;
use tympan_endpoint_recording::report::State;
use tympan_endpoint_recording::{Recording, Timeline};
use tympan_engine::{Codec, Kind, RoomTime};
use tympan_media::unblock;
use tympan_rtp::Cue;

use crate::fragments::{Fragments, Placement};
use crate::mp4::{Scratch, Target, Tracks};
use crate::playback::Playback;
use crate::replay::{ROUNDING, Stage};
use crate::room::Recipe;
use crate::script::{Part, Script, Take};
use crate::warnings::Warnings;
use crate::{Download, Error};

/// A first picture that claims to wait longer than this is damaged.
const LONGEST_REORDERING: Duration = Duration::from_secs(1);
/// A time range is rid of longer holes, so that a night between two meetings is not encoded.
const LONGEST_HOLE: Duration = Duration::from_secs(600);
/// A download up to these is put together in memory before it is sent.
const SHORT_CLIP: (Duration, u64) = (Duration::from_secs(300), 64 << 20);

/// Makes one MP4 of a recording, whether that is finished, crashed or under way, or of a time range
/// of several.
///
/// One stream is copied where an MP4 can hold it as it is. Several are mixed, each for as long as
/// it was there.
#[derive(Debug)]
pub struct Export {
    timeline: Timeline,
    /// Whether it is of a time range.
    is_clip: bool,
    endpoints: Option<BTreeSet<String>>,
    size: Option<(u32, u32)>,
    compatible: bool,
    warnings: Warnings,
}

/// What an [`Export`] has to say of a file that it has written.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exported {
    /// What the file lacks, and why: a line for each cause. Empty if it has everything.
    pub warnings: Vec<String>,
}

impl Export {
    /// An export of all of `recording`.
    pub fn new(recording: Recording) -> Self {
        let is_live = recording.report().state == State::Recording;
        let export = Self { is_clip: false, ..Self::clip(Timeline::new([recording])) };
        if is_live {
            export.warnings.add("the recording is under way; this is what it holds so far".into());
        }
        export
    }

    /// An export of all that `timeline` has. Holes of over ten minutes are cut out.
    pub fn clip(timeline: Timeline) -> Self {
        let (endpoints, size, compatible, warnings) = Default::default();
        Self { timeline, is_clip: true, endpoints, size, compatible, warnings }
    }

    /// Takes only the tracks of these endpoints.
    #[must_use]
    pub fn endpoints(self, ids: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { endpoints: Some(ids.into_iter().map(Into::into).collect()), ..self }
    }

    /// Gives the picture this size, in even numbers from 16 to 4,096. By default
    /// one stream keeps its own, and a mix has 1280×720.
    #[must_use]
    pub fn size(self, width: u32, height: u32) -> Self {
        Self { size: Some((width, height)), ..self }
    }

    /// Copies only H.264 and AAC, which nearly every player knows, and encodes the rest as those.
    #[must_use]
    pub fn compatible(self) -> Self {
        Self { compatible: true, ..self }
    }

    /// How long the file will play, to within a few frames.
    pub fn duration(&self) -> Duration {
        self.script().map_or(Duration::ZERO, |script| script.end.since(RoomTime::ZERO))
    }

    /// Writes an ordinary MP4, and tells `progress` now and then how much of its duration is done.
    ///
    /// A file of that name is replaced, unless it is one of the recording's. If this fails or is
    /// dropped, `path` is left as it was.
    pub async fn write(
        self,
        path: impl Into<PathBuf>,
        progress: impl FnMut(Duration),
    ) -> Result<Exported, Error> {
        let (script, path, inputs) = (self.script()?, path.into(), self.inputs());
        let target = unblock(move || Target::new(path, &inputs)).await?;
        let failed = |error| target.failed(error);
        let tracks = self.collect(&script, target.scratch(), progress, failed).await?;
        let draft = tracks.draft(target).await?;
        unblock(move || draft.publish()).await?;
        Ok(Exported { warnings: self.warnings.to_vec() })
    }

    /// Makes the file for sending, with no use of the disk.
    ///
    /// Up to five minutes and 64 MiB of copied video give the same file as [`write`](Self::write).
    /// Any other is fragmented MP4, and is made as it is taken. If its video is copied, it begins at
    /// the keyframe before its range.
    pub async fn download(self) -> Result<Download, Error> {
        let script = self.script()?;
        let video = self.video(&script)?;
        let start = match &video {
            Some(Recipe::Copy(part)) => first_keyframe(part).await?.min(RoomTime::ZERO),
            _ => RoomTime::ZERO,
        };
        if matches!(video, Some(Recipe::Copy(_)))
            && script.end.since(RoomTime::ZERO) <= SHORT_CLIP.0
            && script.bytes_from(start) <= SHORT_CLIP.1
        {
            let tracks = self.collect(&script, Scratch::Memory, |_| {}, Error::failed).await?;
            return Ok(Download::whole(unblock(|| tracks.into_bytes()).await?, self.warnings));
        }
        let is_wanted = |part: &Part| !self.compatible || part.format().codec == Codec::Aac;
        let audio = audio(&script, |part| part.is_copyable() && is_wanted(part));
        let stage = Stage { start, warnings: self.warnings.clone() };
        let playback =
            Playback::default().with(Kind::Video, video, &stage).with(Kind::Audio, audio, &stage);
        let fragments = Fragments::new(playback, Placement::default());
        let cues = self.cues(&script, start).await;
        Download::fragmented(fragments.with_cues(cues), self.warnings).await
    }

    /// Plays the script to its end.
    async fn collect(
        &self,
        script: &Script,
        scratch: Scratch,
        mut progress: impl FnMut(Duration),
        failed: impl Fn(std::io::Error) -> Error,
    ) -> Result<Tracks, Error> {
        let is_cut = script.takes().any(|take| take.has_lead_in());
        let start =
            if is_cut { RoomTime::ZERO } else { script.start(first_picture(script).await?) };
        let stage = Stage { start, warnings: self.warnings.clone() };
        let mut playback = Playback::default()
            .with(Kind::Video, self.video(script)?, &stage)
            // What an MP4 cannot hold of one stream's audio is converted as it is written.
            .with(Kind::Audio, audio(script, |_| true), &stage);
        let (mut tracks, mut done) = (Tracks::new(scratch, self.compatible), RoomTime::ZERO);
        (tracks.is_cut, tracks.cues) = (is_cut, self.cues(script, start).await);
        while let Some(batch) = playback.next().await? {
            let pushed;
            (pushed, tracks) = unblock(move || Ok((tracks.push(&batch), tracks))).await?;
            pushed.map_err(&failed)?;
            done = playback.reached().unwrap_or(done).clamp(done, script.end);
            progress(done.since(RoomTime::ZERO));
        }
        progress(script.end.since(RoomTime::ZERO));
        self.warnings.add_damaged_audio(tracks.damaged());
        Ok(tracks)
    }

    /// The script's cues, in a file that begins at its time `start`.
    async fn cues(&self, script: &Script, start: RoomTime) -> Vec<Cue> {
        let (texts, warnings) = (script.texts.clone(), self.warnings.clone());
        let read = move |take: &Take| {
            let cues = take.piece.recording().cues(take.piece.file());
            let cues =
                cues.inspect_err(|error| warnings.add(format!("subtitles are left out: {error}")));
            let mut cues = cues.unwrap_or_default();
            cues.retain_mut(|cue| {
                let from = take.played_at(cue.start).max(take.span.start).max(start);
                cue.duration = take.played_at(cue.end()).min(take.span.end).since(from);
                cue.start = RoomTime::ZERO + from.since(start);
                !cue.duration.is_zero()
            });
            cues
        };
        unblock(move || texts.iter().flat_map(read).collect()).await
    }

    /// The files of its recordings.
    fn inputs(&self) -> Vec<PathBuf> {
        let recordings = self.timeline.pieces().iter().map(|piece| piece.recording());
        let recordings: BTreeMap<_, _> = recordings.map(|it| (it.folder(), it.report())).collect();
        let paths = recordings.into_iter().flat_map(|(folder, report)| {
            let names = report.files().map(|file| &*file.name).chain(["report.json"]);
            names.map(move |name| folder.join(name))
        });
        paths.collect()
    }

    fn script(&self) -> Result<Script, Error> {
        let recorded = self.timeline.endpoints();
        if let Some(id) = self.endpoints.iter().flatten().find(|id| !recorded.contains(id.as_str()))
        {
            let recorded = recorded.into_iter().map(str::to_owned).collect();
            return Err(Error::NoSuchEndpoint { id: id.clone(), recorded });
        }
        let timeline = self.timeline.clone().filter(|piece| {
            let is_taken =
                self.endpoints.as_ref().is_none_or(|ids| ids.contains(&piece.track().origin));
            let is_known = piece.file().format().is_some();
            if is_taken && !is_known {
                self.warnings
                    .add(format!("{} is left out: its format is unknown", piece.file().name));
            }
            is_taken && is_known
        });
        let script = Script::new(&timeline, &self.stretches(&timeline));
        if script.parts.is_empty() { Err(Error::Empty) } else { Ok(script) }
    }

    fn stretches(&self, timeline: &Timeline) -> Vec<Range<SystemTime>> {
        let mut stretches = timeline.spans();
        stretches.dedup_by(|next, stretch| {
            let goes_on = !self.is_clip || next.start <= stretch.end + LONGEST_HOLE;
            stretch.end = if goes_on { next.end } else { stretch.end };
            goes_on
        });
        stretches
    }

    fn video(&self, script: &Script) -> Result<Option<Recipe>, Error> {
        let mixer = self.size.into_iter().fold(Mixer::new(), |it, size| it.size(size.0, size.1));
        mixer.check().map_err(Error::failed)?;
        Ok(script.first(Kind::Video).map(|part| {
            let size = self.size.unwrap_or(part.largest_size());
            let is_wanted = !self.compatible || crate::script::is_compatible(part.format());
            match part.is_copyable() && is_wanted && size == part.largest_size() {
                _ if !script.is_solo => Recipe::Mix(script.parts.clone(), mixer.into()),
                true => Recipe::Copy(part.clone()),
                false => Recipe::Recode(part.clone(), size),
            }
        }))
    }
}

/// One stream's audio if it `is_copied`, and else a mix of all audio as AAC.
fn audio(script: &Script, is_copied: impl Fn(&Part) -> bool) -> Option<Recipe> {
    match script.first(Kind::Audio) {
        Some(part) if script.is_solo && is_copied(part) => Some(Recipe::Copy(part.clone())),
        None if script.is_solo => None,
        _ => Some(mix_of_audio(script, script.end)),
    }
}

/// All audio as AAC, with silence where there is none.
pub(crate) fn mix_of_audio(script: &Script, until: RoomTime) -> Recipe {
    let parts = script.parts.iter().filter(|part| part.kind() == Kind::Audio).cloned();
    let mixer = Mixer::new().audio_only().audio_codec(Codec::Aac).until(until);
    Recipe::Mix(parts.collect(), mixer.into())
}

/// When it is shown. With B-frames that is later than its file begins.
async fn first_picture(script: &Script) -> Result<Option<RoomTime>, Error> {
    let Some(take) = script.first(Kind::Video).map(|it| it.takes[0].clone()) else {
        return Ok(None);
    };
    unblock(move || {
        // What is wrong with the file is told when it is played.
        let frames = take.piece.recording().frames(take.piece.file()).ok();
        let shown =
            frames.and_then(|mut it| it.next()?.ok()).map(|it| take.played_at(it.room_time));
        let start = take.span.start;
        Ok(Some(shown.map_or(start, |shown| shown.clamp(start, start + LONGEST_REORDERING))))
    })
    .await
}

/// When the keyframe that a video's first picture builds on is decoded.
async fn first_keyframe(video: &Part) -> Result<RoomTime, Error> {
    let take = video.takes[0].clone();
    unblock(move || {
        let start = take.recorded().start + ROUNDING;
        let found = take.piece.recording().keyframes(take.piece.file(), start..start + ROUNDING);
        let first =
            found.ok().and_then(|times| times.first().copied()).filter(|_| take.has_lead_in());
        Ok(first.map_or(take.span.start, |first| take.played_at(first)))
    })
    .await
}
