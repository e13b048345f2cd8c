//! Transcoded tracks of audio.

use tympan_engine::{Feedback, Item, TrackReader, TrackWriter};
use tympan_media::{AudioReader, AudioWriter, Error};

use crate::source::Source;
use crate::transcoding::{Stop, Transcoding};

impl Transcoding for AudioWriter {
    fn writers(&mut self) -> impl Iterator<Item = &mut TrackWriter> {
        std::iter::once(self.writer())
    }

    async fn feedback(&mut self) -> Option<Feedback> {
        self.writer().feedback().await
    }

    async fn convert(&mut self, reader: TrackReader, _: &mut Source) -> Result<Stop, Error> {
        let format = self.writer().format();
        let mut audio = AudioReader::new(reader, format.clock_rate, format.channels)?.keep_holes();
        let stop = loop {
            tokio::select! {
                item = audio.next() => match item? {
                    Some(Item::Media(frame)) => self.send(frame).await?,
                    Some(Item::Paused(pause)) => {
                        self.flush().await?;
                        self.pass_on(pause)?;
                    }
                    Some(Item::Speaking(speaking)) => self.writer().set_speaking(speaking)?,
                    Some(_) => {}
                    None => break Stop::Ended,
                },
                feedback = self.feedback() => match feedback {
                    Some(_) if self.writer().is_read() => {}
                    Some(_) => break Stop::Unread,
                    None => return Ok(Stop::Ended),
                },
            }
        };
        self.flush().await?;
        Ok(stop)
    }
}
