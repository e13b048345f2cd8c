//! The endpoint and its options.

use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;
use tympan_engine::{Context, Endpoint, EndpointError, Interactive, Role, Selection};
use tympan_media::unblock;

use crate::archive::Slot;
use crate::folder::Claim;
use crate::report::{Report, readable};
use crate::session::Session;
use crate::write::Pieces;
use crate::{Archive, Command, Error, Notice, Retention};

/// An endpoint that records a room's tracks, until it is removed or told to finish.
#[derive(Debug)]
pub struct Recorder {
    folder: PathBuf,
    selection: Selection,
    report: Report,
    claim: Option<Claim>,
    pieces: Pieces,
    slot: Option<Slot>,
}

impl Archive {
    /// An endpoint that makes the recording `name`.
    pub fn recorder(&self, name: &str) -> Result<Recorder, Error> {
        Ok(Recorder::to_directory(self.folder_of(name)?).in_archive(Slot::new(self, name, None)))
    }

    /// The same with limits of its own, which hold beside the archive's.
    pub fn recorder_with(&self, name: &str, retention: Retention) -> Result<Recorder, Error> {
        Ok(self.recorder(name)?.in_archive(Slot::new(self, name, Some(retention))))
    }
}

impl Recorder {
    /// Records into `folder`, which is made if need be and must not hold a recording yet.
    pub fn to_directory(folder: impl Into<PathBuf>) -> Self {
        Self {
            folder: folder.into(),
            selection: Selection::everything(),
            report: Report::begin(Value::Null),
            claim: None,
            pieces: Pieces::USUAL,
            slot: None,
        }
    }

    /// Records only these tracks. The default is all that are not derived from others.
    #[must_use]
    pub fn selection(self, selection: Selection) -> Self {
        Self { selection, ..self }
    }

    /// Says something about the recording, in its report.
    #[must_use]
    pub fn report_metadata(mut self, metadata: Value) -> Self {
        self.report.metadata = readable(metadata);
        self
    }

    /// Has each track go on in a new file after this long, at a keyframe: an hour by default, and at
    /// least a second. An archive's limits may call for shorter pieces.
    #[must_use]
    pub fn piece_duration(mut self, duration: Duration) -> Self {
        self.pieces.duration = duration.max(Duration::from_secs(1));
        self
    }

    /// Takes the folder now, so that a refusal comes before the endpoint is added. If it is never
    /// added, the folder is given back.
    pub async fn claim(mut self) -> Result<Self, Error> {
        self.claim = Some(self.take_claim().await?);
        Ok(self)
    }

    fn in_archive(mut self, slot: Slot) -> Self {
        self.report.retention = slot.retention().cloned();
        Self { slot: Some(slot), ..self }
    }

    async fn take_claim(&mut self) -> Result<Claim, Error> {
        if let Some(claim) = self.claim.take() {
            return Ok(claim);
        }
        let (folder, report) = (self.folder.clone(), self.report.clone());
        let uploads = self.slot.as_ref().is_some_and(Slot::is_uploaded);
        unblock(move || Claim::new(folder, &report, uploads)).await
    }
}

impl Endpoint for Recorder {
    async fn run(mut self, mut room: Context) -> Result<(), EndpointError> {
        let mut session = Session::new(&mut room, self.selection.clone(), self.slot.clone());
        let claim = session.listen_during(self.take_claim()).await;
        let claim = claim.inspect_err(|error| session.tell_failure(error))?;
        #[cfg(feature = "s3")]
        if let Some(news) = self.slot.and_then(|slot| slot.upload(self.folder)) {
            session.watch_upload(news);
        }
        session.run(claim, self.report, self.pieces).await
    }

    fn kind(&self) -> &str {
        "recording"
    }

    fn role(&self) -> Role {
        Role::Recorder
    }
}

impl Interactive for Recorder {
    type Command = Command;
    type Notice = Notice;
}
