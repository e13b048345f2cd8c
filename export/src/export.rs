//! Plays a recording in an offline room, into an MP4.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{BoxFuture, FutureExt, try_join_all};
use tokio::sync::{mpsc, oneshot};
use tympan_endpoint_mixer::Mixer;
use tympan_endpoint_recording::Recording;
use tympan_endpoint_recording::report::State;
use tympan_engine::{Codec, Endpoint, Engine, Handle, Kind, Outcome, RoomTime, Selection};

use crate::error::unblock;
use crate::recode::Recoder;
use crate::replay::{Mute, Replay, Stage};
use crate::script::Script;
use crate::{Command, Error, Mp4File, Notice};

/// A first picture that claims to wait longer than this is damaged.
const LONGEST_REORDERING: Duration = Duration::from_secs(1);

/// Makes one ordinary MP4 of a recording, whether that is finished, crashed or under way.
///
/// One stream is copied where an MP4 can hold it as it is. Several are mixed, each for as long as
/// it was there.
#[derive(Debug)]
pub struct Export {
    recording: Arc<Recording>,
    endpoints: Option<BTreeSet<String>>,
    size: Option<(u32, u32)>,
    compatible: bool,
}

/// Of those that arise on the way. Nobody would read more.
const MOST_WARNINGS: usize = 1_000;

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
        Self { recording: Arc::new(recording), endpoints: None, size: None, compatible: false }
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
        self.script().map_or(Duration::ZERO, |script| script.duration)
    }

    /// Writes the file, and tells `progress` now and then how much of its duration is done.
    ///
    /// A file of that name is replaced, unless it is one of the recording's. If this fails or is
    /// dropped, `path` is left as it was.
    pub async fn write(
        self,
        path: impl Into<PathBuf>,
        progress: impl FnMut(Duration),
    ) -> Result<Exported, Error> {
        let script = self.script()?;
        let names = self.recording.report().files().map(|file| &*file.name).chain(["report.json"]);
        let inputs: Vec<_> = names.map(|name| self.recording.folder().join(name)).collect();
        let mut mp4 = Mp4File::create(path, inputs).await?;
        if self.compatible {
            mp4 = mp4.always_aac();
        }

        let (engine, (warnings, mut heard)) = (Engine::offline(), mpsc::channel(MOST_WARNINGS));
        let start = script.start(self.first_picture(&script).await?);
        let stage = Stage { recording: self.recording.clone(), start, warnings };
        let (mut sources, mut mutes) = (Vec::new(), Vec::new());
        for (origin, parts) in script.cast() {
            let (published, is_published) = oneshot::channel();
            let replay = Replay { stage: stage.clone(), parts, published };
            sources.push(run(&engine, origin, replay)?);
            // A mixer has to know of all who will come before it begins.
            mutes.extend(is_published.await.unwrap_or_default());
        }
        let id = script.free_id("picture");
        if let Some(maker) = self.add_maker(&engine, &id, &script, stage, mutes)? {
            sources.push(maker);
            mp4 = mp4.video(Selection::endpoints([&*id]));
            if !script.is_solo {
                mp4 = mp4.audio(Selection::endpoints([&*id]));
            }
        }
        let mp4 = add(&engine, &script.free_id("mp4"), mp4)?;
        let following = follow(mp4.clone(), script.duration, progress);
        engine.start();
        let play = async {
            try_join_all(sources).await?;
            // If it has failed, that is told by its own end.
            _ = mp4.send(Command::finish()).await;
            Ok(())
        };
        tokio::try_join!(following, play)?;

        let mut warnings = self.foreseen_warnings();
        warnings.extend(std::iter::from_fn(|| heard.try_recv().ok()));
        Ok(Exported { warnings })
    }

    fn takes(&self, origin: &str) -> bool {
        self.endpoints.as_ref().is_none_or(|ids| ids.contains(origin))
    }

    fn script(&self) -> Result<Script, Error> {
        let tracks = &self.recording.report().tracks;
        let recorded: BTreeSet<_> = tracks.iter().map(|track| track.origin.clone()).collect();
        if let Some(id) = self.endpoints.iter().flatten().find(|id| !recorded.contains(*id)) {
            return Err(Error::NoSuchEndpoint {
                id: id.clone(),
                recorded: Vec::from_iter(recorded),
            });
        }
        Script::new(tracks.iter().filter(|track| self.takes(&track.origin))).ok_or(Error::Empty)
    }

    /// When it is shown. With B-frames that is later than its file begins.
    async fn first_picture(&self, script: &Script) -> Result<Option<RoomTime>, Error> {
        let Some(video) = script.first(Kind::Video) else { return Ok(None) };
        let (recording, file) = (self.recording.clone(), video.files[0].0.clone());
        unblock(move || {
            // What is wrong with the file is told when it is played.
            let frame = recording.frames(&file).ok().and_then(|mut frames| frames.next()?.ok());
            let shown = frame.map_or(file.offset, |frame| frame.room_time);
            Ok(Some(shown.min(file.offset + LONGEST_REORDERING)))
        })
        .await
    }

    /// Adds the endpoint that makes what cannot be copied, if there is any such thing.
    fn add_maker(
        &self,
        engine: &Engine,
        id: &str,
        script: &Script,
        stage: Stage,
        mutes: Vec<Mute>,
    ) -> Result<Option<Running>, Error> {
        let mut mixer = Mixer::new().audio_codec(Codec::Aac);
        if let Some((width, height)) = self.size {
            mixer = mixer.size(width, height);
            mixer.check().map_err(|error| Error::Failed(error.to_string()))?;
        }
        let video = script.first(Kind::Video);
        if !script.is_solo {
            let mixer = if video.is_some() { mixer } else { mixer.audio_only() };
            let mixer =
                mutes.into_iter().fold(mixer, |mixer, (track, span)| mixer.muted(track, span));
            let mut mixer = add(engine, id, mixer)?;
            return Ok(Some(Box::pin(async move {
                while let Some(notice) = mixer.next_notice().await {
                    stage.warn(notice.to_string());
                }
                finished(&mixer).await
            })));
        }
        let Some(video) = video else { return Ok(None) };
        let size = self.size.unwrap_or(video.largest_size());
        let is_wanted = !self.compatible || video.format().codec == Codec::H264;
        if video.is_copyable() && is_wanted && size == video.largest_size() {
            return Ok(None);
        }
        run(engine, id, Recoder::new(size, stage)?).map(Some)
    }

    fn foreseen_warnings(&self) -> Vec<String> {
        let report = self.recording.report();
        let tracks = report.tracks.iter().filter(|track| self.takes(&track.origin));
        let unknown = tracks.flat_map(|track| &track.files).filter(|it| it.format().is_none());
        let unknown =
            unknown.map(|file| format!("{} is left out: its format is unknown", file.name));
        let under_way = (report.state == State::Recording)
            .then(|| "the recording is under way; this is what it holds so far".to_owned());
        under_way.into_iter().chain(unknown).collect()
    }
}

