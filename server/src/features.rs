//! What to say of a Cargo feature that this build lacks.

/// The features that a request, a flag or a command can need.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Feature {
    Captions,
    Ffmpeg,
    Rtmp,
    Rtsp,
    S3,
    Sip,
    Srt,
    Vision,
}

#[derive(Debug, thiserror::Error)]
#[error("{wish} needs the feature `{feature}`, which this server was built without")]
pub(crate) struct Missing {
    pub(crate) wish: String,
    pub(crate) feature: &'static str,
}

impl Feature {
    /// Refuses `wish`, such as a flag, unless this build has the feature.
    pub(crate) fn needed_for(self, wish: impl Into<String>) -> Result<(), Missing> {
        if self.name_and_presence().1 { Ok(()) } else { Err(self.missing_for(wish)) }
    }

    pub(crate) fn missing_for(self, wish: impl Into<String>) -> Missing {
        Missing { wish: wish.into(), feature: self.name_and_presence().0 }
    }

    fn name_and_presence(self) -> (&'static str, bool) {
        match self {
            Self::Captions => ("captions", cfg!(feature = "captions")),
            Self::Ffmpeg => ("ffmpeg", cfg!(feature = "ffmpeg")),
            Self::Rtmp => ("rtmp", cfg!(feature = "rtmp")),
            Self::Rtsp => ("rtsp", cfg!(feature = "rtsp")),
            Self::Srt => ("srt", cfg!(feature = "srt")),
            Self::S3 => ("s3", cfg!(feature = "s3")),
            Self::Sip => ("sip", cfg!(feature = "sip")),
            Self::Vision => ("vision", cfg!(feature = "vision")),
        }
    }
}
