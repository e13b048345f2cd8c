//! What can go wrong.

use tympan_engine::WriteError;
use tympan_rtp::FrameError;

/// Why media could not be read, converted or written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A format or setting that this build cannot handle.
    #[error("unsupported media: {0}")]
    Unsupported(String),
    /// A frame could not be decoded. It counts as lost, and the stream can go on. A reader of
    /// a track gives this only when no frames can be decoded.
    #[error("undecodable frame: {0}")]
    Frame(String),
    /// The encoder failed.
    #[error("the encoder failed: {0}")]
    Encoder(String),
    /// A track's pictures are larger than the process may decode.
    #[error("a picture of {width}×{height} is over the limit of {limit} pixels to decode")]
    #[non_exhaustive]
    PictureTooLarge {
        /// Its width.
        width: u32,
        /// Its height.
        height: u32,
        /// The most pixels.
        limit: u64,
    },
    /// The process runs as many video encoders as it may.
    #[error("the limit of {0} video encoders is reached")]
    TooManyEncoders(usize),
    /// The thread that ran the codec panicked, or its runtime has shut down.
    #[error("the codec's thread has stopped")]
    Stopped,
    /// A [`Voice`](crate::Voice) was given more than it may queue.
    #[error("over five minutes of speech are waiting")]
    QueueFull,
    /// The track did not take a frame. It may [have ended](Self::is_ended).
    #[error("{0}")]
    Write(#[from] FrameError),
}

impl Error {
    /// Whether it says only that the track has ended, because its endpoint has left the room.
    pub fn is_ended(&self) -> bool {
        *self == WriteError::Ended.into()
    }
}

impl From<WriteError> for Error {
    fn from(error: WriteError) -> Self {
        FrameError::from(error).into()
    }
}