fn add<E: Endpoint>(engine: &Engine, id: &str, endpoint: E) -> Result<Handle<E>, Error> {
    engine.add_endpoint(id, endpoint).map_err(|error| Error::Failed(format!("{id:?}: {error}")))
}

/// Ends when an endpoint does.
type Running = BoxFuture<'static, Result<(), Error>>;

fn run(engine: &Engine, id: &str, endpoint: impl Endpoint) -> Result<Running, Error> {
    let endpoint = add(engine, id, endpoint)?;
    Ok(async move { finished(&endpoint).await }.boxed())
}

async fn follow(
    mut mp4: Handle<Mp4File>,
    duration: Duration,
    mut progress: impl FnMut(Duration),
) -> Result<(), Error> {
    let mut done = Duration::ZERO;
    while let Some(Notice::Reached { time }) = mp4.next_notice().await {
        done = time.since(RoomTime::ZERO).clamp(done, duration);
        progress(done);
    }
    finished(&mp4).await.map(|()| progress(duration))
}

async fn finished<E>(endpoint: &Handle<E>) -> Result<(), Error> {
    match endpoint.ended().await {
        Outcome::Finished => Ok(()),
        Outcome::Crashed(reason) => Err(Error::Failed(reason)),
        _ => Err(Error::Failed(format!("{:?} did not finish", endpoint.id()))),
    }
}
