//! The life of a transcoded track: at work while it is read, and at rest while it is not.

use std::time::Duration;

use tympan_engine::{Feedback, Pause, TrackReader, TrackWriter};
use tympan_media::{Error, check_spare_encoder};

use crate::source::Source;

const ENCODER_POLL: Duration = Duration::from_millis(250);

/// What makes a transcoded track of one kind.
pub(crate) trait Transcoding: Send {
    /// One for each variant.
    fn writers(&mut self) -> impl Iterator<Item = &mut TrackWriter>;

    fn is_read(&mut self) -> bool {
        self.writers().any(|writer| writer.is_read() && !writer.track().has_ended())
    }

    fn pause(&mut self, why: Pause) -> Result<(), Error> {
        Ok(self.writers().try_for_each(|writer| writer.pause(why))?)
    }

    /// Passes on a pause of the source. One for want of readers is about to end, now that we read.
    fn pass_on(&mut self, pause: Pause) -> Result<(), Error> {
        if pause == Pause::Unread { Ok(()) } else { self.pause(pause) }
    }

    /// Safe to cancel.
    fn feedback(&mut self) -> impl Future<Output = Option<Feedback>> + Send;

    /// Converts what `reader` gives, until it ends or nobody reads the transcoded track.
    fn convert(
        &mut self,
        reader: TrackReader,
        source: &mut Source,
    ) -> impl Future<Output = Result<Stop, Error>> + Send;
}

pub(crate) enum Stop {
    Unread,
    Ended,
}

/// Keeps `transcoded` for as long as its source lasts.
pub(crate) async fn keep(
    mut source: Source,
    mut transcoded: impl Transcoding,
) -> Result<(), Error> {
    while (!source.is_live() || rest(&mut source, &mut transcoded).await?)
        && let Some(reader) = source.read()
    {
        match transcoded.convert(reader, &mut source).await {
            Ok(Stop::Unread) => {}
            Ok(Stop::Ended) => break,
            Err(error @ Error::TooManyEncoders(_)) if source.is_live() => {
                tracing::warn!(source = %source.track().origin(), "a conversion waits: {error}");
                while check_spare_encoder().is_err() && transcoded.is_read() {
                    tokio::time::sleep(ENCODER_POLL).await;
                }
            }
            Err(error) => return Err(error),
        }
        // The next reader must not begin with what was made for the last.
        transcoded.writers().try_for_each(|writer| writer.set_speaking(false))?;
        transcoded.pause(Pause::Unread)?;
    }
    Ok(())
}

/// Waits for a reader, and says whether one came before the end.
async fn rest(source: &mut Source, transcoded: &mut impl Transcoding) -> Result<bool, Error> {
    while !transcoded.is_read() {
        // Those who choose what to read by its pauses must see the source's own.
        transcoded.pause(source.pause().unwrap_or(Pause::Unread))?;
        let goes_on = tokio::select! {
            feedback = transcoded.feedback() => feedback.is_some(),
            is_present = source.activity_while_present() => is_present,
        };
        if !goes_on {
            return Ok(false);
        }
    }
    Ok(true)
}
