//! What an application and a recorder say to each other.

use std::path::PathBuf;
use std::sync::Arc;

use crate::report::Report;

/// What an application can ask of a running [`Recorder`](crate::Recorder).
#[derive(Debug)]
pub struct Command(pub(crate) Request);

#[derive(Debug)]
pub(crate) enum Request {
    Finish,
}

impl Command {
    /// Finishes the recording. Unlike a removed recorder, it stays until any upload is confirmed.
    pub fn finish() -> Self {
        Self(Request::Finish)
    }
}

/// What a [`Recorder`](crate::Recorder) tells the application.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Notice {
    /// It has its folder, and is recording.
    #[non_exhaustive]
    Started {
        /// The recording's folder.
        folder: PathBuf,
    },
    /// A track has a format that no file can hold. The other tracks go on.
    #[non_exhaustive]
    LeftOut {
        /// Which track, and why.
        reason: String,
    },
    /// The disk has refused something. The recorder keeps trying, and reports the hole.
    #[non_exhaustive]
    Interrupted {
        /// Which file, and the system's answer.
        reason: String,
    },
    /// All is being written again.
    Resumed,
    /// It was stopped, and every file is complete and synced.
    #[non_exhaustive]
    Finished {
        /// The last report.
        report: Arc<Report>,
    },
    /// It could not start, or could not write up to its end. What was written until now is kept.
    #[non_exhaustive]
    Failed {
        /// The cause, with which the endpoint also ends.
        reason: String,
    },
    /// The bucket has begun to fail. Recording goes on, and so do the attempts.
    #[non_exhaustive]
    UploadFailing {
        /// Which bucket, and its first error.
        reason: String,
    },
    /// The bucket works again.
    UploadRecovered,
    /// The bucket has confirmed all of the recording.
    Uploaded,
}
